"""An asset's `scada` table."""

from datetime import timedelta
from typing import Literal

from data_contracts.project.section import Duration, Section, Zone


class ScadaSource(Section):
    path: str
    time: str
    power: str
    unit: Literal["W", "kW", "MW"]
    stamp: Literal["start", "end"]
    timezone: Zone | None = None
    wind_speed: str | None = None
    delay: Duration = timedelta(0)
    # Measurements are missing once the last is this much older than `delay` explains.
    stale_after: Duration = timedelta(hours=3)
