"""A load's weather hour by hour, from two weeks before each issue to its horizon, and places in those hours."""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.load.naive import days_back, last_end
from models.replay.clock import HOUR
from models.replay.view import AsOfView
from models.weather.site_wind import mean_of_present

_PAST_H = 14 * 24


class Hours:
    """A place counts the hours from the first, and is whole in the middle of an hour."""

    def __init__(self, view: AsOfView) -> None:
        self._view, config = view, view.config
        # [issue, lead]: the forecast intervals, and the same times on the newest known day and week.
        self.ahead = _PAST_H + (config.leads_s - config.step_s / 2) / HOUR - 0.5 + np.zeros(view.shape)
        self.day, self.week = (self.ahead - 24 * days_back(view, period) for period in (1, 7))
        # [issue, 1]: the hour that ends with the last measurement.
        self.last = _PAST_H - 1 + (last_end(view) - view.issues[:, None]) // HOUR

    def weather(self, column: str) -> Floats:
        """Return [issue, hour], the mean of the sources. An hour that no run covers is as it was the day before."""
        hours = range(-_PAST_H, -(-self._view.config.horizon_s // HOUR) + 1)
        each = [self._view.hourly_weather(column, source, hours) for source in self._view.config.sources]
        filled = mean_of_present(each, each[0].shape).astype(float)
        for hour in range(24, filled.shape[1], 24):
            today = filled[:, hour : hour + 24]
            np.copyto(today, filled[:, hour - 24 : hour][:, : today.shape[1]], where=np.isnan(today))
        return filled


def at(hourly: Floats, place: Floats | Times) -> Floats:
    """Return the values at places of [issue, any], or NaN before the first hour."""
    rows, low = np.arange(len(hourly))[:, None], np.maximum(place, 0).astype(int)
    return np.where(place < 0, np.nan, hourly[rows, low] + place % 1 * (hourly[rows, low + 1] - hourly[rows, low]))
