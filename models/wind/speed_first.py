"""`speed_first`: the anemometer's speed is forecast, and its distribution goes through the farm's measured curve.

Speed is a cleaner thing to learn than power: it does not saturate, and turbines that stand still do not lower it.
"""

import numpy as np
from scipy.special import ndtri

from data_contracts.arrays import Floats
from models.learning.network import Network, Scaling
from models.learning.training import Schedule
from models.learning.trees import Trees
from models.replay.clock import DAY
from models.replay.model import Fitted
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.uncertainty.shapes import LEVEL_WEIGHTS
from models.weather.trajectory import smoothed_ahead
from models.wind.features import FarmRecipe, PlainCurve, closeness

_ROUNDS, _MOST_ROWS = 200, 20_000
_SETTINGS = {"objective": "l2", "learning_rate": 0.05, "num_leaves": 16, "feature_fraction": 0.25}
_LEAST_HOURS_A_LEAF = 30
_HIDDEN, _STEPS, _DECAY_AT_A_YEAR = 48, 500, 3.0
# Errors on new days are about a third larger than on those that were learned.
_UNSEEN_WIDENING = 1.33
# Trees start from this much of the filtered speed, which follows an anemometer that drifts between two fits.
_FILTERED_SHARE = 0.5


class LearnedSpeed(Fitted):
    """The measured speed in m/s, by trees and a network, with errors that grow with it. It needs an anemometer.

    >>> from models.scores.example import wind_rmse_ms
    >>> wind_rmse_ms("learned_speed"), wind_rmse_ms("speed_ar")
    (0.4, 1.3)
    """

    least_history_s = 10 * DAY

    def fit(self, history: TrainingBatch) -> None:
        self.recipe, speed = FarmRecipe(history), history.answers("wind_speed_ms")
        columns, start = self._columns(history)
        usable = np.flatnonzero(np.isfinite(speed + start))
        hours = len(np.unique(history.ends.ravel()[usable])) * history.config.step_s / 3600
        self.trees: Trees | None = None
        if hours * 3600 >= self.least_history_s:
            chosen = np.sort(np.random.default_rng(history.now // DAY).permutation(usable)[:_MOST_ROWS])
            cells = np.unravel_index(chosen, speed.shape)
            inputs = np.stack([column[cells] for column in columns], -1, dtype=np.float32)
            target = (speed - start)[cells]
            least = round(_LEAST_HOURS_A_LEAF * max(len(target) / hours, 1))
            self.trees = Trees(inputs, target, _ROUNDS, _SETTINGS | {"min_data_in_leaf": least})
            self._fit_network(inputs, target, hours, np.random.default_rng(history.now // DAY))
            some = slice(None, None, 1 + len(target) // 2000)
            variance = np.mean((self._answer(inputs[some]) - target[some]) ** 2)
            self.variance_per_ms = float(_UNSEEN_WIDENING**2 * variance / max(speed[cells].mean(), 1))

    def predict(self, view: AsOfView) -> Forecast:
        if self.trees is None:
            return Forecast(np.full(view.shape, np.nan))
        columns, start = self._columns(view)
        speed = self._answer(np.stack(columns, -1, dtype=np.float32).reshape(-1, len(columns))).reshape(view.shape)
        speed = np.maximum(smoothed_ahead(self.config, start + speed), 0)[..., None]
        return Forecast(speed[..., 0], np.maximum(speed + np.sqrt(self.variance_per_ms * speed) * ndtri(LEVELS), 0))

    def _fit_network(self, inputs: Floats, target: Floats, hours: float, random: np.random.Generator) -> None:
        self.scaling, self.centre, self.spread = Scaling(inputs), float(target.mean()), float(target.std() + 1e-6)
        self.network = Network([inputs.shape[1], _HIDDEN, 1], random, rectified=True)
        schedule = Schedule(_STEPS, 256, 4e-3, _DECAY_AT_A_YEAR * (365 * 24 / hours) ** 0.5)
        self.network.fit(self.scaling(inputs), (target - self.centre) / self.spread, schedule, random)

    def _answer(self, inputs: Floats) -> Floats:
        assert self.trees
        return (self.trees(inputs) + self.centre + self.spread * self.network(self.scaling(inputs))[:, 0]) / 2

    def _columns(self, view: AsOfView) -> tuple[list[Floats], Floats]:
        """Return the inputs as [issue, lead], and the speed that the trees add to; NaN with too little to go on."""
        found = self.recipe.inputs(view)
        filtered = view.forecast("anemometer_kalman").mean
        last = np.nan_to_num(closeness(view, 3) * (view.latest(1, "wind_speed_ms") - filtered[:, :1]))
        columns = [*found.columns.values(), *found.fresh.values(), last]
        return [np.broadcast_to(column, view.shape) for column in columns], _FILTERED_SHARE * filtered + 0 * found.curve


class SpeedFirst(Fitted):
    """The mean of the farm's measured power curve over the distribution of `learned_speed`.

    >>> from models.scores.example import rmse
    >>> rmse("speed_first", "mast"), rmse("climatology", "mast")
    (0.04, 0.23)
    """

    least_history_s = LearnedSpeed.least_history_s

    def fit(self, history: TrainingBatch) -> None:
        self.curve = PlainCurve(history.answers("wind_speed_ms"), history.target)

    def predict(self, view: AsOfView) -> Forecast:
        mean, quantiles = view.forecast("learned_speed")
        return Forecast(mean if quantiles is None else self.curve(quantiles) @ LEVEL_WEIGHTS + 0 * mean)
