"""A farm's power curve before any measurement: made from its turbines' curve, or else that of a typical farm."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats
from data_contracts.turbines import TurbineCurve
from models.replay.asset_config import AssetConfig
from models.replay.compiled import compiled, inlined

_CUT_IN_MS, _RATED_MS, _CUT_OUT_MS = 3.0, 11.5, 25.0
# Turbines of one farm, and minutes of one interval, see different winds.
_SPREAD_MS, _SPREAD_ALONE_MS = 1.3, 0.8
_SPEED_IN_WAKES, _AFTER_LOSSES = 0.96, 0.97
_STANDARD_K, _STANDARD_PA = 288.15, 101_325.0
# The error of a speed that no measurement has corrected: a constant, and a share of the speed.
_RAW_ERROR_MS, _RAW_ERROR_SHARE = 0.6, 0.2
# Outside these shares the curve is too flat to tell the speed.
TELLING_SHARES = (0.01, 0.93)
# A farm that has shut down may still have a turbine running.
_STOPPED_SHARE = 0.05
_FORECAST_ERROR_MS = 1.0

SPEEDS_MS = np.linspace(0, 40, 161)


def _smoothed(shares: Floats, spread_ms: Floats | float) -> Floats:
    weights = np.exp(-0.5 * ((SPEEDS_MS - SPEEDS_MS[:, None]) / np.reshape(spread_ms, (-1, 1))) ** 2)
    return np.asarray(weights @ shares / weights.sum(axis=1))


_TYPICAL_TURBINE = np.clip((SPEEDS_MS**3 - _CUT_IN_MS**3) / (_RATED_MS**3 - _CUT_IN_MS**3), 0, 1)
SHARES = _AFTER_LOSSES * _smoothed(_TYPICAL_TURBINE * (SPEEDS_MS < _CUT_OUT_MS), _SPREAD_MS)


def generic_share(speed_ms: Floats) -> Floats:
    """Return a typical farm's power, as a share of its capacity, at a hub-height speed."""
    return np.asarray(np.interp(speed_ms, SPEEDS_MS, SHARES))


def farm_shares(config: AssetConfig) -> Floats:
    """Return the farm's power at each of `SPEEDS_MS`, after wakes and other losses."""
    if config.curve is None:
        return SHARES
    farm = config.project.farms[config.asset]
    return _from_turbine(config.curve, farm.cut_out_ms, farm.turbines == 1)


@lru_cache(256)
def _from_turbine(curve: TurbineCurve, cut_out_ms: float, alone: bool) -> Floats:
    """A wake takes speed, so it costs nothing at full power. Many curves end early: their last power then holds."""
    turbine = np.interp(SPEEDS_MS * (1 if alone else _SPEED_IN_WAKES), *curve, left=0) * (cut_out_ms > SPEEDS_MS)
    return _AFTER_LOSSES * _smoothed(turbine, _SPREAD_ALONE_MS if alone else _SPREAD_MS)


def expected_share(config: AssetConfig, forecast_ms: Floats) -> Floats:
    """Return the farm's mean power over the errors of a forecast speed. Shut-downs in storms are added later."""
    spread_ms = _RAW_ERROR_MS + _RAW_ERROR_SHARE * SPEEDS_MS
    return np.interp(forecast_ms, SPEEDS_MS, _smoothed(np.maximum.accumulate(farm_shares(config)), spread_ms))


def density_factor(temperature_k: Floats, pressure_pa: Floats) -> Floats:
    """Return what a speed is multiplied by to carry the same power in standard air. What is missing counts as standard.

    >>> density_factor(np.array([288.15, 253.15, np.nan]), np.array([101325, np.nan, 80000])).round(3)
    array([1.   , 1.044, 0.924])
    """
    ratios = _STANDARD_K / np.maximum(temperature_k, 1), pressure_pa / _STANDARD_PA
    return np.asarray(np.cbrt(np.prod(np.clip(np.nan_to_num(ratios, nan=1), 0.5, 1.3), axis=0)))


@compiled
def inferred_speed_ms(share: Floats, expected_ms: Floats, stormy: NDArray[np.bool_], curve: Floats) -> Floats:
    """Return the speed that each `share` of capacity implies on a farm's `curve`, or NaN where it implies none.

    Only the curve's rising part tells a speed. Zero and full power bound it, and give what is to be expected of a
    forecast `expected_ms` once that bound is known. Where it is `stormy`, any power may come of turbines that have
    shut down. So may zero power in a forecast of strong wind, which is no nearer to a calm than to a storm.
    """
    rising = curve[: np.argmax(curve) + 1].copy()
    for point in range(1, len(rising)):
        rising[point] = max(rising[point], rising[point - 1])
    low, high = max(TELLING_SHARES[0], rising[0]), min(TELLING_SHARES[1], 0.98 * rising[-1])
    speeds = np.full(share.shape, np.nan)
    for at in np.ndindex(share.shape):
        if np.isnan(share[at]) or stormy[at] or (share[at] <= _STOPPED_SHARE and expected_ms[at] >= _RATED_MS):
            continue
        told = min(max(float(share[at]), low), high)
        below = np.searchsorted(rising, told, side="right") - 1
        slope = (SPEEDS_MS[below + 1] - SPEEDS_MS[below]) / (rising[below + 1] - rising[below])
        speeds[at] = slope * (told - rising[below]) + SPEEDS_MS[below]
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
