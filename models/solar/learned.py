"""`solar_neural` and `solar_boosted`: quantiles that are learned on top of the physical member.

Both learn the clear-sky index, which looks alike in every season. An error counts in proportion to the clear sky, as
it does in MW. Night is left out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from data_contracts.arrays import Floats, Times
from models.learning.network import Network, Scaling
from models.learning.training import Schedule, train
from models.learning.trees import Trees
from models.replay.clock import DAY
from models.replay.model import Fitted
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.solar import sky
from models.solar.features import weather_features
from models.solar.physical import Physical
from models.uncertainty.classes import TWILIGHT_SHARE
from models.uncertainty.shapes import LEVEL_WEIGHTS

_MOST_ROWS, _FEWEST_ROWS = 20_000, 50
# These issues are learned without their measurements, so that a model knows what to do when those are late.
_BLINDED_SHARE = 0.6
# With so many days of history, a model counts as much as the physical one.
_HALF_TRUST_DAYS = 12.0
# A learner starts from this much of the physical forecast. With all of it, it could not undo its noise.
_PHYSICAL_SHARE = 0.6
_SLOW_ERROR_H = 12.0

_NETWORKS, _HIDDEN, _BATCH, _RATE, _NOISE, _NOISE_ROWS = 2, 96, 128, 6e-3, 0.12, 4096
# By days of history: a network's steps and the decay of its weights, and the trees' rounds.
_DAYS, _STEPS, _DECAYS, _ROUNDS = (10, 60, 365, 900), (200, 400, 900, 1400), (16, 6, 2, 1), (30, 80, 180, 260)
_NETWORK_LEVELS = np.array([0.001, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.999])
_TREE_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_TREES = {"objective": "quantile", "learning_rate": 0.06, "num_leaves": 14, "feature_fraction": 0.3, "lambda_l2": 0}
_LEAST_HOURS_A_LEAF, _DAYLIGHT_H = 20, 12


class _Rows(NamedTuple):
    """`scale` is what an index of 1 is, as a share of capacity. `guess` is the physical forecast's index."""

    inputs: Floats
    scale: Floats
    guess: Floats


