"""The forecast table as CF netCDF: a cube of asset, issue time, lead and quantile."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.tables import STATUSES, quantile_levels, wind_levels

_EPOCH = pd.Timestamp(0, tz="UTC")
_TIME = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}
_CUBE = ("asset", "issue_time", "lead")
_AT_VALID_TIME = {"coordinates": "asset asset_name kind valid_end"}
_POWER = {"units": "MW", "cell_methods": "lead: mean", **_AT_VALID_TIME}
_WIND = {"standard_name": "wind_speed", "units": "m s-1", "cell_methods": "lead: mean", **_AT_VALID_TIME}
_DETAILS: dict[str, dict[str, str]] = {
    "mean": {"long_name": "expected power", **_POWER},
    "possible_mw": {"long_name": "expected power with every turbine running and no limit", **_POWER},
    "wind_ms": {"long_name": "expected wind speed at the farm", **_WIND},
    "nwp_wind_ms": {"long_name": "uncorrected NWP wind speed at hub height", **_WIND},
    "scada_age_hours": {"long_name": "age of the last measurement", "units": "hours", **_AT_VALID_TIME},
    "risk_index": {"long_name": "meteo-risk index", "units": "1", **_AT_VALID_TIME},
    "published_at": {"long_name": "clock time of publication", **_TIME, **_AT_VALID_TIME},
    "nwp_run": {"long_name": "newest weather run used", **_TIME, **_AT_VALID_TIME},
}
_TEXTS = {
    "notes": "all notes on the issue",
    "settings": "fingerprint of the settings",
    "meltemi_version": "version of Meltemi that made the issue",
}
_ISSUES_A_CHUNK = 32


@dataclass(frozen=True)
class _Axes:
    model: str
    kinds: dict[str, str]
    issues_s: pd.Index
    leads_s: pd.Index
    spans_s: pd.Series
    levels: dict[str, float]
    has_wind: bool


# Programs rely on the codes, so a new status gets the next one.
_FLAGS = (*STATUSES[1:], STATUSES[0])


def write_netcdf(parts: Iterable[pd.DataFrame], path: Path, synthetic: bool, credits: Sequence[str] = ()) -> int:
    """Write the cube and return the number of rows. `parts` is read twice: for the axes, then for the values."""
    import netCDF4

    axes, count = _axes(parts), 0
    try:
        with netCDF4.Dataset(path, "w") as file:
            _describe(file, axes, synthetic)
            if credits:
                file.setncattr("acknowledgement", "\n".join(credits))
            for part in parts:
                for asset, rows in part.groupby("asset", observed=True):
                    _fill(file, axes, list(axes.kinds).index(asset), rows)
                count += len(part)
    except RuntimeError as error:  # How the library reports a full disk.
        raise OSError(f"{error} (is the disk full?)") from error
    return count


def _seconds(times: pd.Series) -> pd.Series:
    return (pd.to_datetime(times, utc=True) - _EPOCH).dt.total_seconds()


def _leads_s(rows: pd.DataFrame) -> pd.Series:
    return (rows["valid_end"] - rows["issue_time"]).dt.total_seconds()


def _axes(parts: Iterable[pd.DataFrame]) -> _Axes:
    kinds: dict[str, str] = {}
    issues: set[float] = set()
    spans: dict[float, float] = {}
    for rows in parts:
        kinds |= dict(rows[["asset", "kind"]].drop_duplicates().to_numpy())
        issues.update(_seconds(rows["issue_time"].drop_duplicates()))
        lengths = (rows["valid_end"] - rows["valid_start"]).dt.total_seconds()
        for lead, length in pd.DataFrame({"lead": _leads_s(rows), "length": lengths}).drop_duplicates().to_numpy():
            if spans.setdefault(lead, length) != length:
                raise MeltemiError(
                    "These issues differ in their step, which one netCDF file cannot hold. Use .parquet."
                )
    spans_s = pd.Series(spans).sort_index()
    model, levels = rows["model"].iloc[0], quantile_levels(rows.columns)
    return _Axes(
        model, kinds, pd.Index(sorted(issues)), spans_s.index, spans_s, levels, bool(wind_levels(rows.columns))
    )


def _describe(file: Any, axes: _Axes, synthetic: bool) -> None:
    title = "Power forecasts" + " from SYNTHETIC data" * synthetic
    file.setncatts({"Conventions": "CF-1.10", "title": title, "source": "Meltemi", "model": axes.model})
    file.setncattr("synthetic", str(synthetic).lower())
    sizes = {"asset": axes.kinds, "issue_time": axes.issues_s, "lead": axes.leads_s, "quantile": axes.levels}
    for name, values in sizes.items():
        file.createDimension(name, len(values))
    file.createDimension("bound", 2)

    def add(name: str, kind: Any, dimensions: tuple[str, ...], values: Any = None, **attributes: Any) -> None:
        options: dict[str, Any] = {}
        if values is None and kind is not str:
            chunks = {"asset": 1, "issue_time": min(_ISSUES_A_CHUNK, len(axes.issues_s))}
            shape = [chunks.get(dimension, len(sizes[dimension])) for dimension in dimensions]
            options = {"fill_value": -1 if kind == "i1" else np.nan, "zlib": True, "complevel": 1, "chunksizes": shape}
        variable = file.createVariable(name, kind, dimensions, **options)
        variable.setncatts(attributes)
        if values is not None:
            variable[:] = np.asarray(values, dtype=object if kind is str else kind)

    ends_s = np.add.outer(axes.issues_s.to_numpy(), axes.leads_s.to_numpy())
    # CF's coordinate variables are numeric. As characters the names are a label to CF, and an index to xarray.
    names = np.array([name.encode() for name in axes.kinds])
    file.createDimension("name_length", names.itemsize)
    add("asset", "S1", ("asset", "name_length"), names.view("S1").reshape(len(names), -1), long_name="asset")
    file["asset"].setncattr("_Encoding", "utf-8")
    add("asset_name", str, ("asset",), list(axes.kinds), long_name="asset")
    add("kind", str, ("asset",), list(axes.kinds.values()), long_name="kind of asset")
    add("issue_time", "f8", ("issue_time",), axes.issues_s, standard_name="forecast_reference_time", **_TIME)
    add("lead", "f8", ("lead",), axes.leads_s / 60, standard_name="forecast_period", units="minutes")
    file["lead"].setncatts({"long_name": "time from the issue to the end of the interval", "bounds": "lead_bounds"})
    leads_s = axes.leads_s.to_numpy()
    add("lead_bounds", "f8", ("lead", "bound"), np.stack([leads_s - axes.spans_s.to_numpy(), leads_s], axis=-1) / 60)
    add("quantile", "f8", ("quantile",), list(axes.levels.values()), long_name="quantile level", units="1")
    add("valid_end", "f8", _CUBE[1:], ends_s, standard_name="time", bounds="valid_bounds", **_TIME)
    add("valid_bounds", "f8", (*_CUBE[1:], "bound"), np.stack([ends_s - axes.spans_s.to_numpy(), ends_s], axis=-1))
    for name, attributes in _DETAILS.items():
        add(name, "f8", _CUBE, **attributes)
    add("quantiles", "f8", (*_CUBE, "quantile"), long_name="quantiles of power", **_POWER)
    if axes.has_wind:
        add("wind_quantiles", "f8", (*_CUBE, "quantile"), long_name="quantiles of wind speed at the farm", **_WIND)
    flags = {"flag_values": np.arange(len(_FLAGS), dtype="i1"), "flag_meanings": " ".join(_FLAGS)}
    add("status", "i1", _CUBE, long_name="what the forecast lacked", **flags, **_AT_VALID_TIME)
    for name, long_name in _TEXTS.items():
        add(name, str, _CUBE[:2], long_name=long_name, coordinates="asset asset_name kind")


def _fill(file: Any, axes: _Axes, asset: int, rows: pd.DataFrame) -> None:
    """Write the block of issues that `rows` span. No other part has issues of this asset within it."""
    issue = axes.issues_s.get_indexer(_seconds(rows["issue_time"]))
    lead = axes.leads_s.get_indexer(_leads_s(rows))
    block = slice(issue.min(), issue.max() + 1)

    def put(name: str, values: Any, missing: float = np.nan) -> None:
        cube = np.full((block.stop - block.start, len(axes.leads_s), *values.shape[1:]), missing)
        cube[issue - block.start, lead] = values
        file[name][asset, block] = cube

    for name, attributes in _DETAILS.items():
        put(name, _seconds(rows[name]) if "calendar" in attributes else rows[name].astype(float))
    put("quantiles", rows[list(axes.levels)].to_numpy(float))
    if axes.has_wind:
        put("wind_quantiles", rows.reindex(columns=[f"wind_{name}" for name in axes.levels]).to_numpy(float))
    put("status", pd.Index(_FLAGS).get_indexer(rows["status"]), missing=-1)
    for name in _TEXTS:
        texts = np.full(block.stop - block.start, "", dtype=object)
        pairs = pd.DataFrame({"issue": issue, "text": rows[name].to_numpy()}).dropna().drop_duplicates()
        for place, found in pairs.groupby("issue")["text"].agg(list).items():
            notes = (note for text in found for note in text.split("; ") if note)
            texts[place - block.start] = "; ".join(dict.fromkeys(notes))
        file[name][asset, block] = texts
