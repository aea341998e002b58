"""What the weather ahead means for ice on a farm's blades."""

from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats, Mask
from models.replay.clock import HOUR
from models.replay.view import AsOfView
from models.weather.icing import FREEZING_C, MELTING_C, ZERO_C_IN_K, ice_may_form
from models.weather.site_wind import mean_of_present

# Colder air holds too little liquid water for ice to grow.
_COLDEST_C = -15.0
_LEAST_RISK_H, _OLDEST_MEASUREMENT_H = 3, 6
# Each such sum of hours times degrees of thaw leaves a chance of 1/e that the ice is still there.
_MELTS_IN_DEGREE_HOURS = 6.0


class IcingRisk(NamedTuple):
    """Each array has one value for each issue."""

    # The hours of the horizon in which ice may grow; zero if they are too few to matter.
    hours: Floats
    # Whether the humidity of all those hours is known.
    humid: Mask
    # The last measured temperature, where ice may grow at it and no source forecasts one; else NaN.
    measured_c: Floats


def icing_risk(view: AsOfView) -> IcingRisk:
    """Return the risk that new ice forms."""
    temperature_c, humidity_pct = _forecast(view, "temperature_k") - ZERO_C_IN_K, _forecast(view, "humidity_pct")
    grows = ice_may_form(temperature_c, humidity_pct) & (temperature_c >= _COLDEST_C)
    hours = grows.sum(axis=1) * view.config.step_s / HOUR
    steps = -(-(view.config.delay_s + _OLDEST_MEASUREMENT_H * HOUR) // view.config.step_s)
    recent_c = view.cached(_recent_temperatures, steps)
    last_c = recent_c[np.arange(len(recent_c)), np.isfinite(recent_c).argmax(axis=1)]
    counts = np.isnan(temperature_c).all(axis=1) & (last_c >= _COLDEST_C) & (last_c <= FREEZING_C)
    humid = ~np.asarray((grows & np.isnan(humidity_pct)).any(axis=1))
    return IcingRisk(np.where(hours >= _LEAST_RISK_H, hours, 0), humid, np.where(counts, last_c, np.nan))


def unmelted_chance(view: AsOfView) -> Floats:
    """Return the chance, [issue, lead], that no thaw has cleared the blades by the middle of the interval."""
    thaw = np.fmax(_forecast(view, "temperature_k") - ZERO_C_IN_K - MELTING_C, 0) * view.config.step_s / HOUR
    return np.asarray(np.exp(-(np.cumsum(thaw, axis=1) - thaw / 2) / _MELTS_IN_DEGREE_HOURS))


def _forecast(view: AsOfView, column: str) -> Floats:
    return mean_of_present([view.weather(column, source) for source in view.config.sources], view.shape)


def _recent_temperatures(view: AsOfView, steps: int) -> Floats:
    return view.output_at(view.issues[:, None] - np.arange(steps) * view.config.step_s, "temperature_c")
