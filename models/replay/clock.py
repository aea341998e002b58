"""Times inside the replay: whole seconds since 1970, UTC."""

import numpy as np

from data_contracts.arrays import Times

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
NEVER = 2**62

# A fit is used from this long after its anchor, so that a live refit holds up no issue.
FIT_TAKES_EFFECT_AFTER = DAY
_YOUNG = 60 * DAY
_MATURE = 180 * DAY


def month_of(times: Times | int) -> Times:
    """Months since 1970. Midnight on the first closes the month before, whose last interval ends then."""
    return np.asarray(np.asarray(times) - 1).astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def month_start(month: int) -> int:
    return int(np.datetime64(int(month), "M").astype("datetime64[s]").astype(np.int64))


def grid(after: int, until: int, period: int) -> Times:
    """The multiples of `period` after one time, up to and including another."""
    return np.arange((after // period + 1) * period, until + 1, period, dtype=np.int64)


def latest_anchor(time: int, origin: int, months_apart: int = 1) -> int:
    """The last refit anchor at or before `time`: weekly while the history from `origin` is young, then monthly."""
    month = int(month_of(time + 1))
    start = month_start(month)
    for weeks in (3, 2, 1):
        if start + weeks * WEEK <= min(time, origin + _YOUNG):
            return start + weeks * WEEK
    while month % months_apart and month_start(month) > origin + _MATURE:
        month -= 1
    return month_start(month)
