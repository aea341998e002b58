"""`load_fuzzy`: a fuzzy autoregression for each hour of the day (Dutton 1999, section 2.4)."""

import numpy as np

from data_contracts.arrays import Floats
from models.learning.fuzzy import FuzzySystem
from models.learning.fuzzy_member import stacked_inputs
from models.learning.training import Schedule
from models.load.features import LoadInputs, load_inputs
from models.replay.clock import DAY
from models.replay.model import Fitted
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch

# Inputs, with their numbers of sets.
_HISTORY = {"day1": 2, "days": 1, "week1": 1, "weeks": 1, "0h_2/days": 1, "4h_24/weeks": 1, "24h_48/weeks": 1}
_CALENDAR = {"free": 2, "free_then": 2, "weekday_holiday": 1, "holiday_week_before": 1}
_SCHEDULE = Schedule(steps=100, batch=96, rate=0.015, decay=1.5)
_LEAST_CASES = 14


class HourlyFuzzy(Fitted):
    """Forecasts load with fuzzy rules.

    >>> from models.scores.example import rmse
    >>> rmse("load_fuzzy", "load"), rmse("climatology", "load")
    (0.04, 0.22)
    """

    history_s = 2 * 365 * DAY
    least_history_s = 28 * DAY

    def fit(self, history: TrainingBatch) -> None:
        random, inputs = np.random.default_rng(history.now // DAY), load_inputs(history)
        rows, target, hours = (
            _rows(history, inputs),
            inputs.relative(history.target),
            inputs.calendar["hour"].astype(int),
        )
        self.systems: dict[int, FuzzySystem] = {}
        for hour in range(24):
            if (cases := (hours == hour) & np.isfinite(target + rows[..., 0])).sum() >= _LEAST_CASES:
                self.systems[hour] = FuzzySystem(rows[cases], target[cases], [*_HISTORY.values(), *_CALENDAR.values()])
                self.systems[hour].fit(rows[cases], target[cases], _SCHEDULE, random)

    def predict(self, view: AsOfView) -> Forecast:
        inputs, relative = load_inputs(view), np.full(view.shape, np.nan)
        rows, hours = _rows(view, inputs), inputs.calendar["hour"].astype(int)
        for hour, system in self.systems.items():
            cases = (hours == hour) & np.isfinite(rows[..., 0])
            relative[cases] = system(rows[cases])
        return Forecast(inputs.in_mw(relative))


def _rows(view: AsOfView, inputs: LoadInputs) -> Floats:
    return stacked_inputs(view, *(inputs.history[name] for name in _HISTORY), *(inputs.calendar[n] for n in _CALENDAR))
