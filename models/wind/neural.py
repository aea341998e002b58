"""`neural`: every quantile from one small network, trained on the pinball loss.

The network gives four numbers: the place, spread, skew and tails of a distribution that is then bent onto the range
from zero to capacity. A few networks with other starts are averaged.
"""

import numpy as np
from scipy.special import ndtri

from data_contracts.arrays import Floats, Times
from models.learning.network import Network, Scaling
from models.learning.training import Schedule, train
from models.replay.results import LEVELS, Forecast
from models.uncertainty.shapes import LEVEL_WEIGHTS, bounded, unbounded
from models.wind.learned import Learned, Rows

_NETWORKS, _HIDDEN, _STEPS, _BATCH, _RATE = 2, 96, 1100, 256, 4e-3
# A year holds only some hundred weather situations, so weights decay strongly, and inputs are blurred.
_DECAY_AT_A_YEAR, _NOISE, _FRESH_NOISE = 3.8, 0.2, 0.04
_NOISE_ROWS = 4096
_CURVE_SHARE, _FIRST_SPREAD = 0.7, 0.8

_SCORES = ndtri(LEVELS).astype(np.float32)
_SHAPES = np.stack([1.5 + 0 * _SCORES, 0.75 * _SCORES, 0.45 * np.abs(_SCORES), 0.045 * _SCORES**3])
_LEVELS, _WEIGHTS = LEVELS.astype(np.float32), (LEVEL_WEIGHTS * len(LEVELS)).astype(np.float32)
# Keeps a quantile that sits at a bound from losing its gradient.
_LEAST_SLOPE = 0.02


class Neural(Learned):
    """Learns the quantiles of power with small neural networks.

    >>> from models.scores.example import rmse
    >>> rmse("neural"), rmse("climatology")
    (0.03, 0.23)
    """

    learns_quantiles = True

    def _train(self, rows: Rows, target: Floats, random: np.random.Generator) -> None:
        self.scaling = Scaling(rows.inputs)
        inputs, targets = self.scaling(rows.inputs), np.column_stack([target, _start(rows)]).astype(np.float32)
        noise = _NOISE * random.standard_normal((_NOISE_ROWS + _BATCH, inputs.shape[1]), np.float32)
        noise[:, -rows.fresh :] *= _FRESH_NOISE / _NOISE
        schedule = Schedule(_STEPS, _BATCH, _RATE, min(_DECAY_AT_A_YEAR * (365 / self.days) ** 0.7, 40))
        self.networks = [Network([inputs.shape[1], _HIDDEN, len(_SHAPES)], random, True) for _ in range(_NETWORKS)]
        for network in self.networks:

            def gradient(batch: Times, network: Network = network) -> Floats:
                blurred = inputs[batch] + noise[batch[0] % _NOISE_ROWS :][:_BATCH]
                return network.gradient(blurred, targets[batch], pinball_loss)

            train(network.weights, gradient, np.arange(len(inputs)), schedule, random)

    def _answer(self, rows: Rows) -> Forecast:
        inputs, start = self.scaling(rows.inputs), _start(rows)[:, None]
        quantiles = np.sort(_quantiles(np.mean([network(inputs) for network in self.networks], axis=0), start)[0])
        return Forecast(quantiles @ LEVEL_WEIGHTS, quantiles)


def pinball_loss(outputs: Floats, targets: Floats) -> Floats:
    """`targets` holds the measurement and the start."""
    (quantiles, logistic), measured = _quantiles(outputs, targets[:, 1:]), targets[:, :1]
    slopes = (quantiles > measured) * (1 - _LEVELS) - (quantiles < measured) * _LEVELS
    return np.asarray((slopes * (logistic * (1 - logistic) + _LEAST_SLOPE) * _WEIGHTS) @ _SHAPES.T)


def _quantiles(outputs: Floats, start: Floats) -> tuple[Floats, Floats]:
    return bounded(outputs @ _SHAPES + start + _FIRST_SPREAD * _SCORES)


def _start(rows: Rows) -> Floats:
    return unbounded(rows.curve + rows.carry) - (1 - _CURVE_SHARE) * unbounded(rows.curve)
