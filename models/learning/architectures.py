"""The other networks of Ramirez 2009, section 4.2: modular, generalised feed-forward and Elman."""

from collections.abc import Sequence

import numpy as np

from data_contracts.arrays import Floats, Times
from models.learning.network import Network
from models.learning.training import Schedule, train

KINDS = ("mlp", "feed_forward", "modular", "elman")


class Modular:
    """Networks side by side whose outputs add up. Like `Elman`, it takes [case, time, input] and has one output."""

    def __init__(self, shapes: Sequence[Sequence[int]], random: np.random.Generator) -> None:
        self.parts = [Network(sizes, random) for sizes in shapes]
        self.weights: Floats = np.concatenate([part.weights for part in self.parts])

    def __call__(self, inputs: Floats) -> Floats:
        flat = inputs.reshape(-1, inputs.shape[-1])
        return np.asarray(np.sum([part(flat) for part in self._parts()], axis=0)).reshape(inputs.shape[:-1])

    def gradient(self, inputs: Floats, targets: Floats) -> Floats:
        """Of half the mean squared error. A target that is NaN counts for nothing."""
        flat, errors = inputs.reshape(-1, inputs.shape[-1]), np.nan_to_num(self(inputs) - targets).reshape(-1, 1)
        return np.concatenate([part.gradient(flat, errors, lambda _, given: given) for part in self._parts()])

    def _parts(self) -> list[Network]:
        cuts = np.cumsum([len(part.weights) for part in self.parts])[:-1]
        for part, weights in zip(self.parts, np.split(self.weights, cuts), strict=True):
            part.weights = weights
        return self.parts


class Elman:
    """One hidden layer that also sees its own values of the step before."""

    def __init__(self, inputs: int, hidden: int, random: np.random.Generator) -> None:
        self.inputs, self.hidden = inputs, hidden
        self.weights: Floats = np.zeros((inputs + hidden + 2) * hidden + 1)
        from_inputs, from_context, _, to_output, _ = self._layers(self.weights)
        from_inputs[:] = random.normal(0, inputs**-0.5, from_inputs.shape)
        from_context[:] = random.normal(0, 0.3 * hidden**-0.5, from_context.shape)
        to_output[:] = random.normal(0, 0.1 * hidden**-0.5, hidden)

    def __call__(self, inputs: Floats) -> Floats:
        *_, to_output, offset = self._layers(self.weights)
        return np.asarray(self._states(inputs)[:, 1:] @ to_output + offset)

    def gradient(self, inputs: Floats, targets: Floats) -> Floats:
        """By back-propagation through time."""
        _, from_context, _, to_output, offset = self._layers(self.weights)
        states, slopes = self._states(inputs), np.empty_like(self.weights)
        errors = np.nan_to_num(states[:, 1:] @ to_output + offset - targets) / targets.size
        steepness, deltas = 1 - states[:, 1:] ** 2, errors[..., None] * to_output
        deltas[:, -1] *= steepness[:, -1]
        for time in range(inputs.shape[1] - 2, -1, -1):
            deltas[:, time] = (deltas[:, time] + deltas[:, time + 1] @ from_context.T) * steepness[:, time]
        flat = deltas.reshape(-1, self.hidden)
        found = (
            inputs.reshape(len(flat), -1).T @ flat,
            states[:, :-1].reshape(flat.shape).T @ flat,
            flat.sum(axis=0),
            errors.ravel() @ states[:, 1:].reshape(flat.shape),
            errors.sum(),
        )
        for place, slope in zip(self._layers(slopes), found, strict=True):
            place[:] = slope
        return slopes

    def _layers(self, flat: Floats) -> list[Floats]:
        block = flat[:-1].reshape(-1, self.hidden)
        return [block[: self.inputs], block[self.inputs : -2], block[-2], block[-1], flat[-1:]]

    def _states(self, inputs: Floats) -> Floats:
        from_inputs, from_context, offsets, *_ = self._layers(self.weights)
        driven, states = inputs @ from_inputs + offsets, np.zeros((len(inputs), inputs.shape[1] + 1, self.hidden))
        for time in range(inputs.shape[1]):
            states[:, time + 1] = np.tanh(driven[:, time] + states[:, time] @ from_context)
        return states


def trained_network(
    kind: str,
    hidden: int,
    inputs: Floats,
    targets: Floats,
    held_out: Times,
    schedule: Schedule,
    random: np.random.Generator,
) -> Modular | Elman:
    """On [case, time, input], with early stopping on the cases in `held_out`."""
    count, half = inputs.shape[-1], max(hidden // 2, 2)
    shapes = {
        "mlp": [[count, hidden, 1]],
        "feed_forward": [[count, hidden, 1], [count, 1]],
        "modular": [[count, half, 1], [count, half, half, 1]],
    }
    network = Elman(count, hidden, random) if kind == "elman" else Modular(shapes[kind], random)

    def held_out_error() -> float:
        return float(np.nansum((network(inputs[held_out]) - targets[held_out]) ** 2))

    def gradient(batch: Times) -> Floats:
        return network.gradient(inputs[batch], targets[batch])

    rows = np.setdiff1d(np.arange(len(inputs)), held_out)
    train(network.weights, gradient, rows, schedule, random, held_out_error if len(held_out) else None)
    return network
