"""Scenarios of an issue, and the chances of ramps that they give."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.section import format_duration
from data_contracts.tables import STOPPED_NOTE
from models.region.scenarios import Margins, ramps, trajectories
from tasks.outputs.decisions.published import GENERATION, issue_of, known_dependence, margins_of
from tasks.scada.outages import capacities
from tasks.store import Store

MOST_VALUES = 20_000_000


def scenario_table(
    project: Project, store: Store, assets: Sequence[str], time: datetime | None, count: int, seed: int
) -> pd.DataFrame:
    rows, power = scenario_array(project, store, assets, time, count, seed)
    table = rows.loc[rows.index.repeat(count), ["asset", "issue_time", "valid_start", "valid_end"]]
    table = table.assign(scenario=np.tile(np.arange(1, count + 1), len(rows)), power_mw=power.ravel())
    return table.sort_values("scenario", kind="stable", ignore_index=True)


def ramp_table(
    project: Project, store: Store, asset: str, time: datetime | None, size_mw: float, within: timedelta, seed: int
) -> pd.DataFrame:
    rows, [power] = scenario_array(project, store, [asset], time, 2000, seed)
    step = rows["valid_end"].iloc[0] - rows["valid_start"].iloc[0]
    if within < step or not 0 < size_mw < np.inf:
        raise MeltemiError(f"A ramp needs a size above 0 MW, and a time of at least the step, {format_duration(step)}.")
    rises, falls = ramps(power, size_mw, min(within // step, len(rows)))
    return rows[["asset", "issue_time", "valid_end"]].assign(
        rise=rises.mean(axis=1),
        fall=falls.mean(axis=1),
        rise_by_then=np.maximum.accumulate(rises).mean(axis=1),
        fall_by_then=np.maximum.accumulate(falls).mean(axis=1),
    )


def scenario_array(
    project: Project, store: Store, assets: Sequence[str], time: datetime | None, count: int, seed: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the issue's rows, and power as [asset, lead, scenario]."""
    time = issue_of(store, assets[0], time)["issue_time"].iloc[0].to_pydatetime()
    parts = [issue_of(store, asset, time) for asset in assets]
    rows = pd.concat(parts, ignore_index=True)
    if not 0 < count * len(rows) <= MOST_VALUES or seed < 0:
        raise MeltemiError(f"Ask for 1 to {MOST_VALUES // len(rows):,} scenarios of these assets, with a seed from 0.")
    each = [_margins(project, asset, part) for asset, part in zip(assets, parts, strict=True)]
    if len({(len(part), tuple(found.levels)) for part, found in zip(parts, each, strict=True)}) > 1:
        raise MeltemiError("These assets were published with different horizons or quantiles. Choose another issue.")
    forecast = Margins(each[0].levels, np.stack([found.quantiles for found in each]))
    stopped = [
        asset in project.farms and STOPPED_NOTE in str(part["notes"].iloc[0])
        for asset, part in zip(assets, parts, strict=True)
    ]
    dependence = known_dependence(project, store, assets, parts[0]["lead_hours"].to_numpy(), time)
    return rows, trajectories(forecast, dependence, count, seed, stopped)


def _margins(project: Project, asset: str, rows: pd.DataFrame) -> Margins:
    """Return distributions whose upper tail ends at what the outage plan and the export limits allow."""
    found = margins_of(project, asset, rows)
    if project.asset(asset).kind not in GENERATION:
        return found
    ceiling_mw = capacities(project, asset, rows["valid_end"].to_numpy("datetime64[s]").astype(np.int64)).ceiling_mw
    # A plan that has changed since the issue does not change what was published.
    highest_mw = np.maximum(ceiling_mw, found.quantiles[:, -2])
    return Margins(found.levels, np.minimum(found.quantiles, highest_mw[:, None]))
