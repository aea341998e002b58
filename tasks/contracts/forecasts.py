"""Holding forecasts to their contract before they are published, and putting a fallback in place of one that fails."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.suites.forecasts import BINDING, FASTEST_WIND_MS, WIND_RULE, forecast_suite
from data_contracts.tables import PUBLISHED_MODEL, quantile_levels, wind_levels
from data_contracts.times import format_time
from tasks.contracts.runner import Batch, validate
from tasks.contracts.verdicts import Check, State, Verdict, write_verdict
from tasks.store import Store
from tasks.store.files import as_table
from tasks.store.forecasts import read_pending, write_pending

SUBJECT = "forecast"
_NAME = "published forecasts"
# In this order. They share the least with the models that failed.
_FALLBACKS = ("new_reference", "climatology", "persistence")


@dataclass
class Validated:
    """What became of some assets' forecasts. A forecast is one issue of one model."""

    count: int = 0
    broken_rules: Counter[str] = field(default_factory=Counter)
    # By asset: what was put in place of what, or why nothing could be.
    replaced: dict[str, str] = field(default_factory=dict)
    refused: dict[str, MeltemiError] = field(default_factory=dict)


def validate_pending(project: Project, folders: Mapping[str, Path]) -> Validated:
    """Validate the rows that wait in each asset's folder, and mend those files that hold a broken forecast."""
    files = [(asset, path, _checks(project, rows)) for asset in folders for path, rows in read_pending(folders[asset])]
    if not files:
        return Validated()
    columns = {name: np.concatenate([checks[name] for *_, checks in files]) for name in files[0][2]}
    table = pd.DataFrame(columns)
    outcomes = validate({SUBJECT: (forecast_suite(project.operations), columns)})[SUBJECT]
    found = Validated(len(table), Counter({each.rule.name: int(each.failed.sum()) for each in outcomes}))
    binding = [each for each in outcomes if each.rule.name in BINDING]
    table["fault"] = np.select([each.failed for each in binding], [each.rule.fault for each in binding], "")
    table["file"] = np.repeat(np.arange(len(files)), [len(checks["mean"]) for *_, checks in files])
    bad_wind = next(each.failed for each in outcomes if each.rule.name == WIND_RULE)
    for at in table["file"][bad_wind].unique():
        asset, path, _ = files[at]
        found.replaced[asset] = _clear_wind(path, np.asarray(bad_wind)[table["file"] == at])
    for at in table["file"][table["fault"] != ""].unique():
        asset, path, _ = files[at]
        try:
            found.replaced[asset] = _replace(path, table[table["file"] == at].reset_index(drop=True))
        except MeltemiError as error:
            found.refused[asset] = error
    return found


def write_forecast_verdict(project: Project, store: Store, time: datetime, count: int, broken: Counter[str]) -> None:
    """Keep the verdict on a live issue, of whose `count` forecasts so many broke each rule."""
    suite = forecast_suite(project.operations)
    shares = [(rule, broken[rule.name] / count) for rule in suite.rules]
    checks = tuple(
        Check(rule.name, rule.fault, share, rule.tolerated, share <= rule.tolerated) for rule, share in shares
    )
    state: State = "pass" if all(check.passed for check in checks) else "degrade"
    write_verdict(store, Verdict(SUBJECT, _NAME, suite.name, state, time, count, checks))


def forecast_batch(project: Project, rows: pd.DataFrame, time: datetime | None) -> Batch:
    """Return the batch of an issue that is published, for the Data Docs."""
    # Assets that were published at other times may lack each other's levels.
    of_assets = (part.dropna(axis=1, how="all") for _, part in rows.groupby("asset", sort=False))
    parts = [pd.DataFrame(_checks(project, as_table(part))) for part in of_assets]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return Batch(SUBJECT, _NAME, forecast_suite(project.operations), table, time if parts else None)


