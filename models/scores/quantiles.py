"""Scores of quantile forecasts. `quantiles` has a row per forecast and a column per level, lowest first."""

from collections.abc import Sequence

import numpy as np

from data_contracts.arrays import Floats

# With many levels, the central bands nearest to these stand for the rest.
_USUAL_COVERAGES = (0.5, 0.8, 0.9, 0.98)


def pinball(measured: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """Each row's mean over levels of `max(level * e, (level - 1) * e)`, with `e = measured - quantile`.

    Koenker and Bassett (1978); the score of GEFCom2014.
    """
    error = measured[:, None] - quantiles
    return np.asarray(np.maximum(levels * error, (levels - 1) * error).mean(axis=1))


def crps(measured: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """Each row's CRPS: twice the pinball loss, integrated over all levels (Gneiting and Ranjan 2011).

    The integral is exact for a quantile function that is straight between the levels and flat beyond them.
    """
    knots = np.concatenate([[0.0], levels, [1.0]])
    excess = np.pad(quantiles, ((0, 0), (1, 1)), mode="edge") - measured[:, None]
    low, high = excess[:, :-1], excess[:, 1:]
    # On each piece the loss is `max(excess, 0) - level * excess`.
    crosses = (low < 0) & (high > 0)
    positive = np.where(crosses, high**2 / np.where(crosses, high - low, 1), np.maximum(low + high, 0)) / 2
    weighted = (knots[:-1] * (2 * low + high) + knots[1:] * (low + 2 * high)) / 6
    return np.asarray(2 * (positive - weighted) @ np.diff(knots))


def observed_level(level: Floats, below: Floats, at_or_below: Floats) -> Floats:
    """The share of measurements under a quantile, for a reliability diagram.

    Wind power is often exactly zero, and so are its low quantiles. Such a quantile is right if its level lies between
    the share strictly below it and the share at or below it, so ties count as far as they bring the share to the level.
    """
    return np.asarray(np.clip(level, below, at_or_below))


def central_bands(levels: Sequence[float]) -> dict[float, tuple[int, int]]:
    """Nominal coverage, narrowest first, with the positions of its two levels. At most four."""
    places = {round(level, 8): place for place, level in enumerate(levels)}
    bands = {
        round(1 - 2 * level, 8): (place, places[round(1 - level, 8)])
        for level, place in places.items()
        if level < 0.5 and round(1 - level, 8) in places
    }
    kept = set(bands)
    if len(bands) > len(_USUAL_COVERAGES):
        kept = {min(bands, key=lambda coverage: abs(coverage - usual)) for usual in _USUAL_COVERAGES}
    return {coverage: bands[coverage] for coverage in sorted(kept)}
