"""A `[markets.NAME]` table: one gate closure a day, the periods that it settles, and what imbalance costs."""

from datetime import time, timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from data_contracts.project.scada import FileForm
from data_contracts.project.section import Duration, Section, Zone

_PERIODS = tuple(timedelta(minutes=minutes) for minutes in (15, 30, 60))


def _clock_time(value: time) -> time:
    if value.tzinfo:
        raise ValueError('write it without an offset, like "12:00". It is in the market\'s time zone.')
    return value


Clock = Annotated[time, AfterValidator(_clock_time)]


class PriceFile(FileForm):
    """Each row holds the costs from its time until the next row's."""

    path: str
    time: str = "time"
    surplus_cost: str = "surplus_cost"
    shortfall_cost: str = "shortfall_cost"
    # From the end of a row's period until its costs are published.
    delay: Duration = timedelta(0)
    # For a tariff or a forecast of prices, which a bid for a past day may use too.
    known_in_advance: bool = False

    @model_validator(mode="after")
    def _known_at_one_time(self) -> Self:
        if self.known_in_advance and self.delay:
            raise ValueError("prices that are known_in_advance have no delay. Remove one of the two keys.")
        return self


class Market(Section):
    timezone: Zone = "UTC"
    gate_closure: Clock
    # The delivery day, counted from the day of the gate: 0 for intraday, 1 for day-ahead, 2 for D+2.
    day: int = Field(default=1, ge=0, le=15)
    start: Clock = time(0)
    # Midnight is the end of the day.
    end: Clock = time(0)
    period: Duration = timedelta(hours=1)
    # Per MWh, against the market price: what is lost on energy beyond the bid, and paid on energy short of it.
    surplus_cost: float = Field(default=1.0, ge=0)
    shortfall_cost: float = Field(default=1.0, ge=0)
    prices: PriceFile | None = None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.period not in _PERIODS:
            raise ValueError('period must be "15min", "30min" or "1h".')
        if any(timedelta(minutes=clock.minute, seconds=clock.second) % self.period for clock in (self.start, self.end)):
            raise ValueError("start and end must fall on the edge of a period.")
        if time(0) < self.end <= self.start:
            raise ValueError("end must be after start.")
        if self.day == 0 and self.start < self.gate_closure:
            raise ValueError("with day = 0, delivery must start after gate_closure. Set start.")
        if not self.surplus_cost + self.shortfall_cost:
            raise ValueError("one of surplus_cost and shortfall_cost must be above 0.")
        return self
