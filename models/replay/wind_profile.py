"""Wind at a height that the weather model does not give."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats

NEUTRAL_SHEAR = 1 / 7
# Shear from two levels is noise in light winds; real profiles stay within these exponents.
SHEAR_LIMITS = (-0.1, 0.5)


def speed_at_height(speeds_ms: Mapping[float, Floats], height_m: float) -> Floats:
    """Speed at `height_m` from speeds by level, which may have NaN; each value uses the levels that it has.

    Between two levels it is linear in the logarithm of height. Beyond them it follows the power law, with the
    exponent of the two nearest levels, or 1/7 where there is only one.
    """
    below = _two_nearest(speeds_ms, sorted((h for h in speeds_ms if h <= height_m), reverse=True))
    above = _two_nearest(speeds_ms, sorted(h for h in speeds_ms if h > height_m))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.log(height_m / below[0]) / np.log(above[0] / below[0])
        speed = below[1] + share * (above[1] - below[1])
        for near_m, near_ms, far_m, far_ms in (below, above):
            shear = np.clip(np.log(near_ms / far_ms) / np.log(near_m / far_m), *SHEAR_LIMITS)
            beyond = near_ms * (height_m / near_m) ** np.where(np.isnan(shear), NEUTRAL_SHEAR, shear)
            speed = np.where(np.isnan(speed), beyond, speed)
    return np.asarray(speed)


def direction_at_height(u_ms: Mapping[float, Floats], v_ms: Mapping[float, Floats], height_m: float) -> Floats:
    """Degrees that the wind comes from: components interpolated between levels, the nearest level's beyond them."""
    components = []
    for levels in (u_ms, v_ms):
        low_m, low, *_ = _two_nearest(levels, sorted((h for h in levels if h <= height_m), reverse=True))
        high_m, high, *_ = _two_nearest(levels, sorted(h for h in levels if h > height_m))
        between = low + np.log(height_m / low_m) / np.log(high_m / low_m) * (high - low)
        components.append(np.where(np.isnan(low), high, np.where(np.isnan(high), low, between)))
    return np.asarray(np.degrees(np.arctan2(-components[0], -components[1])) % 360)


def _two_nearest(values: Mapping[float, Floats], heights: list[float]) -> NDArray[np.float64]:
    """Height and value of the first level that has a value, then those of the second."""
    found = np.full((4, *np.shape(next(iter(values.values())))), np.nan)
    for height in reversed(heights):
        value = np.asarray(values[height], dtype=float)
        found = np.where(np.isnan(value), found, np.stack([np.full_like(value, height), value, found[0], found[1]]))
    return found
