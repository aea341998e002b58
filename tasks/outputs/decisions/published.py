"""What every decision starts from: an asset's issue, its quantiles, and how past errors have gone together."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.section import suggestion
from data_contracts.tables import quantile_levels
from data_contracts.times import format_time
from models.region.dependence import LOW_SUN_SHARE
from models.region.scenarios import Dependence, Margins, learned_dependence, margins
from tasks.outputs.export.selection import nothing_published
from tasks.outputs.measured import counts_as_measured, measured, meters
from tasks.store import Store

GENERATION = ("farm", "solar", "region")
_LEARNED_FROM = timedelta(weeks=8)
_MOST_ISSUES = 250


def chosen_asset(project: Project, name: str | None, kinds: Sequence[str]) -> str:
    """Return the named one, or the project's only one of these kinds."""
    fitting = [each for each, asset in project.assets.items() if asset.kind in kinds]
    what = " or ".join(kinds).replace("farm or solar", "farm, solar plant")
    if not fitting:
        raise MeltemiError(f"This needs a {what}, and the project has none. Add a [{kinds[0]}s.NAME] table.")
    if name is None and len(fitting) > 1:
        raise MeltemiError(f"Name the {what} with --asset. {suggestion('', fitting)}")
    if name is not None and name not in fitting:
        raise MeltemiError(f"The project has no {what} {name!r}. {suggestion(name, fitting)}")
    return name or fitting[0]


def issue_of(store: Store, asset: str, time: datetime | None) -> pd.DataFrame:
    """Return the published rows of an issue, by default the latest."""
    forecasts = store.forecasts(asset)
    if (time := time or forecasts.latest_issue()) is None:
        raise nothing_published(store, [asset])
    if (rows := forecasts.read(time, time)).empty:
        raise MeltemiError(f"{asset} has no issue of {format_time(time)}. Publish it with `meltemi run --at`.")
    return rows


def margins_of(project: Project, asset: str, rows: pd.DataFrame) -> Margins:
    """Return the rows' distributions. Issues that lack a later level get it from its neighbours."""
    levels = {name: level for name, level in quantile_levels(rows.columns).items() if rows[name].count()}
    table = rows[list(levels)].astype(float).set_axis(list(levels.values()), axis=1)
    if table.isna().any(axis=None):
        table = table.T.interpolate(method="index", limit_direction="both").T
    lowest = -np.inf if asset in project.systems else 0
    return margins(
        np.array(list(levels.values())), table.to_numpy(), lowest, project.largest_capacity_mw(asset) or np.inf
    )


def quantile_of(project: Project, asset: str, rows: pd.DataFrame, level: float) -> np.ndarray:
    """Interpolate between the published levels. One beyond them is refused, since it would be a guess."""
    found = margins_of(project, asset, rows)
    if not found.levels[1] - 1e-9 <= level <= found.levels[-2] + 1e-9:
        raise MeltemiError(
            f"This needs the quantile {level:g} of {asset}, and those published run from {found.levels[1]:g} to "
            f"{found.levels[-2]:g}. Add it to forecast.quantiles, and publish again."
        )
    return found.at(np.full((len(rows), 1), level))[:, 0]


def real_power_mw(project: Project, store: Store, asset: str, start: datetime, end: datetime) -> pd.Series:
    """Return power by the interval's end. Stops and curtailment count, since they were real; false readings do not."""
    rows = measured(project, store, asset, start, end)
    return rows["power_mw"].where(counts_as_measured(rows, "stops"))


def week_start(time: datetime) -> pd.Timestamp:
    """Return the Monday on which the dependence for an issue is learned. Once a week keeps a backtest quick."""
    return pd.Timestamp(time).normalize() - timedelta(days=time.weekday())


def known_dependence(
    project: Project, store: Store, assets: Sequence[str], leads_h: np.ndarray, now: datetime
) -> Dependence:
    """Return the correlation of errors over assets and over leads, from the weeks before `now`."""
    times = project.forecast.scheduled(now - _LEARNED_FROM, now)
    times = times[:: 1 + len(times) // _MOST_ISSUES]
    cells, scores = pd.MultiIndex.from_product([pd.DatetimeIndex(times), leads_h]), []
    for asset in assets:
        rows, own = store.forecasts(asset).read(times[0], now), np.full(len(cells), np.nan)
        if len(rows := rows[rows["issue_time"].isin(times)]):
            real = _known_power_mw(project, store, asset, times[0], now).reindex(rows["valid_end"]).to_numpy(float)
            forecast = margins_of(project, asset, rows)
            found = np.where(np.isfinite(real), forecast.normal_scores(real), np.nan)
            if plant := project.solar.get(asset):
                found[forecast.quantiles[:, -2] < LOW_SUN_SHARE * plant.capacity_mw] = np.nan
            own = pd.Series(found, [rows["issue_time"], rows["lead_hours"]]).reindex(cells).to_numpy()
        scores.append(own.reshape(len(times), len(leads_h)))
    return learned_dependence(np.array(scores), [project.asset(name).kind for name in assets], leads_h[0])


def _known_power_mw(project: Project, store: Store, asset: str, start: datetime, now: datetime) -> pd.Series:
    """Return the readings that had arrived by `now` and were not flagged by then, by the end of their interval."""
    parts: list[pd.Series] = []
    for name in meters(project, asset):
        if (rows := store.measurements(name).read(start, now, ["power_mw", "known_at", "flagged_at"])).empty:
            return pd.Series(dtype=float)
        known = rows[(rows["known_at"] <= now) & ~(rows["flagged_at"] <= now)].set_index("end")["power_mw"]
        parts.append(-known if asset in project.systems and parts else known)
    return pd.concat(parts, axis=1).sum(axis=1, skipna=False) if parts else pd.Series(dtype=float)
