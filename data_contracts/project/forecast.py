"""The `[forecast]` table."""

from datetime import UTC, datetime, timedelta
from typing import Self

from pydantic import field_validator, model_validator

from data_contracts.project.section import Duration, Section, format_duration
from data_contracts.tables import quantile_column

_DAY = timedelta(days=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LONGEST_HORIZON = timedelta(days=16)


def floor_time(time: datetime, period: timedelta) -> datetime:
    """Return the last multiple of `period`, counted from 00:00 UTC, that is not after `time`.

    >>> floor_time(datetime(2025, 3, 1, 11, 59, tzinfo=UTC), timedelta(hours=6)).hour
    6
    """
    return time - (time - _EPOCH) % period


class ForecastSettings(Section):
    every: Duration = timedelta(hours=6)
    horizon: Duration = timedelta(hours=48)
    step: Duration = timedelta(hours=1)
    quantiles: tuple[float, ...] = (0.025, 0.075, 0.25, 0.5, 0.75, 0.925, 0.975)
    models: tuple[str, ...] = ()
    intervals: str | None = None
    # Narrow the first day's bands when the weather runs agree.
    narrow_by_risk: bool = False
    # Publish each region's mean as the sum of its parts' means.
    add_up: bool = False
    corrector_base: str = "fuzzy"
    fuzzy_ar_neighbours: bool = False

    @field_validator("quantiles")
    @classmethod
    def _sorted_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if not levels or not all(0.001 <= level <= 0.999 for level in levels):
            raise ValueError("give at least one level, each from 0.001 to 0.999 (0.5 is the median).")
        return tuple({quantile_column(level): level for level in sorted(levels)}.values())

    @model_validator(mode="after")
    def _times_fit_together(self) -> Self:
        step = format_duration(self.step)
        if self.step < timedelta(minutes=5) or self.step % timedelta(minutes=1) or timedelta(hours=1) % self.step:
            raise ValueError(f'step {step} must be 5min or more and divide an hour, like "15min" or "1h".')
        if not self.every or self.every % self.step or _DAY % self.every:
            raise ValueError(f"every must divide 24h and be a multiple of the step, {step}.")
        if not self.horizon or self.horizon % self.step or self.horizon > LONGEST_HORIZON:
            raise ValueError(f"horizon must be a multiple of the step, {step}, and at most {LONGEST_HORIZON.days}d.")
        return self

    def scheduled(self, start: datetime, end: datetime) -> list[datetime]:
        """Return every scheduled issue time from `start` to `end`, inclusive.

        >>> start, end = (datetime(2025, 3, 1, hour, tzinfo=UTC) for hour in (1, 18))
        >>> [time.hour for time in ForecastSettings(every="6h").scheduled(start, end)]
        [6, 12, 18]
        """
        last = floor_time(end, self.every)
        return [last - back * self.every for back in range((last - start) // self.every, -1, -1)]
