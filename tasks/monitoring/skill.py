"""Whether an asset's forecasts have lost their skill for good, rather than had a bad day."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from data_contracts.project import Project
from data_contracts.tables import PUBLISHED_MODEL
from tasks.monitoring.alarms import Alarm
from tasks.outputs.measured import counts_as_measured, measured, meters
from tasks.store import Store
from tasks.store.forecasts import as_rows

WEEK = timedelta(days=7)
RECENT_WEEKS, USUAL_WEEKS = 3, 8
# Skill is the share of the reference's RMSE that the forecast removes.
DROP, FLOOR = 0.25, -0.1
_REFERENCE = "new_reference"
_LEAST_DAYS = 4


def skill_loss(project: Project, store: Store, now: datetime, asset: str) -> Alarm | None:
    """Return an alarm if each recent week's skill is `DROP` under that of the weeks before, or under `FLOOR`."""
    if not meters(project, asset):
        return None
    weekly = weekly_skill(project, store, asset, now, RECENT_WEEKS + USUAL_WEEKS)
    recent, before = weekly.reindex(range(RECENT_WEEKS)), weekly[weekly.index >= RECENT_WEEKS]
    limit = max(FLOOR, before.median() - DROP) if len(before) >= RECENT_WEEKS else FLOOR
    if not (recent < limit).all():
        return None
    usual = f", after {before.median():.0%} before" if len(before) else ""
    weeks = ", ".join(f"{skill:.0%}" for skill in recent[::-1])
    return Alarm("skill_loss", asset, f"Skill over {_REFERENCE} in the last {RECENT_WEEKS} weeks: {weeks}{usual}.")


def weekly_skill(project: Project, store: Store, asset: str, now: datetime, weeks: int) -> pd.Series:
    """Return the skill by whole weeks before `now`. Weeks with too few measurements are left out."""
    start = now - weeks * WEEK
    rows = as_rows(store.forecasts(asset).tables(start, now, [PUBLISHED_MODEL, _REFERENCE], ["mean"]))
    if rows["model"].nunique() < 2:
        return pd.Series(dtype=float)
    truth = measured(project, store, asset, start, now)
    power_mw = truth["power_mw"][counts_as_measured(truth, "out")]
    means = rows.pivot(index=["valid_end", "issue_time"], columns="model", values="mean")
    squares = (means.sub(power_mw.reindex(means.index.get_level_values(0)).to_numpy(), axis=0) ** 2).dropna()
    ends = squares.index.get_level_values(0)
    week = np.asarray((now - ends) // WEEK)
    sums = squares.groupby(week).sum()
    enough = (pd.Series(ends.floor("D")).groupby(week).nunique() >= _LEAST_DAYS) & (sums[_REFERENCE] > 0)
    return (1 - np.sqrt(sums[PUBLISHED_MODEL] / sums[_REFERENCE]))[enough]