def _checks(project: Project, rows: pa.Table) -> dict[str, np.ndarray]:
    """Sum up one asset's rows, in which each forecast's intervals follow each other."""
    asset, leads = rows["asset"][0].as_py(), len(pc.unique(rows["lead_hours"]))
    levels = list(quantile_levels(rows.column_names))
    values = np.array([rows[name].to_numpy() for name in ("mean", *levels)], float).reshape(1 + len(levels), -1, leads)
    lowest, highest = -np.inf if asset in project.systems else 0, project.largest_capacity_mw(asset) or np.inf
    is_whole = pc.is_in(rows["status"], pa.array(["full", "cold_start"])).to_numpy()
    with np.errstate(invalid="ignore"):
        return {
            "model": rows["model"].take(np.arange(0, len(rows), leads)).to_numpy(),
            "issue_time": rows["issue_time"].to_numpy()[::leads],
            "mean": np.where(np.isfinite(values).all(axis=(0, 2)), values[0].mean(axis=1), np.nan),
            "least_rise_mw": np.diff(values[1:], axis=0).min(axis=(0, 2), initial=0),
            "least_room_mw": np.minimum(values - lowest, highest - values).min(axis=(0, 2), initial=0),
            "least_wind_room_ms": _wind_room_ms(rows).reshape(-1, leads).min(axis=1),
            "lacking_share": 1 - is_whole.reshape(-1, leads).mean(axis=1),
        }


def _wind_room_ms(rows: pa.Table) -> np.ndarray:
    """Return a number for each row that is below zero if its wind is out of order, impossible or partly missing."""
    room = np.zeros(len(rows))
    if "wind_ms" in rows.column_names:
        values = np.array([rows[name].to_numpy() for name in ("wind_ms", *wind_levels(rows.column_names))], np.float32)
        given = ~np.isnan(values).all(axis=0)
        values = values[:, given]
        gaps = np.concatenate([np.diff(values[1:], axis=0), values, FASTEST_WIND_MS - values])
        room[given] = np.nan_to_num(gaps.min(axis=0, initial=0), nan=-1, neginf=-1)
    return room


def _clear_wind(path: Path, broken: np.ndarray) -> str:
    """Empty the wind of the `broken` forecasts in a file, and return what to tell the user."""
    rows, note = dict(read_pending(path.parent))[path].to_pandas(), "the wind was impossible, so it is left empty"
    chosen = np.repeat(broken, len(rows) // len(broken))
    rows.loc[chosen, ["wind_ms", *wind_levels(rows.columns)]] = np.nan
    rows.loc[chosen, "notes"] = (rows.loc[chosen, "notes"] + f"; {note}").str.removeprefix("; ")
    write_pending(path, rows)
    return f"at {format_time(rows['issue_time'][chosen].iloc[0])}, {note}."


def _replace(path: Path, checks: pd.DataFrame) -> str:
    """Put a sound reference in place of each broken forecast in a file, and return what to tell the user."""
    rows = dict(read_pending(path.parent))[path].to_pandas()
    leads, broken = len(rows) // len(checks), checks[checks["fault"] != ""]
    numbers = rows.columns.get_indexer(["mean", *quantile_levels(rows.columns), "possible_mw"])
    sound = {(each.model, each.issue_time): each.Index for each in checks[checks["fault"] == ""].itertuples()}
    told: dict[str, str] = {}
    for each in broken.itertuples():
        when = format_time(each.issue_time.tz_localize("UTC"))
        fallback = next((name for name in _FALLBACKS if (name, each.issue_time) in sound), None)
        if fallback is None:
            raise MeltemiError(f"The forecast of {when} {each.fault}, and so did every fallback. It is not published.")
        here, there = (slice(at * leads, (at + 1) * leads) for at in (each.Index, sound[fallback, each.issue_time]))
        note = f"{each.model} {each.fault}, so {fallback} stands in"
        rows.iloc[here, numbers] = rows.iloc[there, numbers].to_numpy()
        rows.loc[rows.index[here], "status"] = "fallback"
        rows.loc[rows.index[here], "notes"] = "; ".join(filter(None, [rows["notes"].iloc[here.start], note]))
        told.setdefault(each.model, f"at {when}, {note}.")
    write_pending(path, rows)
    return told.get(PUBLISHED_MODEL, next(iter(told.values()))) + f" So for {len(broken) - 1} more." * (len(broken) > 1)
