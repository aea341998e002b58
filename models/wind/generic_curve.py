"""The power curve of a typical farm, for when nothing is known of the real one."""

import numpy as np

from models.compiled import compiled
from models.replay.model import Floats

_CUT_IN_MS, _RATED_MS, _CUT_OUT_MS = 3.0, 11.5, 25.0
# Turbines of one farm, and minutes of one interval, see different winds.
_SPREAD_MS = 1.3
_AFTER_LOSSES = 0.97
# Outside these shares the curve is too flat to tell the speed.
TELLING_SHARES = (0.01, 0.93)

SPEEDS_MS = np.linspace(0, 40, 161)


def _farm_shares() -> Floats:
    turbine = np.clip((SPEEDS_MS**3 - _CUT_IN_MS**3) / (_RATED_MS**3 - _CUT_IN_MS**3), 0, 1) * (SPEEDS_MS < _CUT_OUT_MS)
    weights = np.exp(-0.5 * ((SPEEDS_MS[:, None] - SPEEDS_MS) / _SPREAD_MS) ** 2)
    return np.asarray(_AFTER_LOSSES * weights @ turbine / weights.sum(axis=1))


SHARES = _farm_shares()
_RISING_SHARES = SHARES[SPEEDS_MS <= 15]


def generic_share(speed_ms: Floats) -> Floats:
    """Power as a share of capacity at a hub-height speed."""
    return np.interp(speed_ms, SPEEDS_MS, SHARES)


@compiled
def inferred_speed_ms(share: Floats, expected_ms: Floats) -> Floats:
    """The speed at which the curve gives `share`. Near zero and full power, the nearest to `expected_ms` that fits."""
    low, high = TELLING_SHARES
    speeds = np.full(share.shape, np.nan)
    for at in np.ndindex(share.shape):
        if np.isnan(share[at]):
            continue
        told = min(max(float(share[at]), low), high)
        below = np.searchsorted(_RISING_SHARES, told, side="right") - 1
        slope = (SPEEDS_MS[below + 1] - SPEEDS_MS[below]) / (SHARES[below + 1] - SHARES[below])
        speeds[at] = slope * (told - SHARES[below]) + SPEEDS_MS[below]
        if share[at] <= low:
            speeds[at] = np.minimum(speeds[at], expected_ms[at])
        elif share[at] >= high:
            speeds[at] = np.maximum(speeds[at], expected_ms[at])
    return speeds
