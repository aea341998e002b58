"""How the errors of published forecasts have gone together, as far as that was known at a time."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from data_contracts.project import Project
from models.region.scenarios import Dependence, learned_dependence
from tasks.outputs.decisions.published import WIND, margins_of
from tasks.outputs.measured import meters
from tasks.store import Store

_LEARNED_FROM = timedelta(weeks=8)
_MOST_ISSUES = 250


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
            found = np.where(np.isfinite(real), margins_of(project, asset, rows).normal_scores(real), np.nan)
            own = pd.Series(found, [rows["issue_time"], rows["lead_hours"]]).reindex(cells).to_numpy()
        scores.append(own.reshape(len(times), len(leads_h)))
    return learned_dependence(np.array(scores), [project.asset(name).kind in WIND for name in assets], leads_h[0])


def _known_power_mw(project: Project, store: Store, asset: str, start: datetime, now: datetime) -> pd.Series:
    """Return the readings that had arrived by `now` and were not flagged by then, by the end of their interval."""
    parts: list[pd.Series] = []
    for name in meters(project, asset):
        if (rows := store.measurements(name).read(start, now, ["power_mw", "known_at", "flagged_at"])).empty:
            return pd.Series(dtype=float)
        known = rows[(rows["known_at"] <= now) & ~(rows["flagged_at"] <= now)].set_index("end")["power_mw"]
        parts.append(-known if asset in project.systems and parts else known)
    return pd.concat(parts, axis=1).sum(axis=1, skipna=False) if parts else pd.Series(dtype=float)
