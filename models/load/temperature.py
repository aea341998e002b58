"""Heating and cooling degrees, as buildings feel them, and how they differ from those behind the known loads."""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.load.naive import days_back, last_end
from models.replay.clock import HOUR
from models.replay.compiled import compiled
from models.replay.view import AsOfView
from models.weather.site_wind import mean_of_present
from models.weather.trajectory import Columns, held_at_edges

_PAST_H, _WEEK_H = 14 * 24, 7 * 24
# Air answers within the hour, and walls over days.
_INERTIA_H = (1, 8, 36)
_HEATING_BELOW_K, _COOLING_ABOVE_K = 288.0, 293.0
# Thermostats differ, so demand sets in over a few degrees.
_ONSET_K = 3.0


def temperature_columns(view: AsOfView) -> tuple[Columns, Columns]:
    """Return the degrees with their change since the day whose load is known, and their changes since other times.

    A cold day ahead adds load only so far as the days that the forecast starts from were milder.
    """
    if not view.config.sources:
        return {}, {}
    config, rows = view.config, np.arange(len(view.issues))[:, None]
    hours = range(-_PAST_H, -(-config.horizon_s // HOUR) + 1)
    each = [view.hourly_weather("temperature_k", source, hours) for source in config.sources]
    hourly = held_at_edges(_repeating_days(mean_of_present(each, each[0].shape)))
    # Places in `hourly`, whose values are for the middles of the hours.
    ahead = _PAST_H + (config.leads_s - config.step_s / 2) / HOUR - 0.5 + np.zeros(view.shape)
    last = _PAST_H + (last_end(view) - view.issues[:, None]) // HOUR
    day, week = (ahead - 24 * days_back(view, period) for period in (1, 7))

    def at(values: Floats, place: Floats | Times) -> Floats:
        low = np.maximum(place, 0).astype(int)
        return np.where(place < 0, np.nan, values[rows, low] + place % 1 * (values[rows, low + 1] - values[rows, low]))

    degrees: Columns = {}
    changes: Columns = {}
    for inertia_h in _INERTIA_H:
        felt = _smoothed(hourly, np.exp(-1 / inertia_h))
        for kind, excess in (("heating", _HEATING_BELOW_K - felt), ("cooling", felt - _COOLING_ABOVE_K)):
            need, name = (excess + np.sqrt(excess**2 + _ONSET_K**2)) / 2, f"{kind}_{inertia_h}h"
            now, sums = at(need, ahead), np.cumsum(need, axis=1)
            degrees |= {name: now, f"{name}/day": now - at(need, day)}
            changes[f"{name}/week"] = now - at(need, week)
            for span in (4, 24, _WEEK_H):
                changes[f"{name}/last_{span}h"] = now - (at(sums, last - 1) - at(sums, last - 1 - span)) / span
    return degrees, changes


def _repeating_days(hourly: Floats) -> Floats:
    """Return the temperatures with each hour that no run covers as it was the day before."""
    filled = hourly.astype(float)
    for hour in range(24, filled.shape[1], 24):
        today = filled[:, hour : hour + 24]
        np.copyto(today, filled[:, hour - 24 : hour][:, : today.shape[1]], where=np.isnan(today))
    return filled


@compiled
def _smoothed(hourly: Floats, kept: float) -> Floats:
    smooth = hourly.copy()
    for row in range(len(smooth)):
        for hour in range(1, smooth.shape[1]):
            smooth[row, hour] += kept * (smooth[row, hour - 1] - smooth[row, hour])
    return smooth
