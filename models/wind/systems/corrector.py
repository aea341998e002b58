"""`corrector`: 25-13-13-13-1 networks that improve another forecast (Katsigiannis 2006, section 2).

There is one for each hour of lead and each of two power classes. Its inputs are the 24 hours of the base forecast
around that lead, and the hour of the day. Errors on the days held out of training give its quantiles, and so its
85% interval.
"""

import numpy as np

from data_contracts.arrays import Floats
from models.learning.network import Network
from models.learning.references import whole_forecast
from models.learning.training import Schedule
from models.learning.tunable import held_out_issues
from models.replay.clock import DAY, HOUR
from models.replay.model import Fitted
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView, TrainingBatch

_SIZES = (25, 13, 13, 13, 1)
_SCHEDULE = Schedule(steps=60, batch=128, rate=0.01, decay=3.0)
# A network also trains on the leads this near its own; one lead alone has too few cases.
_POOLED_H = 3
_LEAST_CASES = 40
_ERROR_UNIT = 0.2


class Corrector(Fitted):
    """Corrects another model's forecast with a network.

    >>> from models.scores.example import rmse
    >>> rmse("corrector"), rmse("climatology")
    (0.04, 0.23)
    """

    history_s = 365 * DAY
    least_history_s = 21 * DAY

    def fit(self, history: TrainingBatch) -> None:
        random, base = np.random.default_rng(history.now // DAY), self._base(history)
        own = history.forecast(self.config.project.forecast.corrector_base).mean
        usable = history.due & np.isfinite(own)
        self.threshold = float(np.median(base[usable])) if usable.any() else 0.0
        inputs, errors, held = _inputs(history, base), history.target - base, held_out_issues(history)[:, None]
        hours = self._hours()
        self.networks: dict[tuple[int, int], Network] = {}
        self.errors: dict[tuple[int, int], Floats] = {}
        for hour, high in np.ndindex(hours[-1] + 1, 2):
            # The first hours differ much from each other, so they pool less.
            cases = usable & (np.abs(hours - hour) <= min(_POOLED_H, hour)) & ((base > self.threshold) == high)
            checks = np.flatnonzero(np.broadcast_to(held, cases.shape)[cases])
            if min(cases.sum() - len(checks), 4 * len(checks)) >= _LEAST_CASES:
                network = self.networks[hour, high] = Network(_SIZES, random)
                network.fit(inputs[cases], errors[cases] / _ERROR_UNIT, _SCHEDULE, random, checks)
                left = errors[cases][checks] - _ERROR_UNIT * network(inputs[cases][checks])[:, 0]
                self.errors[hour, high] = np.quantile(left, LEVELS)

    def predict(self, view: AsOfView) -> Forecast:
        base, hours = self._base(view), self._hours()
        inputs, mean, quantiles = _inputs(view, base), base.copy(), np.full((*view.shape, len(LEVELS)), np.nan)
        for (hour, high), network in self.networks.items():
            cases = (hours == hour) & ((base > self.threshold) == high)
            mean[cases] += _ERROR_UNIT * network(inputs[cases])[:, 0]
            quantiles[cases] = mean[cases][:, None] + self.errors[hour, high]
        return Forecast(np.clip(mean, 0, 1), np.clip(quantiles, 0, 1))

    def _base(self, view: AsOfView) -> Floats:
        return whole_forecast(view, self.config.project.forecast.corrector_base).mean.astype(float)

    def _hours(self) -> np.ndarray:
        return (self.config.leads_s - 1) // HOUR


def _inputs(view: AsOfView, base: Floats) -> Floats:
    around = np.arange(view.config.leads)[:, None] + np.arange(-12, 12) * view.config.steps(1)
    trajectory = 2 * base[:, np.clip(around, 0, view.config.leads - 1)] - 0.7
    return np.concatenate([trajectory, (view.ends % DAY / DAY * 2 - 1)[..., None]], axis=-1, dtype=np.float32)
