"""What the machine-learned members share: their training rows, and a smooth start from the first guess."""

from typing import ClassVar, NamedTuple

import numpy as np

from data_contracts.arrays import Floats
from models.replay.clock import DAY
from models.replay.model import Fitted
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.uncertainty.shapes import moved_share
from models.wind.features import FarmRecipe, Features, Recipe

# More rows would mostly repeat an interval, as seen by another issue.
_MOST_ROWS, _MOST_ROWS_A_DAY = 40_000, 50
# These issues are learned without their measurements, so that a model knows what to do when those are late.
_BLINDED_SHARE = 0.6
# With so many days of history, a model counts as much as the first guess.
_HALF_TRUST_DAYS = 12.0


class Rows(NamedTuple):
    """The last `fresh` of the columns come from measurements."""

    inputs: Floats
    curve: Floats
    carry: Floats
    fresh: int


class Learned(Fitted):
    recipe_class: ClassVar[type[Recipe]] = FarmRecipe
    least_history_s = 10 * DAY

    def fit(self, history: TrainingBatch) -> None:
        random = np.random.default_rng(history.now // DAY)
        self.recipe, self.days = self.recipe_class(history), history.days
        inputs, target = self.recipe.inputs(history), history.target
        usable = np.flatnonzero(np.isfinite(target + inputs.curve))
        self.ready = len(usable) * history.config.step_s >= self.least_history_s / 2
        if self.ready:
            count = min(_MOST_ROWS, int(_MOST_ROWS_A_DAY * max(self.days, 100)))
            cells = np.unravel_index(np.sort(random.permutation(usable)[:count]), target.shape)
            seeing = random.random(len(target)) >= _BLINDED_SHARE
            self._train(_rows(inputs, cells, seeing[cells[0]]), target[cells], random)

    def predict(self, view: AsOfView) -> Forecast:
        if not self.ready:
            return Forecast(np.full(view.shape, np.nan))
        inputs = self.recipe.inputs(view)
        mean, quantiles = self._answer(_all_rows(inputs))
        guess = inputs.curve + inputs.carry
        trust = self.days**2 / (self.days**2 + _HALF_TRUST_DAYS**2)
        mean = np.clip(guess + trust * (mean.reshape(view.shape) - guess), 0, 1)
        return Forecast(mean, None if quantiles is None else moved_share(quantiles.reshape(*view.shape, -1), mean))

    def _train(self, rows: Rows, target: Floats, random: np.random.Generator) -> None:
        raise NotImplementedError

    def _answer(self, rows: Rows) -> Forecast:
        """With one value, or one row of quantiles, for each row."""
        raise NotImplementedError


def _all_rows(inputs: Features) -> Rows:
    columns = [*inputs.columns.values(), *inputs.fresh.values(), inputs.carry]
    matrix = np.empty((*inputs.curve.shape, len(columns)), np.float32)
    for at, column in enumerate(columns):
        matrix[..., at] = column
    matrix = matrix.reshape(-1, len(columns))
    return Rows(matrix, np.nan_to_num(inputs.curve.ravel()), matrix[:, -1].copy(), len(inputs.fresh) + 1)


def _rows(inputs: Features, cells: tuple[np.ndarray, ...], seeing: np.ndarray) -> Rows:
    shape, fresh = inputs.curve.shape, [*inputs.fresh.values(), inputs.carry]
    matrix = np.empty((len(cells[0]), len(inputs.columns) + len(fresh)), np.float32)
    for at, column in enumerate([*inputs.columns.values(), *fresh]):
        matrix[:, at] = np.broadcast_to(column, shape)[cells] * (seeing if at >= len(inputs.columns) else 1)
    return Rows(matrix, np.nan_to_num(inputs.curve[cells]), matrix[:, -1].copy(), len(fresh))
