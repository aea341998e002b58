"""`boosted`: gradient-boosted trees for the mean. Its quantiles come from its errors, so it costs one fit."""

import numpy as np

from data_contracts.arrays import Floats
from models.learning.trees import Trees
from models.replay.results import Forecast
from models.wind.learned import Learned, Rows

# The rounds, by days of history.
_ROUNDS = (45, 365, 900), (130, 200, 300)
# Huber's loss keeps a stop that no flag caught from bending the trees.
_SETTINGS = {
    "objective": "huber",
    "alpha": 0.2,
    "learning_rate": 0.06,
    "num_leaves": 40,
    "feature_fraction": 0.16,
    "bin_construct_sample_cnt": 2500,
}
# An hour gives several rows, one for each issue that forecast it.
_LEAST_HOURS_A_LEAF = 20
# Trees start from this much of the power curve. With all of it, they could not undo its noise.
_CURVE_SHARE = 0.5


class Boosted(Learned):
    """Corrects a power curve with gradient-boosted trees.

    >>> from models.scores.example import rmse
    >>> rmse("boosted"), rmse("climatology")
    (0.04, 0.23)
    """

    def _train(self, rows: Rows, target: Floats, random: np.random.Generator) -> None:
        least = round(_LEAST_HOURS_A_LEAF * max(len(target) / (24 * self.days), 1))
        rounds = int(np.interp(self.days, *_ROUNDS))
        self.trees = Trees(rows.inputs, target - _start(rows), rounds, _SETTINGS | {"min_data_in_leaf": least})

    def _answer(self, rows: Rows) -> Forecast:
        return Forecast(_start(rows) + self.trees(rows.inputs))


def _start(rows: Rows) -> Floats:
    return _CURVE_SHARE * rows.curve + rows.carry
