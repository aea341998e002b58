"""Working on whole distributions, each given as its quantiles at `LEVELS`."""

import numpy as np

from data_contracts.arrays import Floats
from models.replay.compiled import compiled, inlined
from models.replay.results import LEVELS

# The probability that each level stands for, so that `quantiles @ LEVEL_WEIGHTS` is the mean.
LEVEL_WEIGHTS = np.diff(np.concatenate([[0], (LEVELS[1:] + LEVELS[:-1]) / 2, [1]]))

# Power is a logistic curve of an unbounded variable, stretched past both ends and cut off there. That gives a
# distribution its mass at zero and at capacity, and its skew near them.
BELOW_ZERO, ABOVE_FULL = 0.03, 0.01
STRETCH = 1 + BELOW_ZERO + ABOVE_FULL
_HAIR = 1e-13


def unbounded(share: Floats) -> Floats:
    share = np.clip(share, 0, 1)
    return np.log((share + BELOW_ZERO) / (1 + ABOVE_FULL - share))


def bounded(value: Floats) -> tuple[Floats, Floats]:
    """The share of capacity, and the logistic curve's own value."""
    logistic = np.tanh(value / 2) / 2 + 0.5
    return np.clip(logistic * STRETCH - BELOW_ZERO, 0, 1), logistic


def moved_share(quantiles: Floats, mean: Floats) -> Floats:
    """The distribution slid along that curve until it has the given mean."""
    flat = quantiles.reshape(-1, len(LEVELS)).astype(float)
    return _slid(flat, np.clip(mean, 0, 1).ravel().astype(float)).reshape(quantiles.shape)


def mixed_with(quantiles: Floats, ceiling: Floats, chance: Floats) -> Floats:
    """The distribution if, by that `chance`, power is held to at most `ceiling`."""
    chance, ceiling = chance[..., None], ceiling[..., None]
    free = at_levels(quantiles, (LEVELS - chance) / np.maximum(1 - chance, 1e-9))
    return np.minimum(quantiles, np.where(chance >= LEVELS, ceiling, np.maximum(free, ceiling)))


@compiled
def mixture(quantiles: Floats, chance: Floats, scale: Floats, limit: Floats) -> Floats:
    """Return the quantiles, [row, level], of `min(scale * power, limit)` over cases with their chances, [row, case]."""
    mixed, count = np.empty(quantiles.shape), len(LEVELS) + 2
    levels = np.concatenate((np.zeros(1), LEVELS, np.ones(1)))
    for row in range(len(quantiles)):
        cases = np.flatnonzero(chance[row] > 0)
        knots = np.empty((len(cases), count))
        for case, knot in np.ndindex(knots.shape):
            free = quantiles[row, min(max(knot - 1, 0), len(LEVELS) - 1)]
            # A mass becomes a very steep rise, so that every distribution function can be inverted.
            knots[case, knot] = min(scale[row, cases[case]] * free, limit[row, cases[case]]) + knot * _HAIR
        values = np.sort(knots.ravel())
        below = np.zeros(len(values))
        for case in range(len(cases)):
            below += chance[row, cases[case]] * np.interp(values, knots[case], levels)
        for level, value in enumerate(np.interp(LEVELS, below, values)):
            mixed[row, level] = value if value > count * _HAIR else 0.0
    return mixed


def at_levels(quantiles: Floats, levels: Floats) -> Floats:
    """Each distribution's quantiles at its own row of `levels`."""
    place = np.interp(levels, LEVELS, np.arange(len(LEVELS)))
    below = np.minimum(place.astype(int), len(LEVELS) - 2)
    low, high = (np.take_along_axis(quantiles, at, axis=-1) for at in (below, below + 1))
    return np.asarray(low + (place - below) * (high - low))


@inlined
def _odds(share: float) -> float:
    return (share + BELOW_ZERO) / (1 + ABOVE_FULL - share)


@compiled
def _slid(quantiles: Floats, means: Floats) -> Floats:
    moved = quantiles.copy()
    for row in range(len(means)):
        if np.isnan(quantiles[row, 0] + means[row]):
            moved[row] = np.nan
            continue
        factor = 1.0
        for _ in range(4):
            factor *= (_odds(means[row]) / _odds(min((moved[row] * LEVEL_WEIGHTS).sum(), 1.0))) ** 1.1
            for level in range(len(LEVELS)):
                odds = factor * _odds(quantiles[row, level])
                # What lay on a bound lay anywhere beyond it, and stays there.
                if 0 < quantiles[row, level] < 1:
                    moved[row, level] = min(max(STRETCH * odds / (1 + odds) - BELOW_ZERO, 0.0), 1.0)
    return moved
