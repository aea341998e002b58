"""`load_boosted` and `load_neural`: trees, or networks, that correct a linear model of past load and the calendar."""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.learning.network import Network, Scaling
from models.learning.training import Schedule, train
from models.learning.trees import Trees
from models.load.features import LoadInputs, load_inputs
from models.replay.clock import DAY
from models.replay.model import Fitted
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch

_MOST_ROWS = 30_000
_RIDGE = 4.0
_HALF_LIFE_DAYS = 730.0
_DAYS_FOR_SEASONS = 330
# What a row without weather counts, by the days that have it.
_DAYS_WITH_WEATHER, _WEIGHT_WITHOUT = (120, 300), (1.0, 0.05)
_NEAR_H = 24
_TREE_ROUNDS = 400
_TREES = {
    "objective": "huber",
    "alpha": 1.0,
    "learning_rate": 0.04,
    "num_leaves": 31,
    "min_data_in_leaf": 25,
    "feature_fraction": 0.4,
}
_NETWORKS, _HIDDEN = 2, (64, 32)
# The networks' weight decay with a year of history, where the linear model has this mean relative error.
_DECAY_AT_A_YEAR, _USUAL_ERROR = 2.0, 0.02

_Cells = tuple[np.ndarray, ...]


class _Corrected(Fitted):
    least_history_s = 21 * DAY

    def fit(self, history: TrainingBatch) -> None:
        random, inputs = np.random.default_rng(history.now // DAY), load_inputs(history)
        self.days, target = history.days, inputs.relative(history.target)
        usable = np.flatnonzero(np.isfinite(target + inputs.history["days"]))
        self.ready = len(usable) * history.config.step_s >= self.least_history_s / 2
        if not self.ready:
            return
        cells = np.unravel_index(np.sort(random.permutation(usable)[:_MOST_ROWS]), target.shape)
        weights = 0.5 ** ((history.now - history.ends[cells]) / (_HALF_LIFE_DAYS * DAY))
        weights *= _weights_by_weather(history, inputs)[cells]
        plain, crossed = self._matrices(inputs, cells)
        self.scaling = Scaling(crossed)
        scaled = self.scaling(crossed)
        # In proportion to a day's rows, since the rows of one day share their errors.
        self.level, self.line = _robust_line(scaled, target[cells], weights, _RIDGE * len(scaled) / self.days)
        linear = self.level + scaled @ self.line
        self.unit = float(max(np.abs(target[cells] - linear).mean(), 1e-4))
        self._train(np.column_stack([plain, linear]), (target[cells] - linear) / self.unit, weights, random)

    def predict(self, view: AsOfView) -> Forecast:
        if not self.ready:
            return Forecast(np.full(view.shape, np.nan))
        inputs = load_inputs(view)
        plain, crossed = self._matrices(inputs, np.nonzero(np.ones(view.shape)))
        linear = self.level + self.scaling(crossed) @ self.line
        relative = (linear + self.unit * self._correction(np.column_stack([plain, linear]))).reshape(view.shape)
        return Forecast(np.where(np.isnan(inputs.history["days"]), np.nan, inputs.in_mw(relative)))

    def _matrices(self, inputs: LoadInputs, cells: _Cells) -> tuple[Floats, Floats]:
        """The columns as they are, and with the products that a linear model needs."""
        shape = inputs.calendar["hour"].shape
        history, calendar, by_hour, changes = (
            {name: np.broadcast_to(values, shape)[cells].astype(np.float32) for name, values in part.items()}
            for part in inputs[1:]
        )
        history = {
            n: np.where(np.isnan(v), history["days"], v) if n[:-1] in ("day", "week") else v for n, v in history.items()
        }
        year = calendar.pop("day_of_year") * np.float32(2 * np.pi / 365.25) * (self.days >= _DAYS_FOR_SEASONS)
        day = calendar["hour"] * np.float32(2 * np.pi / 24)
        waves = [np.ones_like(day), *(wave(turns * day) for turns in (1, 2, 3) for wave in (np.sin, np.cos))]
        seasons = [np.sin(year), np.cos(year)]
        weekdays = [np.asarray(calendar["weekday"] == weekday, np.float32) for weekday in range(7)]
        weather = [*by_hour.values(), *changes.values()]
        plain = [*history.values(), *calendar.values(), *weather, *waves[1:], *seasons, *weekdays, year]
        special = [values for name, values in calendar.items() if "hol" in name or name in ("bridge", "year_end")]
        alike = (calendar["free"] == calendar["free_then"]) / calendar["days_back"]
        crossed = [*history.values(), *(values * alike for values in history.values())]
        crossed += [values * wave for values in (*weekdays, *special, *seasons) for wave in waves]
        crossed += [values * wave for values in (*history.values(), *by_hour.values()) for wave in waves[1:3]]
        # Beyond a day ahead, the newest known day is another weekday, and the last hours say less.
        further, near = calendar["days_back"] > 1, np.exp(-calendar["hours_ahead"] / _NEAR_H)
        crossed += [further * values * wave for values in weekdays for wave in waves[:3]]
        crossed += [near * values for values in (*history.values(), *weather)]
        return np.array(plain, np.float32).T, np.array([*crossed, *weather], np.float32).T

    def _train(self, inputs: Floats, errors: Floats, weights: Floats, random: np.random.Generator) -> None:
        raise NotImplementedError

    def _correction(self, inputs: Floats) -> Floats:
        raise NotImplementedError


def _weights_by_weather(history: TrainingBatch, inputs: LoadInputs) -> Floats:
    """Return what each row counts. Those from before the weather's archive would blur what the weather does."""
    known = history.due & np.isfinite(next(iter(inputs.weather.values()), np.nan))
    days = history.days * known.sum() / history.due.sum()
    return np.where(known, 1, np.interp(days, _DAYS_WITH_WEATHER, _WEIGHT_WITHOUT))


def _robust_line(inputs: Floats, target: Floats, weights: Floats, pull: float) -> tuple[float, Floats]:
    """Return the constant and slopes of a ridge regression, fitted again with Huber's weights on its errors."""
    rows, pulls = np.column_stack([inputs, np.ones(len(inputs), np.float32)]), [*[pull] * inputs.shape[1], 0]

    def solved(weights: Floats) -> Floats:
        roots = np.sqrt(weights).astype(np.float32)
        weighted = rows * roots[:, None]
        return np.linalg.solve(weighted.T @ weighted + np.diag(pulls), (roots * target).astype(np.float32) @ weighted)

    errors = np.abs(target - rows @ solved(weights).astype(np.float32)) + 1e-6
    robust = weights * np.minimum(errors.mean() / errors, 1)
    line = solved(robust * weights.sum() / robust.sum())
    return float(line[-1]), line[:-1]


class LoadBoosted(_Corrected):
    """Forecasts load with boosted trees.

    >>> from models.scores.example import rmse
    >>> rmse("load_boosted", "load"), rmse("climatology", "load")
    (0.04, 0.22)
    """

    def _train(self, inputs: Floats, errors: Floats, weights: Floats, random: np.random.Generator) -> None:
        self.trees = Trees(inputs.astype(np.float32), errors, _TREE_ROUNDS, _TREES, weights)

    def _correction(self, inputs: Floats) -> Floats:
        return self.trees(inputs)


class LoadNeural(_Corrected):
    """Forecasts load with neural networks.

    >>> from models.scores.example import rmse
    >>> rmse("load_neural", "load"), rmse("climatology", "load")
    (0.04, 0.22)
    """

    def _train(self, inputs: Floats, errors: Floats, weights: Floats, random: np.random.Generator) -> None:
        self.input_scaling = Scaling(inputs)
        scaled, targets = self.input_scaling(inputs), errors.astype(np.float32)[:, None]
        rows = random.choice(len(inputs), 4 * len(inputs), p=weights / weights.sum())
        # A short history or a noisy load leaves more chance patterns to learn by mistake.
        decay = _DECAY_AT_A_YEAR * (365 / self.days) ** 0.7 * self.unit / _USUAL_ERROR
        schedule = Schedule(1000, 256, 4e-3, min(decay, 30))
        self.networks = [Network([inputs.shape[1], *_HIDDEN, 1], random, rectified=True) for _ in range(_NETWORKS)]
        for network in self.networks:

            def gradient(batch: Times, network: Network = network) -> Floats:
                return network.gradient(scaled[batch], targets[batch], _huber_loss)

            train(network.weights, gradient, rows, schedule, random)

    def _correction(self, inputs: Floats) -> Floats:
        return np.asarray(np.mean([network(self.input_scaling(inputs))[:, 0] for network in self.networks], axis=0))


def _huber_loss(outputs: Floats, targets: Floats) -> Floats:
    return np.clip(outputs - targets, -1, 1)
