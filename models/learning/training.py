"""The one trainer behind every network: Adam on mini-batches, with an annealed rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.compiled import compiled

_WARM_UP_SHARE = 0.05
_CHECKS = 20
_PATIENCE_CHECKS = 5


@dataclass(frozen=True)
class Schedule:
    """A fixed number of steps, so that a fit costs the same however long the history is."""

    steps: int
    batch: int
    rate: float
    decay: float = 0.0


def train(
    weights: Floats,
    gradient: Callable[[Times], Floats],
    rows: Times,
    schedule: Schedule,
    random: np.random.Generator,
    held_out_error: Callable[[], float] | None = None,
) -> None:
    """Change `weights` in place. `gradient` gives that of the loss on some of `rows`, at the present weights.

    With `held_out_error`, training stops early once that error no longer falls, and the best weights are kept.
    """
    first, second = np.zeros_like(weights), np.zeros_like(weights)
    progress = (np.arange(schedule.steps) + 0.5) / schedule.steps
    rates = schedule.rate * np.minimum(progress / _WARM_UP_SHARE, np.cos(progress * np.pi / 2) ** 2)
    batches = rows[random.integers(len(rows), size=(schedule.steps, schedule.batch))]
    best, best_error, worse = weights, np.inf, 0
    for step, batch in enumerate(batches, 1):
        _adam(weights, gradient(batch), first, second, rates[step - 1], schedule.decay, step)
        if held_out_error and step % max(schedule.steps // _CHECKS, 1) == 0:
            if (error := held_out_error()) < best_error:
                best, best_error, worse = weights.copy(), error, 0
            elif (worse := worse + 1) >= _PATIENCE_CHECKS and 2 * step > schedule.steps:
                break
    weights[:] = best


@compiled
def _adam(
    weights: Floats, gradient: Floats, first: Floats, second: Floats, rate: float, decay: float, step: int
) -> None:
    """Kingma and Ba (2015), with the weight decay kept apart from the gradient."""
    pace, kept = np.float32(rate * np.sqrt(1 - 0.99**step) / (1 - 0.9**step)), np.float32(1 - rate * decay)
    for at in range(len(weights)):
        # The tiny terms keep the moments of an idle weight out of the slow subnormal range.
        first[at] += np.float32(0.1) * (gradient[at] - first[at]) + np.float32(1e-20)
        second[at] += np.float32(0.01) * (gradient[at] * gradient[at] - second[at]) + np.float32(1e-18)
        weights[at] = kept * weights[at] - pace * first[at] / np.sqrt(second[at])
