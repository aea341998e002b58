"""Whole numbers as a position within the day: an hour, a numbered period, or a clock time without its colon."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Integers, Mask
from tasks.tabular.clocks import SUFFIXES, Marker, plain
from tasks.tabular.dates import DAY_S
from tasks.tabular.local_time import midnight_offsets_s

HOUR_S = 3600
USUAL_PERIODS_S = (3600, 1800, 900, 600, 300)
_LEAST_UNDIVIDED_HOURS = 12
SET_INTERVAL = 'Set interval = "30min", say (--interval on the command line).'
_NUMBER = re.compile(r"(?:HE|SP|QH?|[HP])?\s*(\d{1,6})(?:[.,]0)?\s*([ABX*]|DST)?")
_PERIOD_NAME = re.compile(r"period|position|interval|quarter|viertel|half|block|slot|^(sp|ptu|pte|isp|qh)$", re.I)
ENDING_NAME = re.compile(r"ending|(?<![a-z])(he|end|ende|bis|to|fin|until)(?![a-z])|(end|ende)$|^end", re.I)


class PositionError(ValueError):
    """The numbers do not say which times of the day they stand for."""


@dataclass(frozen=True)
class RowContext:
    """What a caller knows about the rows, beside their times."""

    timezone: str | None = None
    stamp: str | None = None  # "start" or "end" for intervals, and None for instants.
    interval_s: int | None = None
    series: NDArray[np.integer] | None = None
    values: Floats | None = None


@dataclass(frozen=True)
class Positions:
    seconds: Floats  # Since midnight. Of numbered periods, their ends.
    markers: Integers
    period_s: int | None = None
    offset_s: Floats | None = None  # Where the periods are counted through a clock change: that of midnight.


@dataclass(frozen=True)
class Numbering:
    numbers: Floats
    markers: Integers
    digits: int  # The length of the shortest number as it is written.


def read_numbering(texts: Sequence[str], rows: NDArray[np.integer]) -> Numbering | None:
    """Return each row's number, or None if most of the distinct `texts` are something else."""
    found = [_NUMBER.fullmatch(plain(text)) for text in texts]
    if 2 * sum(map(bool, found)) <= sum(any(map(str.isdecimal, text)) for text in texts):
        return None
    numbers = np.array([int(match[1]) if match else np.nan for match in found], dtype=float)
    markers = np.array([SUFFIXES.get(match[2], 0) if match else 0 for match in found], dtype=np.int64)
    return Numbering(numbers[rows], markers[rows], min(len(match[1]) for match in found if match))


