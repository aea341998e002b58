"""The wind that Meltemi reads from some files, at one place and height."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from data_contracts.tables import wind_column, wind_heights
from models.replay.wind_profile import direction_at_height, speed_at_height
from tasks.nwp.dataset import as_frame, site_dataset
from tasks.nwp.locations import is_zarr, shown
from tasks.nwp.quantities import listed
from tasks.nwp.reading import read_file
from tasks.nwp.request import Position, Site, WeatherRequest, place_name
from tasks.nwp.samples import NO_MEMBER, DecodedFile, concatenated
from tasks.store.paths import located
from tasks.store.seconds import as_times

_Levels = dict[str, dict[float, np.ndarray]]
_PARTS = ("speed", "u", "v")


def probe(
    files: Sequence[Path | str], position: Position, height_m: float, source: NwpSource, site: str = "probe"
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each run, valid time and ensemble member, and remarks on how the files were read."""
    request = WeatherRequest((Site(site, position),), source)
    readings = {shown(str(file)): _read(str(file), request) for file in files}
    first = next(iter(readings))
    for file, reading in readings.items():
        if reading.fault:
            raise MeltemiError(f"{file}: {reading.fault}")
    tables = [reading.rows for reading in readings.values() if reading.rows is not None and not reading.ensembles]
    parts = [_from_table(rows, site, height_m) for rows in tables if wind_heights(map(str, rows.data_vars))]
    for file, reading in readings.items():
        for ensemble in reading.ensembles:
            if (here := np.isin(ensemble["site"], [site, place_name(position), ""])).any():
                parts += _from_grids(ensemble.isel(site=here), height_m, file)
    samples = [reading.samples for reading in readings.values() if reading.samples is not None]
    if samples:
        parts += _from_grids(concatenated(samples), height_m, first)
    rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame({"speed_ms": []})
    if rows["speed_ms"].isna().all():
        raise MeltemiError(f"{first}: {_why_nothing(list(readings.values()), position, site)}")
    notes = [f"{file}: {note}" for file, reading in readings.items() for note in reading.notes]
    if lacking := int(rows["speed_ms"].isna().sum()):
        notes.append(f"{lacking:,} of {len(rows):,} steps have no whole wind at this place, and are left out.")
    return rows.dropna(subset="speed_ms").sort_values(["run_time", "valid_time", "member"]), notes


def _read(address: str, request: WeatherRequest) -> DecodedFile:
    if not is_zarr(Path(), address):
        return read_file(located(address, Path()), request)
    from tasks.nwp.archive.reader import read_newest

    return read_newest(address, request)


def _from_grids(samples: xr.Dataset, height_m: float, file: str) -> list[pd.DataFrame]:
    site = site_dataset(samples).isel(site=0, point=0)
    heights = site["height_m"].to_numpy()
    if not len(heights):
        return []
    if not np.isfinite(site["speed"]).any() and not (site["has_u"] & site["has_v"]).any() | site["has_speed"].any():
        raise MeltemiError(f"{file}: it has only one component of the wind. Give the file with the other one too.")
    times = {f"{name}_time": as_times(site[name].to_numpy()) for name in ("run", "valid")}
    parts = []
    for slot, member in enumerate(site["member"].to_numpy()):
        levels = {name: dict(zip(heights, site[name].to_numpy()[:, slot].T, strict=True)) for name in _PARTS}
        came = (site["has_u"] | site["has_v"] | site["has_speed"]).to_numpy()[:, slot].any(axis=1)
        parts.append(_wind(pd.DataFrame(times), member, levels, height_m)[came])
    return parts


def _from_table(table: xr.Dataset, site: str, height_m: float) -> pd.DataFrame:
    own = table["site"].to_numpy() == site
    rows = as_frame({str(name): each.values[own] for name, each in table.variables.items() if name != "site"})
    levels = {
        name: {h: rows[wind_column(name, h)].to_numpy() for h in wind_heights(rows.columns, name)} for name in _PARTS
    }
    return _wind(rows[["run_time", "valid_time"]], NO_MEMBER, levels, height_m)


def _wind(times: pd.DataFrame, member: int, levels: _Levels, height_m: float) -> pd.DataFrame:
    return times.assign(
        member=pd.array([None if member == NO_MEMBER else member] * len(times), "Int64"),
        speed_ms=speed_at_height(levels["speed"], height_m),
        direction_deg=direction_at_height(levels["u"], levels["v"], height_m) if levels["u"] else np.nan,
    )


def _why_nothing(readings: list[DecodedFile], position: Position, site: str) -> str:
    if domain := next((reading.domain for reading in readings if reading.outside), None):
        return f"the place ({place_name(position)}) is outside the domain: {domain}. Check --lat and --lon."
    holds = next((reading.holds for reading in readings if reading.holds), "")
    if others := sorted({words for reading in readings for words in reading.unusable}):
        cure = f"Get wind at 10 m or higher. {holds}".strip()
        return f"it has no wind at a height above ground, only {', '.join(others[:4])}. {cure}"
    if all(reading.holds for reading in readings):
        return f"no wind is recognised in it. {holds}"
    sites = sorted({name for each in readings if each.rows is not None for name in each.rows["site"].to_numpy()})
    if sites and site not in sites:
        return f"it is a table by site. Choose one of {listed(sites)} with --site."
    if sites:
        return "all its values of wind are missing. Fetch the file again, or ask for another model or height."
    if not any(reading.runs for reading in readings):
        return "it has no rows or fields. Fetch the file again."
    return "its wind has no values at this place. Check --lat and --lon, or fetch the file again."
