"""The protocol of a model, and the three ways in which one can learn.

A model is one stage of the replay: a member, a weather correction, a combination or an interval method. It reads
other stages by name through its view, never its own results. Its state is its public attributes: arrays, numbers,
text, lists, dictionaries and objects of this package. Attributes that start with `_` are caches and are not stored.
Each kind of learning is defined so that the numbers do not depend on where a backfill starts or how it is cut.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, WEEK

if TYPE_CHECKING:
    from models.replay.view import AsOfView, TrainingBatch

Floats = NDArray[np.floating]

# Every stage gives its quantiles at these levels; the project's own are interpolated when publishing.
LEVELS = np.array([0.001, 0.01, 0.025, 0.05, 0.075, *np.arange(2, 19) / 20, 0.925, 0.95, 0.975, 0.99, 0.999])


class Forecast(NamedTuple):
    """`mean` is [issue, lead] and `quantiles` [issue, lead, level]; NaN where a model has nothing to say."""

    mean: Floats
    quantiles: Floats | None = None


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
        """Take in the measurements that have come since the last training issue."""
        raise NotImplementedError


class Windowed(Model):
    """Learns sums over the last weeks in `WeeklySums`, so lessons may come one by one or all at once."""

    weeks: ClassVar[int]

    @property
    def memory_s(self) -> int:
        return (self.weeks + -(-self.config.delay_s // WEEK)) * WEEK

    def learn(self, batch: TrainingBatch) -> None:
        raise NotImplementedError


class Fitted(Model):
    """Is fitted afresh at each calendar anchor, with seeded randomness. Until its first fit, another stands in."""

    history_s: ClassVar[int] = 3 * 365 * DAY
    least_history_s: ClassVar[int] = 5 * DAY
    months_between_fits: ClassVar[int] = 1

    def fit(self, history: TrainingBatch) -> None:
        raise NotImplementedError

    def learn(self, batch: TrainingBatch) -> None:
        """Override to adapt between fits; lessons start at the anchor."""