class _Learned(Fitted):
    least_history_s = 10 * DAY
    learns_quantiles = True

    def fit(self, history: TrainingBatch) -> None:
        physical, random = history.fitted("solar_physical"), np.random.default_rng(history.now // DAY)
        self.days, self.ready = history.days, False
        if not isinstance(physical, Physical) or physical.plant.position is None or not self.config.sources:
            return
        self.physical = physical
        rows, is_day = self._rows(history, random.random((len(history.issues), 1)) >= _BLINDED_SHARE)
        usable = np.flatnonzero(np.isfinite(history.target + rows.guess) & is_day)
        self.ready = len(usable) >= _FEWEST_ROWS
        if self.ready:
            cells = np.unravel_index(np.sort(random.permutation(usable)[:_MOST_ROWS]), history.shape)
            rows = _Rows(*(each[cells] for each in rows))
            self._train(rows, history.target[cells] / rows.scale - _PHYSICAL_SHARE * rows.guess, random)

    def predict(self, view: AsOfView) -> Forecast:
        if not self.ready:
            return Forecast(np.full(view.shape, np.nan))
        rows, is_day = self._rows(view, np.array(True))
        cells, limit = is_day & np.isfinite(rows.guess), self.physical.plant.panels.limit
        inputs, scale, guess = (each[cells] for each in rows)
        index = np.sort(self._answer(inputs)) + _PHYSICAL_SHARE * guess[:, None]
        doubt = _HALF_TRUST_DAYS**2 / (self.days**2 + _HALF_TRUST_DAYS**2)
        index += doubt * (guess - (index * LEVEL_WEIGHTS).sum(axis=1))[:, None]
        quantiles = np.where(is_day, np.nan, 0.0)[..., None].repeat(len(LEVELS), axis=-1)
        quantiles[cells] = np.clip(index * scale[:, None], 0, limit)
        return Forecast((quantiles * LEVEL_WEIGHTS).sum(axis=-1), quantiles)

    def _rows(self, view: AsOfView, seeing: np.ndarray) -> tuple[_Rows, np.ndarray]:
        """Return [issue, lead, ...] of each, and which intervals have daylight."""
        first = self.physical.first_guess(view)
        power, clear = sky.inner(view, first.power), sky.inner(view, first.clear)
        scale, slow = clear + TWILIGHT_SHARE, np.exp(-self.config.leads_h / _SLOW_ERROR_H)
        fresh = [seeing * each for each in (first.carry / scale, first.error * slow, first.pull)]
        own = np.stack([clear, power / scale, *fresh], axis=-1, dtype=np.float32)
        inputs = np.concatenate([view.cached(weather_features, self.physical.plant.position), own], axis=-1)
        return _Rows(inputs, scale, power / scale + fresh[0]), clear > 0

    def _train(self, rows: _Rows, target: Floats, random: np.random.Generator) -> None:
        raise NotImplementedError

    def _answer(self, inputs: Floats) -> Floats:
        """[row, level]"""
        raise NotImplementedError


class SolarNeural(_Learned):
    """Learns the quantiles with small neural networks, on the pinball loss.

    >>> from models.scores.example import rmse
    >>> rmse("solar_neural", "solar"), rmse("climatology", "solar")
    (0.02, 0.09)
    """

    def _train(self, rows: _Rows, target: Floats, random: np.random.Generator) -> None:
        self.scaling = Scaling(rows.inputs)
        # Each row is drawn as often as its weight says.
        weights = np.cumsum(rows.scale + TWILIGHT_SHARE)
        drawn = np.searchsorted(weights, np.linspace(0, weights[-1], 2 * _MOST_ROWS, endpoint=False))
        self.usual = np.quantile(target[drawn], LEVELS)
        inputs, errors = self.scaling(rows.inputs), (target[:, None] - self.usual).astype(np.float32)
        noise = _NOISE * random.standard_normal((_NOISE_ROWS + _BATCH, inputs.shape[1]), np.float32)
        between, levels, shares = (
            each.astype(np.float32) for each in (_spread(_NETWORK_LEVELS), LEVELS, LEVEL_WEIGHTS)
        )
        back = between.T * (len(LEVELS) * shares[:, None])

        def pinball(outputs: Floats, wanted: Floats) -> Floats:
            return np.asarray(((outputs @ between > wanted) - levels) @ back)

        steps, decay = (np.interp(self.days, _DAYS, each) for each in (_STEPS, _DECAYS))
        self.networks = [Network([inputs.shape[1], _HIDDEN, len(between)], random, True) for _ in range(_NETWORKS)]
        for network in self.networks:

            def gradient(batch: Times, network: Network = network) -> Floats:
                blur = noise[batch[0] % _NOISE_ROWS :][:_BATCH]
                return network.gradient(inputs[batch] + blur, errors[batch], pinball)

            train(network.weights, gradient, drawn, Schedule(int(steps), _BATCH, _RATE, float(decay)), random)

    def _answer(self, inputs: Floats) -> Floats:
        outputs = np.mean([network(self.scaling(inputs)) for network in self.networks], axis=0)
        return np.asarray(outputs @ _spread(_NETWORK_LEVELS) + self.usual)


class SolarBoosted(_Learned):
    """Learns five quantiles with gradient-boosted trees, and the others from those.

    >>> from models.scores.example import rmse
    >>> rmse("solar_boosted", "solar"), rmse("climatology", "solar")
    (0.03, 0.09)
    """

    def _train(self, rows: _Rows, target: Floats, random: np.random.Generator) -> None:
        # An hour gives several rows, one for each issue that forecast it.
        least = round(_LEAST_HOURS_A_LEAF * max(len(target) / (_DAYLIGHT_H * self.days), 1))
        rounds, settings = int(np.interp(self.days, _DAYS, _ROUNDS)), _TREES | {"min_data_in_leaf": least}
        self.trees = [Trees(rows.inputs, target, rounds, settings | {"alpha": at}, rows.scale) for at in _TREE_LEVELS]

    def _answer(self, inputs: Floats) -> Floats:
        return np.asarray(np.sort(np.column_stack([trees(inputs) for trees in self.trees])) @ _spread(_TREE_LEVELS))


def _spread(levels: Floats) -> Floats:
    """The matrix from quantiles at some levels to those at `LEVELS`, straight in normal scores, also beyond them."""
    known, wanted = ndtri(levels), ndtri(LEVELS)
    below = (np.searchsorted(known, wanted) - 1).clip(0, len(known) - 2)
    share, matrix = (wanted - known[below]) / np.diff(known)[below], np.zeros((len(known), len(wanted)))
    matrix[below, np.arange(len(wanted))], matrix[below + 1, np.arange(len(wanted))] = 1 - share, share
    return matrix
