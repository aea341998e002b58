"""Means between a run's steps, from means over whatever windows the weather model reports."""

import numpy as np

from data_contracts.arrays import Floats, Integers, Times

# A run's number and a time make one key. Times are within half of this of 1970.
_RUN_STRIDE = 2**36


def interval_means(
    run: Integers, windows: tuple[Times, Times], means: Floats, wanted: tuple[Integers, Times, Times]
) -> Floats:
    """Return the mean over each `wanted` run, start and end, or NaN where the `windows` do not determine it.

    A mean times its window's length is the rise of the run's running total from the window's start to its end.
    Windows that share a time are linked, and the total is known between any two times that are linked.

    >>> start, end, run = np.array([0, 0, 6]), np.array([3, 6, 9]), np.zeros(3, int)
    >>> interval_means(run, (start, end), np.array([100.0, 200.0, 50.0]), (run, end - 3, end)).tolist()
    [100.0, 300.0, 50.0]
    """
    keys = [run * _RUN_STRIDE + time for time in windows] + [wanted[0] * _RUN_STRIDE + time for time in wanted[1:]]
    times, places = np.unique(np.concatenate(keys), return_inverse=True)
    start, end, first, last = np.split(places, np.cumsum([len(key) for key in keys[:-1]]))
    origin, total = np.arange(len(times)), np.zeros(len(times))
    origin[end], total[end] = start, means * (windows[1] - windows[0])
    # Each pass doubles the number of links that are followed.
    while (origin[origin] != origin).any():
        origin, total = origin[origin], total + total[origin]
    is_known = (origin[first] == origin[last]) & (first < last)
    return np.where(is_known, total[last] - total[first], np.nan) / np.maximum(wanted[2] - wanted[1], 1)


def steps_before(run: Integers, valid: Times) -> Times:
    """Return the length of the step that ends at each time, or 0 in a run of one. Rows are in order.

    Steps only ever widen with lead. So a gap that is wider than the next holds a missing step, and counts as the next.

    >>> steps_before(np.zeros(6, int), np.array([1, 2, 4, 5, 8, 11])).tolist()
    [1, 1, 1, 1, 3, 3]
    """
    gaps = np.where(np.diff(run) == 0, np.diff(valid), np.inf)
    steps = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))[: len(valid)]
    return np.where(np.isfinite(steps), steps, 0).astype(np.int64)
