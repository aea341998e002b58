"""What the replay reads from outside."""

from typing import Protocol

from data_contracts.arrays import Floats, Mask, Times
from models.replay.asset_config import AssetConfig
from models.replay.measurements import Measurements
from models.replay.weather import Weather


class Inputs(Protocol):
    def config(self, asset: str) -> AssetConfig: ...

    def first_measurement(self, asset: str) -> int | None:
        """The end of the asset's first interval."""

    def first_run(self, asset: str) -> int:
        """The time of the first weather run at the asset's site; `NEVER` with none."""

    def measurements(self, asset: str, first_end: int, last_end: int) -> Measurements:
        """A grid that covers at least this span, with NaN where nothing is stored."""

    def weather(self, source: str, site: str, first_run: int, last_run: int) -> Weather:
        """At least the runs of this span."""

    def capacity_mw(self, asset: str, ends: Times) -> Floats:
        """What one of the models' units is in MW: the installed capacity for wind, and 1 for a load."""

    def planned_mw(self, asset: str, ends: Times) -> tuple[Floats, Floats]:
        """The wind capacity that planned outages leave, and the same within the export limits."""

    def turbines_off(self, asset: str, ends: Times) -> dict[str, Mask]:
        """For each turbine that a farm's outage plan names, the intervals in which it is to be off."""
