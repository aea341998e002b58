"""What the replay needs from outside: inputs to read, and a place to keep what it has worked out."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from models.replay.asset_config import AssetConfig
from models.replay.clock import Times
from models.replay.measurements import Measurements
from models.replay.model import Floats, Forecast
from models.replay.snapshot import Snapshot
from models.replay.weather import Weather

StateKind = Literal["checkpoint", "fit"]


class MonthlyResults(NamedTuple):
    """A stage's results for some issues of one month, in order."""

    issues: Times
    forecast: Forecast


class Inputs(Protocol):
    def config(self, asset: str) -> AssetConfig: ...

    def first_measurement(self, asset: str) -> int | None:
        """The end of the asset's first interval."""

    def measurements(self, asset: str, first_end: int, last_end: int) -> Measurements:
        """A grid that covers at least this span, with NaN where nothing is stored."""

    def weather(self, source: str, site: str, first_run: int, last_run: int) -> Weather:
        """At least the runs of this span."""

    def capacity_mw(self, asset: str, ends: Times) -> Floats:
        """What one of the models' units is in MW: the installed capacity for wind, and 1 for a load."""

    def planned_mw(self, asset: str, ends: Times) -> tuple[Floats, Floats]:
        """The wind capacity that planned outages leave, and the same within the export limits."""

    def turbines_off(self, asset: str, ends: Times) -> dict[str, NDArray[np.bool_]]:
        """For each turbine that a farm's outage plan names, the intervals in which it is to be off."""


class ModelCache(Protocol):
    """A cache. Whatever it loses is worked out again, to the same numbers."""

    def page(self, asset: str, stage: str, month: int) -> MonthlyResults | None: ...

    def keep_results(self, asset: str, stage: str, month: int, page: MonthlyResults) -> None: ...

    def state(self, asset: str, stage: str, kind: StateKind, time: int) -> Snapshot | None: ...

    def keep_state(self, asset: str, stage: str, kind: StateKind, time: int, state: Snapshot) -> None: ...


@dataclass
class MemoryCache:
    """A `ModelCache` that lasts as long as the process, for trials that must leave the store alone."""

    pages: dict[tuple[str, str, int], MonthlyResults] = field(default_factory=dict)
    states: dict[tuple[str, str, StateKind, int], Snapshot] = field(default_factory=dict)

    def page(self, asset: str, stage: str, month: int) -> MonthlyResults | None:
        return self.pages.get((asset, stage, month))

    def keep_results(self, asset: str, stage: str, month: int, page: MonthlyResults) -> None:
        self.pages[asset, stage, month] = page

    def state(self, asset: str, stage: str, kind: StateKind, time: int) -> Snapshot | None:
        return self.states.get((asset, stage, kind, time))

    def keep_state(self, asset: str, stage: str, kind: StateKind, time: int, state: Snapshot) -> None:
        self.states[asset, stage, kind, time] = state
