"""The error and the weight of each of a farm's weather sources, from the stored state."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_contracts.project import Project
from models.weather.site_wind import observed_speed_ms, site_speed_ms
from models.weather.source_mix import DOWNSCALED, gained_speeds_ms, weights_in_use
from tasks.forecasting.workspace import Workspace
from tasks.store import Store


class SourceScores(NamedTuple):
    """Errors are those of the corrected wind: one for each source, and a last one for their combination."""

    sources: tuple[str, ...]
    covered: pd.Series
    rmse_ms: pd.Series
    # These have a row for each lead in hours, and for each issue.
    rmse_by_lead_ms: pd.DataFrame
    weights: pd.DataFrame


def source_scores(
    project: Project, store: Store, farm: str, start: datetime | None, end: datetime
) -> SourceScores | None:
    """Return the scores over the published issues of a period; None with one source, or with nothing measured."""
    if farm not in project.farms or len(project.nwp) < 2:
        return None
    replay, issues = Workspace.open(project, store).replay(writing=False), store.forecasts(farm).issue_times(start, end)
    if not issues or replay.inputs.first_measurement(farm) is None:
        return None
    first, last = int(min(issues).timestamp()), int(max(issues).timestamp())
    if (history := replay.history(farm, last + 1, last + 2 - first)) is None:
        return None
    config, combined = history.config, site_speed_ms(history)
    speeds = np.concatenate([gained_speeds_ms(history, DOWNSCALED), combined[..., None]], axis=-1)
    squares = (speeds - observed_speed_ms(history, None, combined)[..., None]) ** 2
    if np.isnan(squares).all():
        return None
    rows = pd.DataFrame(squares.reshape(-1, speeds.shape[-1]), np.tile(config.leads_h, len(history.issues)))
    weights = weights_in_use(history, DOWNSCALED).sum(axis=1)
    weights /= np.where(weights.any(axis=1), weights.sum(axis=1), np.nan)[:, None]
    return SourceScores(
        config.sources,
        pd.Series(np.isfinite(speeds).mean(axis=(0, 1))),
        rows.mean() ** 0.5,
        rows.groupby(level=0).mean() ** 0.5,
        pd.DataFrame(weights, pd.to_datetime(history.issues, unit="s", utc=True)),
    )
