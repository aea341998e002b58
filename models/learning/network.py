"""A feed-forward network with its weights in one flat array, and the losses that it is trained on."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from data_contracts.arrays import Floats, Times
from models.learning.training import Schedule, train

# From outputs and targets to the gradient of the summed loss with respect to the outputs.
Loss = Callable[[Floats, Floats], Floats]


def squared_loss(outputs: Floats, targets: Floats) -> Floats:
    return outputs - targets


class Network:
    """`sizes` runs from the inputs to the outputs. Hidden units are tanh, or rectifiers; outputs are linear."""

    def __init__(self, sizes: Sequence[int], random: np.random.Generator, rectified: bool = False) -> None:
        self.sizes, self.rectified = list(sizes), rectified
        self.weights: Floats = np.zeros(sum((fan_in + 1) * out for fan_in, out in pairwise(sizes)), np.float32)
        for matrix, _ in self.layers():
            matrix[:] = random.normal(0, np.sqrt(1 / len(matrix)), matrix.shape)
        self.layers()[-1][0][:] *= 0.1

    def layers(self, flat: Floats | None = None) -> list[tuple[Floats, Floats]]:
        """Each layer's matrix and offsets, as views of the weights or of another array of their shape."""
        flat, layers, start = self.weights if flat is None else flat, [], 0
        for fan_in, out in pairwise(self.sizes):
            block = flat[start : start + (fan_in + 1) * out].reshape(-1, out)
            layers.append((block[:-1], block[-1]))
            start += block.size
        return layers

    def __call__(self, inputs: Floats) -> Floats:
        """In double precision, so that a row's result does not depend on how many rows come with it."""
        return self._activations(inputs.astype(float))[-1]

    def gradient(self, inputs: Floats, targets: Floats, loss: Loss = squared_loss) -> Floats:
        """Of the mean loss, by back-propagation."""
        values, slopes = self._activations(inputs), np.empty_like(self.weights)
        error = loss(values.pop(), targets) / len(inputs)
        for (matrix, _), (by_matrix, by_offset) in zip(self.layers()[::-1], self.layers(slopes)[::-1], strict=True):
            below = values.pop()
            np.matmul(below.T, error, out=by_matrix)
            error.sum(axis=0, out=by_offset)
            if values:
                error = error @ matrix.T
                error *= below > 0 if self.rectified else 1 - below * below
        return slopes

    def fit(
        self,
        inputs: Floats,
        targets: Floats,
        schedule: Schedule,
        random: np.random.Generator,
        held_out: Times | None = None,
    ) -> None:
        """By least squares. The rows in `held_out` decide when to stop, and are not trained on."""
        inputs, targets = inputs.astype(np.float32), targets.astype(np.float32).reshape(len(inputs), -1)
        rows = np.setdiff1d(np.arange(len(inputs)), [] if held_out is None else held_out)

        def held_out_error() -> float:
            return float(np.square(self._activations(inputs[held_out])[-1] - targets[held_out]).mean())

        watch = None if held_out is None or not len(held_out) else held_out_error
        train(self.weights, lambda batch: self.gradient(inputs[batch], targets[batch]), rows, schedule, random, watch)

    def _activations(self, inputs: Floats) -> list[Floats]:
        values, layers = [inputs], self.layers()
        for depth, (matrix, offsets) in enumerate(layers, 1):
            value = values[-1] @ matrix
            value += offsets
            if depth < len(layers):
                value = np.maximum(value, 0, out=value) if self.rectified else np.tanh(value, out=value)
            values.append(value)
        return values


class Scaling:
    """Brings each input to mean 0 and spread 1. A missing value becomes the mean, and an extreme one is held in."""

    def __init__(self, inputs: Floats) -> None:
        count = np.maximum(np.isfinite(inputs).sum(axis=0), 1)
        self.mean = (np.nansum(inputs, axis=0, dtype=float) / count).astype(np.float32)
        spread = np.sqrt(np.nansum(np.square(inputs - self.mean), axis=0, dtype=float) / count)
        self.factor = np.where(spread > 1e-6, 1 / np.maximum(spread, 1e-6), 0).astype(np.float32)

    def __call__(self, inputs: Floats) -> Floats:
        scaled = np.clip((inputs - self.mean) * self.factor, -6, 6)
        scaled[np.isnan(scaled)] = 0
        return np.asarray(scaled, np.float32)
