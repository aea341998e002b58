"""`day1`, `day7` and `day_choice`: the load of the day or the week before (Dutton 1999, section 2.2).

Past load as the models read it: smoothed over disconnections, so that none is forecast again.
"""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.load.calendar import days_earlier, local_time
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.model import Adaptive, Model
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch

# A gap is filled from the same time on one of so many earlier days or weeks.
_TRIES = 3
_MONDAY, _SUNDAY = 0, 6
_MEMORY_DAYS = 365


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


class DayBefore(Model):
    """Repeats the load at the same time on the last measured day.

    >>> from models.scores.example import rmse
    >>> rmse("day1", "load"), rmse("climatology", "load")
    (0.06, 0.22)
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(same_time_earlier(view, 1))


class WeekBefore(Model):
    """Repeats the load at the same time in the last measured week.

    >>> from models.scores.example import rmse
    >>> rmse("day7", "load"), rmse("climatology", "load")
    (0.07, 0.22)
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(same_time_earlier(view, 7))


class DayChoice(Adaptive):
    """For each weekday, whichever of the two has erred less. It starts as on Crete: `day7` on Sunday and Monday.

    >>> from models.scores.example import rmse
    >>> rmse("day_choice", "load"), rmse("climatology", "load")
    (0.06, 0.22)
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        # By weekday and by the days back to `day1`'s value: how much more `day1` has erred.
        self.advantage = np.zeros((7, 7))
        self.advantage[[_MONDAY, _SUNDAY]] = 1e-9

    def learn(self, batch: TrainingBatch) -> None:
        day, week, kinds = batch.cached(_situation)
        gain = np.abs(day - batch.target) - np.abs(week - batch.target)
        self.advantage *= 1 - self.config.cadence_s / (_MEMORY_DAYS * DAY)
        self.advantage += np.bincount(kinds.ravel(), np.nan_to_num(gain).ravel(), 49).reshape(7, 7)

    def predict(self, view: AsOfView) -> Forecast:
        day, week, kinds = view.cached(_situation)
        return Forecast(np.where(np.isnan(day) | (np.isfinite(week) & (self.advantage.ravel()[kinds] > 0)), week, day))


def _situation(view: AsOfView) -> tuple[Floats, Floats, Times]:
    kinds = 7 * local_time(view.config, view.ends).weekday + np.minimum(days_back(view, 1), 7) - 1
    return same_time_earlier(view, 1), same_time_earlier(view, 7), kinds
