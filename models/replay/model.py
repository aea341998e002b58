"""The protocol of a model, and the ways in which one can learn.

A model is one stage of the replay: a member, a weather correction, a combination or an interval method. It reads
other stages by name through its view, never its own results. Its state is its public attributes: arrays, numbers,
text, lists, dictionaries and objects of this package. Attributes that start with `_` are caches and are not stored.
Each kind of learning is defined so that the numbers do not depend on where a backfill starts or how it is cut.
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Times
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, WEEK
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch


class Model:
    """A stage that learns nothing itself. The stage named `kalman:ecmwf` gets the `argument` "ecmwf"."""

    # Whether results are stored for later issues. Not worth it for a stage that only feeds the publication.
    kept: ClassVar[bool] = True
    # Whether its quantiles are learned as such, which makes them the best shape for a combination.
    learns_quantiles: ClassVar[bool] = False
    # Whether it is still sound where there is no weather. Otherwise a reference is published there.
    covers_missing_weather: ClassVar[bool] = False

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        self.config = config
        self.argument = argument

    def predict(self, view: AsOfView) -> Forecast:
        """Forecast every issue of the view, each on its own, and leave the state as it is."""
        raise NotImplementedError


class Adaptive(Model):
    """Steps through every training issue since the first measurement, so it must be cheap and read only its like."""

    def learn(self, batch: TrainingBatch) -> None:
        """Learn from the measurements that have come since the last training issue."""
        raise NotImplementedError


class Windowed(Model):
    """Learns sums over the last weeks in `WeeklySums`, so batches may come singly or together."""

    weeks: ClassVar[int]

    @property
    def memory_s(self) -> int:
        return (self.weeks + -(-self.config.delay_s // WEEK)) * WEEK

    def learn(self, batch: TrainingBatch) -> None:
        raise NotImplementedError


class Fitted(Model):
    """Is fitted from scratch at each calendar anchor, with a seed. Until its first fit, another stands in."""

    history_s: ClassVar[int] = 3 * 365 * DAY
    least_history_s: ClassVar[int] = 5 * DAY
    months_between_fits: ClassVar[int] = 1
    # Whether it forecasts as it was made until its first fit, so that none need stand in.
    forecasts_unfitted: ClassVar[bool] = False

    def fit(self, history: TrainingBatch) -> None:
        raise NotImplementedError

    def learn(self, batch: TrainingBatch) -> None:
        """Override to adapt between fits; batches start at the anchor."""


class Pooled(Fitted):
    """Is fitted on its site's past weather and on older farms nearby, so it needs no measurement of its own."""

    forecasts_unfitted = True
    history_s = 365 * DAY
    # A farm lends if its measurements began this long before the borrower's.
    least_history_s = 14 * DAY
    months_between_fits = 3

    def pool(self, past: AsOfView, lenders: Sequence[TrainingBatch]) -> None:
        raise NotImplementedError


class WeeklySums:
    """One array of sums per calendar week of issue times. Weeks count less with age, and then not at all."""

    def __init__(self, model: Windowed, shape: tuple[int, ...], kept_per_week: float = 1.0) -> None:
        count = model.memory_s // WEEK
        self.sums = np.zeros((count, *shape))
        self.week_in_slot = np.full(count, -(2**40))
        # Late measurements are not old ones: age counts from the newest week that can have any.
        self.weights = np.append(kept_per_week ** np.maximum(np.arange(count) - (count - model.weeks), 0), 0.0)

    def slots(self, batch: TrainingBatch) -> Times:
        """For each issue of the batch, the index into `sums` to add to; -1 if it is too old to count."""
        count, this_week = len(self.sums), batch.now // WEEK
        if self.week_in_slot[this_week % count] != this_week:
            weeks = this_week - (this_week - np.arange(count)) % count
            self.sums[weeks != self.week_in_slot] = 0
            self.week_in_slot = weeks
        weeks = batch.issues // WEEK
        return np.where(weeks > this_week - count, weeks % count, -1)

    def total(self, view: AsOfView) -> NDArray[np.float64]:
        """The weighted sum for the view's issues, which all follow the same batch."""
        ages = np.minimum(view.issues[0] // WEEK - self.week_in_slot, len(self.sums))
        total: NDArray[np.float64] = self.weights[ages] @ self.sums.reshape(len(self.sums), -1)
        return total.reshape(self.sums.shape[1:])
