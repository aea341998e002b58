"""`neural`: every quantile from one small network, trained on the pinball loss.

The network gives four numbers: the place, spread, skew and tails of a distribution that is then bent onto the range
from zero to capacity. A few networks with other starts are averaged.
"""

from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from data_contracts.arrays import Floats, Times
from models.learning.network import Network, Scaling
from models.learning.training import Schedule, train
from models.replay.compiled import inlined, vectorised
from models.replay.results import LEVELS, Forecast
from models.uncertainty.shapes import BELOW_ZERO, LEVEL_WEIGHTS, STRETCH, bounded, unbounded
from models.wind.features import Recipe, RelativeRecipe
from models.wind.learned import Learned, Rows

_NETWORKS, _HIDDEN, _BATCH, _RATE = 2, 48, 256, 4e-3
# The training steps, by days of history.
_STEPS = (45, 365, 900), (500, 900, 1500)
# A year holds only some hundred weather situations, so weights decay strongly, and inputs are blurred.
_DECAY_AT_A_YEAR, _NOISE, _FRESH_NOISE = 6.0, 0.2, 0.04
_NOISE_ROWS = 4096
_CURVE_SHARE, _FIRST_SPREAD = 0.7, 0.8

_SCORES = ndtri(LEVELS).astype(np.float32)
_SHAPES = np.stack([1.5 + 0 * _SCORES, 0.75 * _SCORES, 0.45 * np.abs(_SCORES), 0.045 * _SCORES**3])
_LEVELS, _WEIGHTS = LEVELS.astype(np.float32), (LEVEL_WEIGHTS * len(LEVELS)).astype(np.float32)
_FIRST_SCORES, _STRETCH, _BELOW_ZERO = _FIRST_SPREAD * _SCORES, np.float32(STRETCH), np.float32(BELOW_ZERO)
# Keeps a quantile that sits at a bound from losing its gradient.
_LEAST_SLOPE = 0.02


class Neural(Learned):
    """Learns the quantiles of power with small neural networks.

    >>> from models.scores.example import rmse
    >>> rmse("neural"), rmse("climatology")
    (0.04, 0.23)
    """

    recipe_class: ClassVar[type[Recipe]] = RelativeRecipe
    learns_quantiles = True

    def _train(self, rows: Rows, target: Floats, random: np.random.Generator) -> None:
        self.scaling = Scaling(rows.inputs)
        inputs, targets = self.scaling(rows.inputs), np.column_stack([target, _start(rows)]).astype(np.float32)
        noise = _NOISE * random.standard_normal((_NOISE_ROWS + _BATCH, inputs.shape[1]), np.float32)
        noise[:, -rows.fresh :] *= _FRESH_NOISE / _NOISE
        steps = int(np.interp(self.days, *_STEPS))
        schedule = Schedule(steps, _BATCH, _RATE, min(_DECAY_AT_A_YEAR * (365 / self.days) ** 0.5, 40))
        self.networks = [Network([inputs.shape[1], _HIDDEN, len(_SHAPES)], random, True) for _ in range(_NETWORKS)]
        for network in self.networks:
            gradient = partial(pinball_gradient, network.weights, inputs, noise, targets, _LEAST_SLOPE)
            train(network.weights, gradient, np.arange(len(inputs)), schedule, random)

    def _answer(self, rows: Rows) -> Forecast:
        inputs, start = self.scaling(rows.inputs), _start(rows)[:, None]
        quantiles = np.sort(_quantiles(np.mean([network(inputs) for network in self.networks], axis=0), start))
        return Forecast(quantiles @ LEVEL_WEIGHTS, quantiles)


@vectorised
def pinball_gradient(
    weights: Floats, inputs: Floats, noise: Floats, targets: Floats, least_slope: float, batch: Times
) -> Floats:
    """Return the gradient of the mean pinball loss of some rows, for a network with one layer of rectifiers.

    `targets` holds the measurement and the start. A fit spends most of its time here, so it is one kernel.
    """
    count, width, shapes = len(batch), inputs.shape[1] + 1, len(_SHAPES)
    size = (len(weights) - shapes) // (width + shapes)
    first, second = weights[: width * size].reshape(width, size), weights[width * size :].reshape(size + 1, shapes)
    blurred, skipped = np.ones((count, width), np.float32), batch[0] % (len(noise) - count + 1)
    for row in range(count):
        own, blur, out = inputs[batch[row]], noise[skipped + row], blurred[row]
        for at in range(width - 1):
            out[at] = own[at] + blur[at]
    hidden = np.maximum(blurred @ first, np.float32(0))
    slopes = (hidden @ second[:-1]) @ _SHAPES
    common = second[-1] @ _SHAPES + _FIRST_SCORES
    for row in range(count):
        _pinball_slopes(slopes[row], common, targets[batch[row], 1], targets[batch[row], 0], np.float32(least_slope))
    errors = slopes @ _SHAPES.T / np.float32(count)
    behind = errors @ second[:-1].T * (hidden > 0)
    return np.concatenate(((blurred.T @ behind).ravel(), (hidden.T @ errors).ravel(), errors.sum(axis=0)))


@inlined
def _pinball_slopes(values: Floats, common: Floats, start: float, measured: float, least_slope: float) -> None:
    """Replace each level's unbounded value by the slope of its loss."""
    one, half = np.float32(1), np.float32(0.5)
    for level in range(len(values)):
        # Lambert's continued fraction for tanh, which the processor can do for many levels at once.
        x = min(max(half * (values[level] + common[level] + start), np.float32(-3.6)), np.float32(3.6))
        square = x * x
        above, below = (square + np.float32(105)) * square, (np.float32(15) * square + np.float32(420)) * square
        logistic = half + half * x * (above + np.float32(945)) / (below + np.float32(945))
        quantile = min(max(logistic * _STRETCH - _BELOW_ZERO, np.float32(0)), one)
        side = (
            np.float32(quantile > measured) * (one - _LEVELS[level]) - np.float32(quantile < measured) * _LEVELS[level]
        )
        values[level] = side * (logistic * (one - logistic) + least_slope) * _WEIGHTS[level]


def _quantiles(outputs: Floats, start: Floats) -> Floats:
    return bounded(outputs @ _SHAPES + start + _FIRST_SCORES)[0]


def _start(rows: Rows) -> Floats:
    return unbounded(rows.curve + rows.carry) - (1 - _CURVE_SHARE) * unbounded(rows.curve)
