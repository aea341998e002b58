"""Past load as the models read it: smoothed over disconnections, so that none is forecast again."""

import numpy as np

from models.load.calendar import days_earlier
from models.replay.clock import DAY, Times
from models.replay.model import Floats
from models.replay.view import AsOfView

# A gap is filled from the same time on one of so many earlier days or weeks.
_TRIES = 3


def load_at(view: AsOfView, ends: Times) -> Floats:
    """NaN where the issue did not know it."""
    real = view.measured_at(ends)
    return np.where(np.isnan(real), view.measured_at(ends, "smoothed_mw"), real)


def last_end(view: AsOfView) -> Times:
    """[issue, 1]: the end of the last sound measurement; the issue time if there is none."""
    return (
        view.issues[:, None] - np.nan_to_num(view.age_steps(), posinf=0).astype(np.int64)[:, None] * view.config.step_s
    )


def days_back(view: AsOfView, period_days: int, count: int = 0) -> Times:
    """[issue, lead]: the days to the newest measured interval a whole number of periods before, or `count` further."""
    days = -(-(view.ends - last_end(view)) // (period_days * DAY)) * period_days
    days += period_days * (days_earlier(view.config, view.ends, days) > last_end(view))
    return np.asarray(days + count * period_days)


def same_time_earlier(view: AsOfView, period_days: int, count: int = 0) -> Floats:
    return view.cached(_same_time_earlier, period_days, count)


def _same_time_earlier(view: AsOfView, period_days: int, count: int) -> Floats:
    load = np.full(view.shape, np.nan)
    for further in range(_TRIES):
        if np.isnan(load).any():
            ends = days_earlier(view.config, view.ends, days_back(view, period_days, count + further))
            load = np.where(np.isnan(load), load_at(view, ends), load)
    return load