def read_positions(numbering: Numbering, days: Floats, name: str, context: RowContext) -> Positions:
    """Return the times of day that a column of numbers stands for. `name` is its header."""
    numbers, markers = np.where(np.isnan(days), np.nan, numbering.numbers), numbering.markers
    seen = np.unique(numbers[np.isfinite(numbers)]).astype(np.int64)
    if not len(seen):
        return Positions(numbers, markers)
    spacing, is_period = int(np.gcd.reduce(seen)), bool(_PERIOD_NAME.search(name))
    in_fives = spacing % 5 == 0 and len(seen) > 1
    padded = numbering.digits >= 4 or (numbering.digits == 3 and not is_period and seen[-1] == 0)
    if np.mean(seen % 100 < 60) > 0.95 and (
        padded or in_fives or (seen[-1] >= 100 and not is_period) or seen[-1] > 300
    ):
        hhmmss = numbers if seen[len(seen) * 9 // 10] > 2400 or numbering.digits > 4 else numbers * 100
        hours, minutes, seconds = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
        return Positions(_within_day(hours * HOUR_S + np.where(minutes < 60, minutes, np.nan) * 60 + seconds), markers)
    if in_fives and 60 <= seen[-1] <= 1440:
        return Positions(numbers * 60, markers)
    if len(seen) == 1 and spacing % 5 == 0 and not is_period and (context.interval_s or HOUR_S) < HOUR_S:
        if spacing:
            raise PositionError("may be a period's number or a time like 00:10. Write times with a colon.")
        return Positions(numbers, markers)
    period_s = context.interval_s or _period_s(numbers, days, name)
    if period_s >= HOUR_S and not (is_period and period_s > HOUR_S):
        from_one = context.stamp == "end" or seen[-1] >= 24 or is_period or bool(ENDING_NAME.search(name))
        if seen[0] == 0 or period_s > HOUR_S or (spacing > 1 and len(seen) > 2) or not (from_one or seen[0] == 1):
            return Positions(_within_day(numbers * HOUR_S), markers)
        if not from_one:
            raise PositionError('may count the hours from 0 or from 1. If from 1, set stamp = "end" (--stamp end).')
    return _periods(numbers + (seen[0] == 0), markers, days, period_s, context)


def read_parts(hours: Numbering, parts: Sequence[Numbering], days: Floats, context: RowContext) -> Positions:
    """Return the times of day from an hour and a minute, or from an hour and an interval's number within it."""
    within = parts[0].numbers
    seen = np.unique(within[np.isfinite(within)])
    if len(parts) == 1 and len(seen) and seen[0] >= 1 and seen[-1] <= 12 and (seen % 5).any():
        period_s = context.interval_s or _interval_s(within, days + hours.numbers / 24)
        if seen[-1] * period_s > HOUR_S:
            raise PositionError(f"has more intervals than fit in an hour. {SET_INTERVAL}")
        before = (hours.numbers - (np.nanmin(hours.numbers) > 0)) * (HOUR_S // period_s)
        return _periods(before + within, hours.markers, days, period_s, context)
    from_one = np.nanmin(hours.numbers) > 0 and bool(((hours.numbers == 24) & (within > 0)).any())
    seconds = (hours.numbers - from_one) * HOUR_S + np.where(within <= 60, within, np.nan) * 60
    return Positions(_within_day(seconds + sum(part.numbers for part in parts[1:])), hours.markers)


def _within_day(seconds: Floats) -> Floats:
    return np.where(seconds <= DAY_S, seconds, np.nan)


def _interval_s(numbers: Floats, hours: Floats) -> int:
    """Return the length of an hour's intervals, which an hour shows by its last number once the next has begun."""
    lasts = pd.Series(numbers).groupby(hours).max().dropna().to_numpy()
    last = int(lasts.max(initial=0))
    # A few rows that are all numbered 1 may be what gaps have left of shorter intervals.
    is_shown = len(lasts) >= _LEAST_UNDIVIDED_HOURS if last == 1 else last == 12 or last in lasts[:-1]
    if not (is_shown and last and HOUR_S / last in USUAL_PERIODS_S):
        raise PositionError(f"does not show how many intervals an hour has. {SET_INTERVAL}")
    return HOUR_S // last


def _period_s(numbers: Floats, days: Floats, name: str) -> int:
    """Return the length of a period, which a whole day shows by its last number."""
    lasts = pd.Series(numbers).groupby(days).max().dropna().to_numpy()
    last = np.quantile(lasts, 0.9, method="higher")
    if last <= 25 and not _PERIOD_NAME.search(name):
        return HOUR_S
    for period_s in USUAL_PERIODS_S:
        spare_s = abs(last * period_s - DAY_S)
        if spare_s == 0 or (spare_s <= HOUR_S and len(lasts) > 1):
            return period_s
    raise PositionError(f"numbers the periods of a day, but no whole day shows how long they are. {SET_INTERVAL}")


def _periods(numbers: Floats, markers: Integers, days: Floats, period_s: int, context: RowContext) -> Positions:
    """Return the ends of periods that are numbered from 1."""
    ends_s, markers, offset_s = numbers * period_s, markers.copy(), np.full(len(numbers), np.nan)
    valued = np.isfinite(ends_s) & (True if context.values is None else np.isfinite(context.values))
    distinct = np.unique(days[np.isfinite(days)])
    if len(distinct) > 2 and np.nanmax(numbers) > 22 and np.nanmax(ends_s) <= (DAY_S + HOUR_S) / 2:
        raise PositionError(f"fills at most half of each day with periods of {period_s // 60} min. {SET_INTERVAL}")
    today_s, tomorrow_s = (midnight_offsets_s(distinct + ahead, context.timezone) for ahead in (0, 1))
    day_s = np.full(len(numbers), DAY_S)
    for at in np.flatnonzero(today_s != tomorrow_s):
        rows, length_s = np.flatnonzero(days == distinct[at]), DAY_S + int(today_s[at] - tomorrow_s[at])
        series = np.zeros(len(rows), dtype=int) if context.series is None else context.series[rows]
        if length_s > DAY_S and period_s == HOUR_S:
            for one in np.unique(series):
                _rename_inserted_hour(ends_s, markers, rows[series == one])
        if _is_counted_through(ends_s[rows], valued[rows], series, period_s, length_s) and not markers[rows].any():
            offset_s[rows], day_s[rows] = today_s[at], length_s
    if (beyond := (ends_s > day_s) & valued).any() and np.nanmedian(ends_s[beyond]) < 12 * DAY_S:
        raise PositionError(
            f"reaches {numbers[beyond].max():.0f}, more periods of {period_s // 60} min than that day has in "
            f"{context.timezone or 'UTC'}. Set `timezone` to the file's zone, or correct `interval` "
            "(--timezone, --interval)."
        )
    return Positions(np.where(ends_s > day_s, np.nan, ends_s), markers, period_s, offset_s)


def _rename_inserted_hour(ends_s: Floats, markers: Integers, rows: NDArray[np.intp]) -> None:
    """Where hour 25 stands between two hours of the night, it is the repeated one, and the others follow the clock."""
    hours = ends_s[rows] / HOUR_S
    for at in np.flatnonzero(hours[1:-1] == 25) + 1:
        low, high = sorted(hours[[at - 1, at + 1]])
        if high == low + 1 and low <= 4:
            ends_s[rows[at]], markers[rows[at]] = low * HOUR_S, Marker.SECOND


def _is_counted_through(ends_s: Floats, valued: Mask, series: NDArray[np.integer], period_s: int, day_s: int) -> bool:
    """Say whether a day of 23 or 25 hours counts its periods from midnight, or names them after the clock."""
    last_s = ends_s[valued].max(initial=0)
    night = (ends_s > 0) & (ends_s <= 4 * HOUR_S)
    if day_s < DAY_S:
        skips_an_hour = ends_s[valued].min(initial=DAY_S) <= HOUR_S and len(np.unique(ends_s[night & valued])) == 3
        return bool(last_s <= day_s and not (period_s == HOUR_S and skips_an_hour and 4 * HOUR_S <= last_s < day_s))
    counts = pd.DataFrame({"series": series[night], "end": ends_s[night]}).value_counts()
    repeats = len(counts) > 0 and counts.max() > counts.min()
    # With just 24 hours, it is the repeated one that a file lacks.
    return bool(np.nanmax(ends_s, initial=0) > DAY_S or not (repeats or (last_s == DAY_S and period_s == HOUR_S)))
