"""Means between a run's steps, from means over whatever windows the weather model reports."""

from collections.abc import Callable

import numpy as np

from data_contracts.arrays import Floats, Integers, Mask, Times

# A run's number and a time make one key. Times are within half of this of 1970.
_RUN_STRIDE = 2**36
# A mean over a longer time says too little about its parts.
_WIDEST_SPLIT_S = 6 * 3600


def interval_means(
    run: Integers,
    windows: tuple[Times, Times],
    means: Floats,
    wanted: tuple[Integers, Times, Times],
    usual: Callable[[Times, Times], Floats] | None = None,
) -> Floats:
    """Return the mean over each `wanted` run, start and end, or NaN where the `windows` do not determine it.

    A mean times its window's length is the rise of the run's running total from the window's start to its end.
    Windows that share a time are linked, and the total is known between any two times that are linked. Where a step
    is missing, the rise is shared out by time, or in proportion to the `usual` means between starts and ends.

    >>> start, end, run = np.array([0, 0, 6]), np.array([3, 6, 9]), np.zeros(3, int)
    >>> interval_means(run, (start, end), np.array([100.0, 200.0, 50.0]), (run, end - 3, end)).tolist()
    [100.0, 300.0, 50.0]
    >>> thirds = run, np.arange(3), np.arange(1, 4)
    >>> interval_means(run[:1], (start[:1], end[:1]), np.array([90.0]), thirds, np.add).round().tolist()
    [30.0, 90.0, 150.0]
    """
    if not len(means):
        return np.full(len(wanted[0]), np.nan)
    keys, first, places = np.unique(np.concatenate([_key(run, each) for each in windows]), True, True)
    times, (start, end) = np.concatenate(windows)[first], np.split(places, 2)
    origin, total = np.arange(len(keys)), np.zeros(len(keys))
    origin[end], total[end] = start, means * (windows[1] - windows[0])
    # Each pass doubles the number of links that are followed.
    while (origin[origin] != origin).any():
        origin, total = origin[origin], total + total[origin]

    def total_at(time: Times) -> tuple[Integers, Floats]:
        before, after, is_inside = _around(keys, _key(wanted[0], time))
        is_known = is_inside & (origin[before] == origin[after])
        found = np.where(is_known, total[before], np.nan)
        if (split := is_known & (before < after)).any():
            low, high = before[split], after[split]
            parts = (times[low], time[split]), (time[split], times[high])
            done, left = ((end - start) * (usual(start, end) if usual else 1) for start, end in parts)
            found[split] += (total[high] - total[low]) * done / (done + left)
        return origin[before], found

    (from_origin, from_total), (to_origin, to_total) = total_at(wanted[1]), total_at(wanted[2])
    lengths = np.where((from_origin == to_origin) & (wanted[1] < wanted[2]), wanted[2] - wanted[1], np.nan)
    return (to_total - from_total) / lengths


def gaps_closed(run: Integers, valid: Times, values: Floats) -> Floats:
    """Return instantaneous values with their short gaps within a run filled linearly. Rows are in order.

    >>> gaps_closed(np.zeros(4, int), np.array([0, 1, 3, 4]), np.array([3, np.nan, 9, np.nan])).tolist()
    [3.0, 5.0, 9.0, nan]
    """
    keys, has = _key(run, valid), np.isfinite(values)
    if has.all() or not has.any():
        return values
    filled = np.interp(keys, keys[has], values[has]).astype(values.dtype)
    return np.where(_around(keys[has], keys)[2], filled, values)


def _around(keys: Integers, wanted: Integers) -> tuple[Integers, Integers, Mask]:
    """Return the keys at or before and at or after each wanted one, and whether there are both, close together."""
    before, after = keys.searchsorted(wanted, "right") - 1, keys.searchsorted(wanted)
    is_inside = (before >= 0) & (after < len(keys))
    before, after = before * is_inside, after * is_inside
    return before, after, is_inside & (keys[after] - keys[before] <= _WIDEST_SPLIT_S)


def _key(run: Integers, times: Times) -> Integers:
    return run * _RUN_STRIDE + times


def steps_before(run: Integers, valid: Times) -> Times:
    """Return the length of the step that ends at each time, or 0 in a run of one. Rows are in order.

    Steps only ever widen with lead. So a gap that is wider than the next holds a missing step, and counts as the next.

    >>> steps_before(np.zeros(6, int), np.array([1, 2, 4, 5, 8, 11])).tolist()
    [1, 1, 1, 1, 3, 3]
    """
    gaps = np.where(np.diff(run) == 0, np.diff(valid), np.inf)
    steps = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))[: len(valid)]
    return np.where(np.isfinite(steps), steps, 0).astype(np.int64)
