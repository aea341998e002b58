"""What a stage gives, and how its results are cut and joined by month."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Times

# Every stage gives its quantiles at these levels; the project's own are interpolated when publishing.
LEVELS = np.array([0.001, 0.01, 0.025, 0.05, 0.075, *np.arange(2, 19) / 20, 0.925, 0.95, 0.975, 0.99, 0.999])


class Forecast(NamedTuple):
    """`mean` is [issue, lead] and `quantiles` [issue, lead, level]; NaN where a model has nothing to say."""

    mean: Floats
    quantiles: Floats | None = None


class MonthlyResults(NamedTuple):
    """A stage's results for some issues of one month, in order."""

    issues: Times
    forecast: Forecast


def rows_of(results: MonthlyResults, rows: NDArray[Any]) -> MonthlyResults:
    mean, quantiles = results.forecast
    return MonthlyResults(results.issues[rows], Forecast(mean[rows], None if quantiles is None else quantiles[rows]))


def lacking(results: MonthlyResults | None, issues: Times) -> Times:
    if results is None or not len(results.issues):
        return issues
    return np.asarray(issues[results.issues.take(results.issues.searchsorted(issues), mode="clip") != issues])


def stacked(forecasts: Sequence[Forecast]) -> Forecast:
    """One after another, in the stored precision, so that a result is the same whether it was stored or not."""
    mean = np.concatenate([forecast.mean for forecast in forecasts], dtype=np.float32)
    if all(forecast.quantiles is None for forecast in forecasts):
        return Forecast(mean)
    parts = [np.full((*m.shape, len(LEVELS)), np.nan) if q is None else q for m, q in forecasts]
    return Forecast(mean, np.concatenate(parts, dtype=np.float32))


def merged(pieces: Sequence[MonthlyResults]) -> MonthlyResults:
    """The pieces as one; the first that has an issue gives it."""
    issues = np.concatenate([results.issues for results in pieces])
    return rows_of(
        MonthlyResults(issues, stacked([results.forecast for results in pieces])),
        np.unique(issues, return_index=True)[1],
    )
