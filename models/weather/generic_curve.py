"""The power curve of a typical farm, for when nothing is known of the real one."""

import math

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats
from models.replay.compiled import compiled, inlined

_CUT_IN_MS, _RATED_MS, _CUT_OUT_MS = 3.0, 11.5, 25.0
# Turbines of one farm, and minutes of one interval, see different winds.
_SPREAD_MS = 1.3
_AFTER_LOSSES = 0.97
# Outside these shares the curve is too flat to tell the speed.
TELLING_SHARES = (0.01, 0.93)
# A farm that has shut down may still have a turbine running.
_STOPPED_SHARE = 0.05
_FORECAST_ERROR_MS = 1.0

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
def inferred_speed_ms(share: Floats, expected_ms: Floats, stormy: NDArray[np.bool_]) -> Floats:
    """Return the speed that each `share` of capacity implies, or NaN where it implies none.

    Only the curve's rising part tells a speed. Zero and full power bound it, and give what is to be expected of a
    forecast `expected_ms` once that bound is known. Where it is `stormy`, any power may come of turbines that have
    shut down. So may zero power in a forecast of strong wind, which is no nearer to a calm than to a storm.
    """
    low, high = TELLING_SHARES
    speeds = np.full(share.shape, np.nan)
    for at in np.ndindex(share.shape):
        if np.isnan(share[at]) or stormy[at] or (share[at] <= _STOPPED_SHARE and expected_ms[at] >= _RATED_MS):
            continue
        told = min(max(float(share[at]), low), high)
        below = np.searchsorted(_RISING_SHARES, told, side="right") - 1
        slope = (SPEEDS_MS[below + 1] - SPEEDS_MS[below]) / (SHARES[below + 1] - SHARES[below])
        speeds[at] = slope * (told - SHARES[below]) + SPEEDS_MS[below]
        if share[at] <= low:
            speeds[at] = expected_ms[at] - _mean_error_above(expected_ms[at] - speeds[at])
        elif share[at] >= high:
            speeds[at] = expected_ms[at] + _mean_error_above(speeds[at] - expected_ms[at])
    return speeds


@inlined
def _mean_error_above(bound_ms: float) -> float:
    """Return the mean of a normal error in speed that is known to pass a bound."""
    z = bound_ms / _FORECAST_ERROR_MS
    return _FORECAST_ERROR_MS * math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(z / math.sqrt(2))
