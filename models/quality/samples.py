"""One asset's measurements at the meter's own step."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

HOUR = 3600
DAY = 24 * HOUR
# As a time: never, or not seen arriving. As the index of a sample: none.
NEVER = 2**40


@dataclass(frozen=True)
class Samples:
    """Intervals that follow one another without holes, in seconds since 1970. Whatever was not measured is NaN."""

    start_s: Integers
    end_s: Integers
    power_mw: Floats
    flags: Integers  # What reading the files found: gap, unreadable, duplicate.
    arrived_s: Integers
    wind_speed_ms: Floats
    wind_direction_deg: Floats
    available_mw: Floats
    setpoint_mw: Floats
    turbines_mw: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.end_s)

    @cached_property
    def length_s(self) -> Integers:
        return self.end_s - self.start_s


def known_s(end_s: Integers, arrived_s: Integers, delay_s: int) -> Integers:
    """Data seen arriving counts from then; for history the delay stands in."""
    return np.where(arrived_s == NEVER, end_s + delay_s, np.maximum(arrived_s, end_s))


def spans(first: Integers, stop: Integers) -> tuple[Integers, Integers]:
    """For every index in each range from `first` to before `stop`: the number of its range, and the index."""
    counts = stop - first
    owner = np.repeat(np.arange(len(first)), counts)
    return owner, np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner]
