"""What every decision starts from: an asset of the right kind, one of its issues, and a quantile of that."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.section import suggestion
from data_contracts.tables import quantile_levels
from data_contracts.times import format_time
from models.region.scenarios import Margins, margins
from tasks.outputs.export.selection import nothing_published
from tasks.outputs.measured import counts_as_measured, measured
from tasks.store import Store

WIND = ("farm", "region")


def chosen_asset(project: Project, name: str | None, kinds: Sequence[str]) -> str:
    """The named one, or the project's only one of these kinds."""
    fitting, what = [each for each, asset in project.assets.items() if asset.kind in kinds], " or ".join(kinds)
    if not fitting:
        raise MeltemiError(f"This needs a {what}, and the project has none. Add a [{kinds[0]}s.NAME] table.")
    if name is None and len(fitting) > 1:
        raise MeltemiError(f"Name the {what} with --asset. {suggestion('', fitting)}")
    if name is not None and name not in fitting:
        raise MeltemiError(f"The project has no {what} {name!r}. {suggestion(name, fitting)}")
    return name or fitting[0]


def issue_of(store: Store, asset: str, time: datetime | None) -> pd.DataFrame:
    """The published rows of an issue, by default the latest."""
    forecasts = store.forecasts(asset)
    if (time := time or forecasts.latest_issue()) is None:
        raise nothing_published(store, [asset])
    if (rows := forecasts.read(time, time)).empty:
        raise MeltemiError(f"{asset} has no issue of {format_time(time)}. Publish it with `meltemi run --at`.")
    return rows


def margins_of(project: Project, asset: str, rows: pd.DataFrame) -> Margins:
    """The rows' distributions. Issues that lack a level, which was added later, get it from their neighbours."""
    levels = {name: level for name, level in quantile_levels(rows.columns).items() if rows[name].count()}
    table = rows[list(levels)].astype(float).set_axis(list(levels.values()), axis=1)
    if table.isna().any(axis=None):
        table = table.T.interpolate(method="index", limit_direction="both").T
    lowest = -np.inf if asset in project.systems else 0
    return margins(
        np.array(list(levels.values())), table.to_numpy(), lowest, project.largest_capacity_mw(asset) or np.inf
    )


def quantile_of(project: Project, asset: str, rows: pd.DataFrame, level: float) -> np.ndarray:
    """Interpolated between the published levels. One beyond them is refused, since it would be a guess."""
    found = margins_of(project, asset, rows)
    if not found.levels[1] - 1e-9 <= level <= found.levels[-2] + 1e-9:
        raise MeltemiError(
            f"This needs the quantile {level:g} of {asset}, and those published run from {found.levels[1]:g} to "
            f"{found.levels[-2]:g}. Add it to forecast.quantiles, and publish again."
        )
    return found.at(np.full((len(rows), 1), level))[:, 0]


def real_power_mw(project: Project, store: Store, asset: str, start: datetime, end: datetime) -> pd.Series:
    """By the end of the interval. Stops and curtailment count, since they were real; false readings do not."""
    rows = measured(project, store, asset, start, end)
    return rows["power_mw"].where(counts_as_measured(rows, "stops"))
