"""Heating and cooling degrees, as buildings feel them, and how they differ from those behind the known loads."""

import numpy as np

from data_contracts.arrays import Floats
from models.load.hours import Hours, at
from models.replay.compiled import compiled
from models.replay.view import AsOfView
from models.weather.trajectory import Columns, held_at_edges

_WEEK_H = 7 * 24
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
    hours = Hours(view)
    hourly = held_at_edges(hours.weather("temperature_k"))
    degrees: Columns = {}
    changes: Columns = {}
    for inertia_h in _INERTIA_H:
        felt = _smoothed(hourly, np.exp(-1 / inertia_h))
        for kind, excess in (("heating", _HEATING_BELOW_K - felt), ("cooling", felt - _COOLING_ABOVE_K)):
            need, name = (excess + np.sqrt(excess**2 + _ONSET_K**2)) / 2, f"{kind}_{inertia_h}h"
            now, sums = at(need, hours.ahead), np.cumsum(need, axis=1)
            degrees |= {name: now, f"{name}/day": now - at(need, hours.day)}
            changes[f"{name}/week"] = now - at(need, hours.week)
            for span in (4, 24, _WEEK_H):
                changes[f"{name}/last_{span}h"] = now - (at(sums, hours.last) - at(sums, hours.last - span)) / span
    return degrees, changes


@compiled
def _smoothed(hourly: Floats, kept: float) -> Floats:
    smooth = hourly.copy()
    for row in range(len(smooth)):
        for hour in range(1, smooth.shape[1]):
            smooth[row, hour] += kept * (smooth[row, hour - 1] - smooth[row, hour])
    return smooth
