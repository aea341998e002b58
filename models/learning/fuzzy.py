"""A Takagi-Sugeno system with Gaussian sets and linear consequents (Pinson 2003, section III).

    y = sum_i w_i (p_i0 + sum_j p_ij x_j) / sum_i w_i,      w_i = prod_j exp(-((x_j - a_ij) / b_ij)^2)

An input with no set is dropped, one with a single set enters only the consequents, and every combination of the
other inputs' sets is a rule.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from data_contracts.arrays import Floats, Times
from models.learning.network import Scaling
from models.learning.training import Schedule, train

MOST_RULES = 100
# Against the squared error of a target with unit variance.
ENTROPY_WEIGHT = 0.002
_RIDGE = 1e-3


def rule_count(sets: Sequence[int]) -> int:
    return int(np.prod([max(count, 1) for count in sets]))


class FuzzySystem:
    def __init__(self, inputs: Floats, target: Floats, sets: Sequence[int]) -> None:
        """Sets start evenly over each input's range, and every rule as the one linear fit."""
        self.used = np.flatnonzero(sets)
        counts = np.asarray(sets)[self.used]
        self.scaling = Scaling(inputs[:, self.used])
        self.level, self.spread = float(target.mean()), float(max(target.std(), 1e-6))
        rows = self._rows(inputs)
        # For each set, the column that it is on; for each rule, which sets it has.
        self.column = np.repeat(np.arange(len(counts)), np.where(counts > 1, counts, 0))
        choices = [np.flatnonzero(self.column == column) for column in np.unique(self.column)]
        self.rule_sets = np.array(
            [np.isin(np.arange(len(self.column)), rule) for rule in itertools.product(*choices)], float
        )
        centres, widths = np.zeros((2, len(self.column)))
        for own in choices:
            low, high = np.quantile(rows[:, self.column[own[0]]], [0.03, 0.97])
            centres[own], widths[own] = np.linspace(low, high, len(own)), max((high - low) / (len(own) - 1), 0.3) * 0.8
        square = rows.T @ rows + _RIDGE * len(rows) * np.eye(rows.shape[1])
        self.line = np.linalg.solve(square, rows.T @ ((target - self.level) / self.spread))
        self.first_sets = np.array([centres, np.log(widths)])
        # As departures from the start, so that decay pulls a rule with little data back to the linear fit.
        self.weights: Floats = np.zeros(self.first_sets.size + len(self.rule_sets) * len(self.line))

    def __call__(self, inputs: Floats) -> Floats:
        rows = self._rows(inputs)
        return self.level + self.spread * self._inference(rows)[0]

    def sets(self) -> tuple[Floats, Floats]:
        """The centres and widths, in scaled units."""
        centres, log_widths = self.first_sets + self.weights[: self.first_sets.size].reshape(2, -1)
        return centres, np.exp(log_widths)

    def fit(
        self,
        inputs: Floats,
        target: Floats,
        schedule: Schedule,
        random: np.random.Generator,
        held_out_error: Callable[[], float] | None = None,
    ) -> None:
        rows, scaled = self._rows(inputs), (target - self.level) / self.spread

        def gradient(batch: Times) -> Floats:
            return self.gradient(rows[batch], scaled[batch])

        train(self.weights, gradient, np.arange(len(rows)), schedule, random, held_out_error)

    def adapt(self, inputs: Floats, target: Floats, rate: float) -> None:
        """One plain gradient step on new cases."""
        self.weights -= rate * self.gradient(self._rows(inputs), (target - self.level) / self.spread, 0)

    def gradient(self, rows: Floats, target: Floats, entropy_weight: float = ENTROPY_WEIGHT) -> Floats:
        """Of half the mean squared error, less the entropy of the rules' mean activations.

        The entropy is highest when all rules are used alike, so none shrinks onto a few cases.
        """
        output, strengths, local, distances = self._inference(rows)
        error = (output - target)[:, None]
        by_strength = error * local + entropy_weight * np.log(strengths.mean(axis=0) + 1e-12)
        by_log = strengths * (by_strength - (strengths * by_strength).sum(axis=1, keepdims=True))
        by_distance = 2 * (by_log @ self.rule_sets) * distances
        by_sets = [by_distance.sum(axis=0) / self.sets()[1], (by_distance * distances).sum(axis=0)]
        return np.concatenate([*by_sets, ((error * strengths).T @ rows).ravel()]) / len(rows)

    def _rows(self, inputs: Floats) -> Floats:
        return np.column_stack([self.scaling(inputs[:, self.used]), np.ones(len(inputs))])

    def _inference(self, rows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        centres, widths = self.sets()
        distances = (rows[:, self.column] - centres) / widths
        logs = -(distances**2) @ self.rule_sets.T
        strengths = np.exp(logs - logs.max(axis=1, keepdims=True))
        strengths /= strengths.sum(axis=1, keepdims=True)
        local = rows @ (self.line + self.weights[self.first_sets.size :].reshape(len(self.rule_sets), -1)).T
        return (strengths * local).sum(axis=1), strengths, local, distances
