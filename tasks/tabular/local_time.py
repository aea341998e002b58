"""Local clock times as UTC, through both clock changes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_contracts.arrays import Floats

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Placed:
    utc_s: Floats  # NaN where the time does not exist.
    twice: NDArray[np.bool_]  # The clock showed this time twice.
    # For a time that the clock showed twice and the file has once: seconds to its second occurrence. Else 0.
    lone_s: Floats


def place_in_utc(clock_s: Floats, zone: str, series: NDArray[np.integer] | None, values: Floats | None) -> Placed:
    """Rows are in the file's order. `series` tells turbines or sites apart, and `values` tell repeated rows."""
    clock = pd.DatetimeIndex(
        np.where(np.isnan(clock_s), np.iinfo(np.int64).min, clock_s).astype(np.int64).view("M8[s]")
    )
    either = []
    for summer in (True, False):
        local = clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT")
        either.append(np.where(local.isna(), np.nan, local.as_unit("s").asi8))
    first, second = np.minimum(*either), np.maximum(*either)
    placed = Placed(first.copy(), second > first, np.zeros(len(first)))
    series = np.zeros(len(first), dtype=int) if series is None else series
    steps = np.diff(clock_s[np.argsort(series, kind="stable")])
    newest_first = np.sum(steps < 0) > 2 * np.sum(steps > 0)
    doubtful = np.flatnonzero(placed.twice)
    for night in np.unique(first[doubtful] // (30 * 86400)):
        that_night = doubtful[first[doubtful] // (30 * 86400) == night]
        around = np.flatnonzero((np.abs(first - first[that_night[0]]) <= 3 * 3600) & ~placed.twice)
        for one in np.unique(series[that_night]):
            rows = that_night[series[that_night] == one][:: -1 if newest_first else 1]
            near = first[around[series[around] == one]]
            repeats = len(near) >= 2 * len(np.unique(near)) > 0
            later = _second_occurrences(clock_s[rows], values[rows] if values is not None and repeats else None)
            placed.utc_s[rows[later]] = second[rows[later]]
            placed.lone_s[rows] = 0 if later.any() else second[rows] - first[rows]
    return placed


def _second_occurrences(clock_s: Floats, values: Floats | None) -> NDArray[np.bool_]:
    if values is not None:
        # The file repeats its rows, so a row that equals an earlier one is the same measurement.
        twins, _ = pd.factorize(pd.Series(list(zip(clock_s, np.nan_to_num(values), strict=True))))
        return np.asarray(_second_occurrences(clock_s[np.unique(twins, return_index=True)[1]], None)[twins])
    turns = np.flatnonzero(np.diff(clock_s) <= 0)
    if len(turns) == 1:
        return np.asarray(np.arange(len(clock_s)) > turns[0])
    return np.asarray(pd.Series(clock_s).duplicated())
