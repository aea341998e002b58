"""Choosing reference farms on out-of-sample error (Nielsen 2006, section 8.1).

Farms are added one at a time, each time the one that most lowers the error on blocks of time that the regression has
not seen. Everything is worked out from cross products, so a step costs little however long the history is.
"""

from typing import NamedTuple

import numpy as np

from models.replay.model import Floats

MOST_REFERENCES = 12
_BLOCKS = 6
_RIDGE = 1e-4
# A reference must earn its keep: more are taken only while the error is this far above the least.
_TOLERANCE = 0.003


class Ranking(NamedTuple):
    """Candidates in the order of their choice, and the out-of-sample RMSE with the first 1, 2, ... of them."""

    order: list[int]
    errors: list[float]

    @property
    def chosen(self) -> list[int]:
        enough = np.flatnonzero(np.array(self.errors) <= min(self.errors) * (1 + _TOLERANCE))[0]
        return self.order[: enough + 1]


def rank_references(forecasts: Floats, target: Floats, most: int = MOST_REFERENCES) -> Ranking:
    """`forecasts` is [case, candidate] and `target` [case], in order of time and without NaN."""
    blocks = []
    for cases in np.array_split(np.arange(len(target)), _BLOCKS):
        rows = np.column_stack([forecasts[cases], np.ones(len(cases)), target[cases]]).astype(float)
        blocks.append(rows.T @ rows)
    held_out = np.array(blocks)
    trained = held_out.sum(axis=0) - held_out
    ranking, count = Ranking([], []), forecasts.shape[1]
    for size in range(1, min(most, count) + 1):
        others = np.setdiff1d(np.arange(count), ranking.order)
        sets = np.column_stack([np.tile([count, *ranking.order], (len(others), 1)), others]).astype(int)
        square = (slice(None), sets[:, :, None], sets[:, None, :])
        weights = np.linalg.solve(trained[square] + _RIDGE * len(target) * np.eye(size + 1), trained[:, sets, -1:])
        errors = weights.swapaxes(-1, -2) @ (held_out[square] @ weights - 2 * held_out[:, sets, -1:])
        errors = errors[..., 0, 0].sum(axis=0) + held_out[:, -1, -1].sum()
        ranking.order.append(int(others[errors.argmin()]))
        ranking.errors.append(float(np.sqrt(max(errors.min(), 0) / len(target))))
    return ranking
