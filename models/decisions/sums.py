"""Quantiles of a sum over leads or assets. Adding quantiles would hold only if all errors moved as one."""

import numpy as np

from data_contracts.arrays import Floats
from models.region.dependence import correlation_root
from models.region.scenarios import Margins

_DRAWS = 2000
_MOST_VALUES = 2_000_000


def joint_levels(correlation: Floats) -> Floats:
    """Return seeded draws of a normal copula as [part, draw]. Each part has the same evenly spaced levels."""
    noise = np.random.default_rng(0).standard_normal((len(correlation), _DRAWS // 2))
    draws = correlation_root(correlation) @ np.hstack([noise, -noise])
    return np.asarray((draws.argsort(axis=1).argsort(axis=1) + 0.5) / _DRAWS)


def quantile_of_sum(parts: list[Margins], weights: Floats, correlation: Floats, level: float) -> Floats:
    """Return each row's quantile of the weighted sum of the parts, whose quantiles are [row, level]."""
    rows = len(parts[0].quantiles)
    if len(parts) == 1:
        return np.asarray(weights[0] * parts[0].at(np.full((rows, 1), level))[:, 0])
    levels, found, batch = joint_levels(correlation), np.empty(rows), _MOST_VALUES // _DRAWS
    for first in range(0, rows, batch):
        some = slice(first, first + batch)
        sums = sum(
            weight * Margins(part.levels, part.quantiles[some]).at(drawn[None])
            for part, weight, drawn in zip(parts, weights, levels, strict=True)
        )
        found[some] = np.quantile(sums, level, axis=1)
    return found
