"""The chance that a storm shuts a farm down.

Turbines stop above the cut-out speed and restart only some way below it, so whether they stand still in between
depends on what came before. The forecast's error is taken to last through a storm. The farm is then stopped if that
error passes a threshold, and the threshold follows from the forecast speeds alone.
"""

import numpy as np
from scipy.special import expit

from data_contracts.arrays import Floats
from models.replay.view import AsOfView
from models.weather.site_wind import over_sources, storm_from_ms

# The speed forecast's error in a storm, and the most of a farm that is taken to stop at once.
_STORM_DOUBT_MS, _MOST_STOPPED = 1.5, 0.85
_NEGLIGIBLE = 0.005
_RESTART_BELOW_CUT_OUT_MS = 3.0
_STOPPED_SHARE, _RUNNING_SHARE = 0.05, 0.5
# How far before the issue the storm is followed, and how long the error that a shut-down reveals lasts.
_LOOK_BACK_H, _ERROR_MEMORY_H = 4, 4.0


def shutdown_chance(view: AsOfView) -> Floats:
    """Return, as [issue, lead], the chance that the turbines stand still for too much wind."""
    config = view.config
    cut_out_ms, back = config.project.farms[config.asset].cut_out_ms, config.steps(_LOOK_BACK_H)
    restart_ms, speed = cut_out_ms - _RESTART_BELOW_CUT_OUT_MS, _speed_ms(view, back)
    # [issue, interval]: steps since the last measured interval.
    since = np.arange(-back, config.leads) + 1 + view.age_steps()[:, None]
    forecast_then_ms = np.where(since == 0, speed, 0).sum(axis=1, keepdims=True)
    measured_ms = view.latest(column="wind_speed_ms") if config.has_anemometer else np.full((len(speed), 1), np.nan)
    stormy = np.where(
        np.isnan(measured_ms), forecast_then_ms >= storm_from_ms(view), measured_ms >= restart_ms - _STORM_DOUBT_MS
    )
    stopped = (since[:, :1] <= 0) & stormy & (view.latest() <= _STOPPED_SHARE)
    # A shut-down shows that the wind is above the restart speed, whatever was forecast.
    missed_ms = np.where(stopped, np.fmax(np.fmax(measured_ms, restart_ms + _STORM_DOUBT_MS) - forecast_then_ms, 0), 0)
    speed = speed + missed_ms * np.exp(-np.abs(since) / config.steps(_ERROR_MEMORY_H))
    seen = np.select([stopped, view.latest() >= _RUNNING_SHARE], [np.inf, -np.inf], np.nan)
    excess_ms = stopping_excess_ms(speed, cut_out_ms, restart_ms, np.where(since == 0, seen, np.nan))[:, back:]
    chance = _MOST_STOPPED * expit(excess_ms / _STORM_DOUBT_MS)
    return np.where(chance > _NEGLIGIBLE, chance, 0)


def stopping_excess_ms(speed_ms: Floats, cut_out_ms: float, restart_ms: float, seen: Floats) -> Floats:
    """Return, as [issue, interval], by how much all speeds could be lower with the turbines still stopped.

    It is negative where they run. `seen` is infinite where they were measured to stand still, minus infinity where
    they were measured to run, and otherwise NaN.

    >>> stopping_excess_ms(np.array([[23.0, 27, 23, 21, 23]]), 25, 22, np.full((1, 5), np.nan))
    array([[-2.,  2.,  1., -1., -1.]])
    """
    excess, last = np.empty(speed_ms.shape), np.full(len(speed_ms), -np.inf)
    for at, speed in enumerate(speed_ms.T):
        excess[:, at] = np.maximum(speed - cut_out_ms, np.minimum(last, speed - restart_ms))
        last = np.where(np.isnan(seen[:, at]), np.where(np.isnan(speed), last, excess[:, at]), seen[:, at])
    return excess


def _speed_ms(view: AsOfView, back: int) -> Floats:
    """Return the forecast speed as [issue, back + lead], from so many steps before the issue."""
    around = [view.weather("speed", source, margin=back)[:, :-back] for source in view.config.sources]
    raw = over_sources(view, around or [np.full((view.shape[0], back + view.shape[1]), np.nan)], gained=True)
    # A speed inferred from power is in the generic curve's terms, not the turbines'.
    if not view.config.has_anemometer:
        return raw
    ahead = view.forecast("anemometer_kalman").mean
    return np.hstack([raw[:, :back] + (ahead[:, :1] - raw[:, back : back + 1]), ahead])
