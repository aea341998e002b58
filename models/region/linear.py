"""`upscale_linear`: a region's power as a regression on its reference farms' forecasts (Nielsen 2006, section 8.2).

The cross products are kept, so the regression is solved for whichever references are live at an issue. What the last
measurement of the region shows of the error is then carried forward, by a share that is fitted for each lead.
"""

import numpy as np

from data_contracts.arrays import Floats
from models.region.references import References
from models.replay.clock import DAY
from models.replay.model import Fitted
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch

_HALF_LIFE_DAYS = 120.0
_RIDGE = 1e-4


class LinearUpscaling(Fitted):
    """Regresses a region's power on its reference farms' forecasts.

    >>> from models.scores.example import rmse
    >>> rmse("upscale_linear", "region"), rmse("climatology", "region")
    (0.05, 0.23)
    """

    history_s = 365 * DAY
    least_history_s = 10 * DAY

    def fit(self, history: TrainingBatch) -> None:
        self.references = References(history)
        forecasts, ones = self.references.forecasts(history), np.ones((*history.shape, 1))
        rows = np.concatenate([forecasts, ones, history.target[..., None]], axis=-1)[history.due]
        weights = 0.5 ** ((history.now - history.ends[history.due]) / (_HALF_LIFE_DAYS * DAY))
        self.products = rows.T @ (rows * weights[:, None]) / weights.sum()
        self.carried = carried_shares(history, self._regressed(history))

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(with_last_error(view, self._regressed(view), self.carried))

    def weights(self, active: np.ndarray) -> Floats:
        """Of each farm, zero for those that are not active, and last the constant."""
        used, weights = np.flatnonzero(np.append(active, True)), np.zeros(len(active) + 1)
        square = self.products[np.ix_(used, used)] + _RIDGE * np.eye(len(used))
        weights[used] = np.linalg.solve(square, self.products[used, -1])
        return weights

    def _regressed(self, view: AsOfView) -> Floats:
        kinds, kind = np.unique(self.references.active(view), axis=0, return_inverse=True)
        weights = np.array([self.weights(active) for active in kinds])[kind.ravel()]
        return np.asarray((self.references.forecasts(view) * weights[:, None, :-1]).sum(axis=-1) + weights[:, -1:])


def carried_shares(history: TrainingBatch, forecast: Floats) -> Floats:
    """By steps from the last measurement, how much of the error at that measurement is still there."""
    steps, last_error = _last_error(history, forecast)
    known, size = history.due & np.isfinite(forecast), history.config.leads + 1
    products = np.bincount(steps[known], (last_error * (history.target - forecast))[known], size)
    return np.append(np.clip(products / (np.bincount(steps[known], last_error[known] ** 2, size) + 0.02), 0, 1)[:-1], 0)


def with_last_error(view: AsOfView, forecast: Floats, carried: Floats) -> Floats:
    steps, last_error = _last_error(view, forecast)
    return np.asarray(forecast + carried[steps] * last_error)


def _last_error(view: AsOfView, forecast: Floats) -> tuple[np.ndarray, Floats]:
    steps = np.minimum(view.distance_steps(), view.config.leads).astype(int)
    return steps, np.broadcast_to(np.nan_to_num(view.latest() - forecast[:, :1]), view.shape)
