"""Sums with a finite memory, for `Windowed` models."""

import numpy as np
from numpy.typing import NDArray

from models.replay.clock import WEEK, Times
from models.replay.model import Windowed
from models.replay.view import AsOfView, TrainingBatch


class WeeklySums:
    """One array of sums per calendar week of issue times. Weeks count less with age, and then not at all."""

    def __init__(self, model: Windowed, shape: tuple[int, ...], kept_per_week: float = 1.0) -> None:
        count = model.memory_s // WEEK
        self.sums = np.zeros((count, *shape))
        self.week_in_slot = np.full(count, -(2**40))
        # Late measurements are not old ones: age counts from the newest week that can have any.
        self.weights = np.append(kept_per_week ** np.maximum(np.arange(count) - (count - model.weeks), 0), 0.0)

    def slots(self, batch: TrainingBatch) -> Times:
        """For each issue of the lesson, the index into `sums` to add to; -1 if it is too old to count."""
        count, this_week = len(self.sums), batch.now // WEEK
        if self.week_in_slot[this_week % count] != this_week:
            weeks = this_week - (this_week - np.arange(count)) % count
            self.sums[weeks != self.week_in_slot] = 0
            self.week_in_slot = weeks
        weeks = batch.issues // WEEK
        return np.where(weeks > this_week - count, weeks % count, -1)

    def total(self, view: AsOfView) -> NDArray[np.float64]:
        """The weighted sum for the view's issues, which all follow the same lesson."""
        ages = np.minimum(view.issues[0] // WEEK - self.week_in_slot, len(self.sums))
        total: NDArray[np.float64] = self.weights[ages] @ self.sums.reshape(len(self.sums), -1)
        return total.reshape(self.sums.shape[1:])
