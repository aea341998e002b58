"""Cutting and joining a stage's results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.replay.clock import Times
from models.replay.model import LEVELS, Forecast
from models.replay.ports import MonthlyResults


def rows_of(page: MonthlyResults, rows: NDArray[Any]) -> MonthlyResults:
    mean, quantiles = page.forecast
    return MonthlyResults(page.issues[rows], Forecast(mean[rows], None if quantiles is None else quantiles[rows]))


def lacking(page: MonthlyResults | None, issues: Times) -> Times:
    if page is None or not len(page.issues):
        return issues
    return np.asarray(issues[page.issues.take(page.issues.searchsorted(issues), mode="clip") != issues])


def stacked(forecasts: Sequence[Forecast]) -> Forecast:
    """One after another, in the stored precision, so that a result is the same whether it was stored or not."""
    mean = np.concatenate([forecast.mean for forecast in forecasts], dtype=np.float32)
    if all(forecast.quantiles is None for forecast in forecasts):
        return Forecast(mean)
    parts = [np.full((*m.shape, len(LEVELS)), np.nan) if q is None else q for m, q in forecasts]
    return Forecast(mean, np.concatenate(parts, dtype=np.float32))


def merged(pages: Sequence[MonthlyResults]) -> MonthlyResults:
    """The pages as one; the first that has an issue gives it."""
    issues = np.concatenate([page.issues for page in pages])
    return rows_of(
        MonthlyResults(issues, stacked([page.forecast for page in pages])), np.unique(issues, return_index=True)[1]
    )
