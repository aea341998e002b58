"""One asset's measurements at the meter's own step, and windows that look back from each."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from data_contracts.arrays import Floats, Integers, Mask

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
    temperature_c: Floats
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


def before(values: Floats, count: int = 1) -> Floats:
    return np.concatenate([np.full(count, np.nan), values])[: len(values)]


def trailing(end_s: Integers, values: Floats, span_s: int, statistic: str, least: int = 1) -> Floats:
    """A statistic, such as "max", of the span that ends with each sample; NaN with fewer than `least` values."""
    if statistic in ("max", "min") and least == 1 and len(end_s) > 1 and np.ptp(steps_s := np.diff(end_s)) == 0:
        count = min(-(-span_s // int(steps_s[0])), len(values))
        return _running(np.fmax if statistic == "max" else np.fmin, values, count)
    window = pd.Series(values, end_s.astype("M8[s]")).rolling(pd.Timedelta(seconds=span_s), min_periods=least)
    return np.asarray(getattr(window, statistic)())


def _running(extreme: np.ufunc, values: Floats, count: int) -> Floats:
    """Return the extreme of each value and those before it, `count` in all. Each such window spans two blocks."""
    padded = np.full(-(-(len(values) + count - 1) // count) * count, np.nan)
    padded[count - 1 : count - 1 + len(values)] = np.where(np.isinf(values), np.nan, values)
    blocks = padded.reshape(-1, count)
    to_end, from_start = extreme.accumulate(blocks[:, ::-1], axis=1)[:, ::-1], extreme.accumulate(blocks, axis=1)
    return np.asarray(extreme(to_end.ravel()[: len(values)], from_start.ravel()[count - 1 :][: len(values)]))


def first_within(end_s: Integers, span_s: int) -> Integers:
    """The first sample of the span that ends with each sample."""
    return np.searchsorted(end_s, end_s - span_s, side="right")


def run_starts(continues: Mask) -> Integers:
    """The first sample of each sample's run, where `continues` joins a sample to the one before it."""
    return np.maximum.accumulate(np.where(continues, 0, np.arange(len(continues))))


def sums_since(first: Integers, values: Integers | Mask) -> Integers:
    """Sums from `first` to each sample. Of integers, so that they do not depend on where the series begins."""
    totals = np.concatenate([[0], np.cumsum(values, dtype=np.int64)])
    return np.asarray(totals[1:] - totals[first])


def at_once(faulty: Mask) -> Integers:
    """Each faulty sample decides its own flag."""
    return np.where(faulty, np.arange(len(faulty)), NEVER)


def in_hindsight(proven: Mask, first: Integers) -> Integers:
    """The sample that decides each flag, where a `proven` sample flags those from its `first` to itself."""
    provers = np.flatnonzero(proven)
    # The first prover at or after a sample need not be the first whose window reaches back to it.
    decider = np.full(len(proven), NEVER)
    decider[provers] = provers
    previous = np.concatenate([[-1], provers[:-1]])
    reaches_further = first[provers] < np.concatenate([[NEVER], first[provers[:-1]]])
    for prover in provers[(provers > previous + 1) | reaches_further]:
        window = decider[first[prover] : prover]
        np.minimum(window, prover, out=window)
    return decider
