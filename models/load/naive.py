"""`day1`, `day7` and `day_choice`: the load of the day or the week before (Dutton 1999, section 2.2)."""

import numpy as np

from models.load.calendar import local_time
from models.load.history import days_back, same_time_earlier
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, Times
from models.replay.model import Adaptive, Floats, Forecast, Model
from models.replay.view import AsOfView, TrainingBatch

_MONDAY, _SUNDAY = 0, 6
_MEMORY_DAYS = 365


class DayBefore(Model):
    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(same_time_earlier(view, 1))


class WeekBefore(Model):
    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(same_time_earlier(view, 7))


class DayChoice(Adaptive):
    """For each weekday, whichever of the two has erred less. It starts as on Crete: `day7` on Sunday and Monday."""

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
