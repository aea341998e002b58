"""Local clock times as UTC, through both clock changes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Integers, Mask
from tasks.tabular.clocks import Marker
from tasks.tabular.dates import DAY_S

_NIGHTS_APART_S = 30 * DAY_S


@dataclass(frozen=True)
class Placed:
    utc_s: Floats  # NaN where the time does not exist.
    twice: NDArray[np.bool_]  # The clock showed this time twice.
    # For a time that the clock showed twice and the file has once: seconds to its second occurrence. Else 0.
    lone_s: Floats


def midnight_offsets_s(days: Floats, zone: str | None) -> Floats:
    """Return the zone's offset from UTC at the start of each day."""
    clock = pd.DatetimeIndex((days * DAY_S).astype(np.int64).view("M8[s]"))
    local = clock.tz_localize(zone or "UTC", ambiguous=np.full(len(clock), True), nonexistent="shift_forward")
    return np.asarray(days * DAY_S - local.as_unit("s").asi8)


def is_newest_first(clock_s: Floats, series: NDArray[np.integer]) -> bool:
    steps = np.diff(clock_s[np.argsort(series, kind="stable")])
    return bool(np.sum(steps < 0) > 2 * np.sum(steps > 0))


def place_in_utc(
    clock_s: Floats, zone: str, series: NDArray[np.integer] | None, values: Floats | None, markers: Integers, ends: bool
) -> Placed:
    """Rows are in the file's order. `series` tells turbines or sites apart, and `values` tell repeated rows.

    With `ends`, the times end intervals, and may be on the clock that ran during the interval.
    """
    first, second = _occurrences(clock_s, zone)
    series = np.zeros(len(first), dtype=int) if series is None else series
    order = -1 if is_newest_first(clock_s, series) else 1
    markers = _settled_flags(markers, clock_s, second > first, zone)
    if ends:
        valued = np.ones(len(first), dtype=bool) if values is None else np.isfinite(values)
        near = np.flatnonzero(_near_a_change(clock_s, zone))[::order]
        first[near], second[near] = _as_ends(clock_s[near], zone, series[near], valued[near], markers[near])
    placed = Placed(first.copy(), second > first, np.zeros(len(first)))
    doubtful = np.flatnonzero(placed.twice)
    for night in np.unique(first[doubtful] // _NIGHTS_APART_S):
        that_night = doubtful[first[doubtful] // _NIGHTS_APART_S == night]
        around = np.flatnonzero((np.abs(first - first[that_night[0]]) <= 3 * 3600) & ~placed.twice)
        for one in np.unique(series[that_night]):
            rows = that_night[series[that_night] == one][::order]
            beside = first[around[series[around] == one]]
            twins = values[rows] if values is not None and len(beside) >= 2 * len(np.unique(beside)) > 0 else None
            later = _marked_as_second(clock_s[rows], markers[rows])
            if later is None:
                later = _second_occurrences(clock_s[rows], twins)
                placed.lone_s[rows] = 0 if later.any() else second[rows] - first[rows]
            placed.utc_s[rows[later]] = second[rows[later]]
    return placed


def _occurrences(clock_s: Floats, zone: str) -> tuple[Floats, Floats]:
    """Return the first and the last time at which the clock showed each of these."""
    clock = pd.DatetimeIndex(
        np.where(np.isnan(clock_s), np.iinfo(np.int64).min, clock_s).astype(np.int64).view("M8[s]")
    )
    either = []
    for summer in (True, False):
        local = clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT")
        either.append(np.where(local.isna(), np.nan, local.as_unit("s").asi8))
    return np.minimum(*either), np.maximum(*either)


def _near_a_change(clock_s: Floats, zone: str) -> Mask:
    days = np.arange(np.nanmin(clock_s) // DAY_S, np.nanmax(clock_s) // DAY_S + 1)
    changes = days[midnight_offsets_s(days - 1, zone) != midnight_offsets_s(days + 2, zone)]
    return np.isin((np.nan_to_num(clock_s).astype(np.int64) // DAY_S), changes.astype(np.int64))


def _settled_flags(markers: Integers, clock_s: Floats, twice: Mask, zone: str) -> Integers:
    """Return the markers without flags. A flag that is also set outside the repeated hour stands for summer time."""
    flagged, unflagged = markers == Marker.FLAGGED, markers == Marker.UNFLAGGED
    if not flagged.any():
        return np.where(unflagged, Marker.FIRST, markers)
    first, second = _occurrences(clock_s[flagged] - 1, zone)
    is_summer = (np.isfinite(first) & ~twice[flagged] & ~(second > first)).any()
    on, off = (Marker.FIRST, Marker.SECOND) if is_summer else (Marker.SECOND, Marker.FIRST)
    return np.where(flagged, on, np.where(unflagged | (markers == Marker.NONE), off, markers))


def _as_ends(
    clock_s: Floats, zone: str, series: NDArray[np.integer], valued: Mask, markers: Integers
) -> tuple[Floats, Floats]:
    """Return the occurrences of ends. One at the very change is written on the new clock, or still on the old one."""
    first, second = _occurrences(clock_s, zone)
    old_first, old_second = (each + 1 for each in _occurrences(clock_s - 1, zone))
    twice, old_twice = second > first, old_second > old_first
    on_old_clock = np.zeros(len(clock_s), dtype=bool)
    for row in np.flatnonzero(np.isnan(first) & np.isfinite(old_first)):
        on_old_clock[row] = not ((first == old_first[row]) & (series == series[row]) & valued).any()
    for row in np.flatnonzero(old_twice & ~twice):
        night = (series == series[row]) & (np.abs(clock_s - clock_s[row]) <= 2 * 3600)
        opening, closing = night & twice & ~old_twice, night & old_twice & ~twice
        goes_back = (night & twice & old_twice)[row:].any() or markers[row] == Marker.FIRST
        if closing.sum() > max(opening.sum(), 1) or (goes_back and opening.sum() <= 1):
            on_old_clock |= opening | closing
    return np.where(on_old_clock, old_first, first), np.where(on_old_clock, old_second, second)


def _marked_as_second(clock_s: Floats, markers: Integers) -> Mask | None:
    """Return the rows that their markers put in the second hour, or None if the markers do not tell them apart."""
    if not markers.any() or (len(set(markers)) == 1 and len(set(clock_s)) < len(clock_s)):
        return None
    return np.asarray(markers == Marker.SECOND if Marker.SECOND in markers else markers == Marker.NONE)


def _second_occurrences(clock_s: Floats, values: Floats | None) -> NDArray[np.bool_]:
    if values is not None:
        # The file repeats its rows, so a row that equals an earlier one is the same measurement.
        twins, _ = pd.factorize(pd.Series(list(zip(clock_s, np.nan_to_num(values), strict=True))))
        return np.asarray(_second_occurrences(clock_s[np.unique(twins, return_index=True)[1]], None)[twins])
    turns = np.flatnonzero(np.diff(clock_s) <= 0)
    if len(turns) == 1:
        return np.asarray(np.arange(len(clock_s)) > turns[0])
    return np.asarray(pd.Series(clock_s).duplicated())
