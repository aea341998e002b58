"""`forecas`: a network assembles the turbines' curves and an autoregression, knowing their last three days' errors.

Ramirez 2009, section 3. It is trained on what the two branches gave out of sample.
"""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.learning.fuzzy_member import stacked_inputs
from models.learning.network import Network, Scaling
from models.learning.references import whole_forecast
from models.learning.training import Schedule, train
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.model import Adaptive, Fitted, Windowed
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.wind.features import closeness

_BRANCHES = ("turbine_curves", "lead_regression")
_HIDDEN = 9
_SCHEDULE = Schedule(steps=600, batch=256, rate=0.02, decay=0.5)
# Inputs that say less are scaled down, so that the decay keeps the network from fitting their noise.
_BLUNTING = np.array([0.3, 0.3, 0.15, 0.15, 1.0], np.float32)
_ERRORS_OF_S = 3 * DAY


class Forecas(Fitted):
    """Weights turbine curves against an autoregression with a network.

    >>> from models.scores.example import rmse
    >>> rmse("forecas"), rmse("climatology")
    (0.05, 0.23)
    """

    history_s = 240 * DAY
    least_history_s = 14 * DAY

    def fit(self, history: TrainingBatch) -> None:
        random, inputs = np.random.default_rng(history.now // DAY), _inputs(history)[history.due]
        self.scaling, self.network = Scaling(inputs), Network([inputs.shape[1], _HIDDEN, 1], random)
        scaled = self.scaling(inputs)
        apart = np.column_stack([inputs[:, 1] - inputs[:, 0], history.target[history.due] - inputs[:, 0]])

        def gradient(batch: Times) -> Floats:
            return self.network.gradient(scaled[batch] * _BLUNTING, apart[batch].astype(np.float32), _weighting_loss)

        train(self.network.weights, gradient, np.arange(len(inputs)), _SCHEDULE, random)

    def predict(self, view: AsOfView) -> Forecast:
        inputs = _inputs(view)
        weight = np.clip(self.network(self.scaling(inputs) * _BLUNTING)[..., 0], 0, 1)
        return Forecast(inputs[..., 0] + weight * (inputs[..., 1] - inputs[..., 0]))


class LeadRegression(Adaptive):
    """AR(k): for each distance from the last measurement, a straight line from that to the power.

    >>> from models.scores.example import rmse
    >>> rmse("lead_regression"), rmse("climatology")
    (0.15, 0.23)
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        # The count, and the sums of x, y, x^2 and xy; at first those of a few cases with y = x.
        self.sums = np.tile([[3.0], [1.0], [1.0], [0.6], [0.6]], config.leads + 1)

    def learn(self, batch: TrainingBatch) -> None:
        last = np.broadcast_to(batch.latest(), batch.shape)
        known = np.isfinite(last + batch.target)
        x, y, steps = last[known], batch.target[known], _steps(batch)[known]
        self.sums += [np.bincount(steps, each, self.sums.shape[1]) for each in (None, x, y, x * x, x * y)]

    def predict(self, view: AsOfView) -> Forecast:
        x, y, xx, xy = (self.sums[1:] / self.sums[0])[:, _steps(view)]
        return Forecast(y + (xy - x * y) / (xx - x * x) * np.nan_to_num(view.latest() - x))


class LastDaysError(Windowed):
    """By lead, the mean absolute error of the stage that is its argument, over the last three days measured.

    >>> from models.scores.example import view
    >>> round(float(view().forecast("last_days_error:wppt").mean.mean()), 2)
    0.04
    """

    weeks = 3

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.issues = np.zeros(self.memory_s // config.cadence_s, np.int64)
        self.errors = np.full((len(self.issues), config.leads), np.nan)

    def learn(self, batch: TrainingBatch) -> None:
        recent = batch.issues > batch.now - self.memory_s
        issues, errors = (
            batch.issues[recent],
            np.abs(batch.target - whole_forecast(batch, self.argument).mean)[recent],
        )
        slots = issues // self.config.cadence_s % len(self.issues)
        kept = np.where((self.issues[slots] == issues)[:, None], self.errors[slots], np.nan)
        self.issues[slots], self.errors[slots] = issues, np.where(np.isnan(errors), kept, errors)

    def predict(self, view: AsOfView) -> Forecast:
        since = view.issues[0] - view.issues[0] % self.config.cadence_s - self.config.delay_s - _ERRORS_OF_S
        counted = (self.issues[:, None] + self.config.leads_s > since) & np.isfinite(self.errors)
        mean = np.where(counted, self.errors, 0).sum(axis=0) / np.where(
            counted.any(axis=0), counted.sum(axis=0), np.nan
        )
        return Forecast(np.tile(mean, (len(view.issues), 1)))


def _weighting_loss(weights: Floats, apart: Floats) -> Floats:
    """The output is the autoregression's weight. `apart` is how far it and the measurement are from the curves."""
    return (weights * apart[:, :1] - apart[:, 1:]) * apart[:, :1]


def _inputs(view: AsOfView) -> Floats:
    means = [whole_forecast(view, stage).mean for stage in _BRANCHES]
    errors = [view.forecast(f"last_days_error:{stage}").mean for stage in _BRANCHES]
    return stacked_inputs(view, *means, *errors, closeness(view, 4))


def _steps(view: AsOfView) -> np.ndarray:
    return np.minimum(view.distance_steps(), view.config.leads).astype(int)
