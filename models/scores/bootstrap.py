"""How sure a difference between two models is: the circular block bootstrap (Politis and Romano 1992)."""

import math
from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats

CONFIDENCE = 0.95
RESAMPLES = 1000
FEWEST_BLOCKS = 5


class Difference(NamedTuple):
    value: float
    low: float
    high: float


def block_days(days: int, horizon_hours: float) -> int:
    """Long enough to hold forecasts that overlap, and the weather that they share; longer in a long sample."""
    return max(math.ceil(horizon_hours / 24) + 2, round(days ** (1 / 3)))


def difference(own: Floats, other: Floats, counts: Floats, block: int, root: bool = False) -> Difference:
    """The mean loss of one model less another's, from their sums over consecutive days.

    With `root` it is the difference of the means' roots, as for the RMSE. Too short a sample has NaN for limits.
    """
    power = 0.5 if root else 1.0

    def statistic(sums: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray((sums[0] / sums[2]) ** power - (sums[1] / sums[2]) ** power)

    daily, days = np.stack([own, other, counts]), len(counts)
    value = float(statistic(daily.sum(axis=1)))
    blocks = len(np.unique(np.flatnonzero(counts) // block))
    if blocks < FEWEST_BLOCKS:
        return Difference(value, math.nan, math.nan)
    from scipy.special import stdtrit

    block_sums = daily[:, (np.arange(days)[:, None] + np.arange(block)) % days].sum(axis=2)
    starts = np.random.default_rng(0).integers(days, size=(RESAMPLES, math.ceil(days / block)))
    spread = np.nanstd(statistic(block_sums[:, starts].sum(axis=2))) * math.sqrt(blocks / (blocks - 1))
    # Student's t, because percentiles of the resamples are too close together when the blocks are few.
    margin = float(stdtrit(blocks - 1, (1 + CONFIDENCE) / 2) * spread)
    return Difference(value, value - margin, value + margin)
