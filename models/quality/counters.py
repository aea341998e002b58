"""Energy counters: how to know one, and the energy between its readings."""

import numpy as np
import pandas as pd

from data_contracts.arrays import Floats, Integers
from models.quality.samples import HOUR

_REGISTER_BITS = (16, 24, 31, 32)
_RECENT_READINGS = 12


def energy_between(counts: Floats, unit: float = 1) -> Floats:
    """Return the rise up to each of a counter's successive readings, from that reading and earlier ones alone.

    It is NaN for the first reading and at a reset. A fall is a roll-over if the register was nearly full, at a power of
    ten or of two times `unit`, and the rise that this implies is like the recent ones.

    >>> energy_between(np.array([9970.0, 9990, 15, 40, 0, 20])).tolist()
    [nan, 20.0, 25.0, 25.0, nan, 20.0]
    """
    before = np.append(np.nan, counts[:-1])
    rises: Floats = counts - before
    fell = rises < 0
    rises[fell] = np.nan
    if not fell.any():
        return rises.round(9)
    # A logger that loses contact writes 0 for a while, and the way back up is no energy.
    level, bottom = (pd.Series(np.where(fell, each, np.nan)).ffill().to_numpy() for each in (before, counts))
    rises[(before == bottom) & (counts >= level) & (bottom < level / 2)] = np.nan
    recent = pd.Series(rises).rolling(_RECENT_READINGS, min_periods=1).max().to_numpy()
    for at in np.flatnonzero(fell & (before > 0)):
        sizes = [10 ** (np.floor(np.log10(before[at])) + 1), *(unit * 2**bits for bits in _REGISTER_BITS)]
        size = min(size for size in sizes if size > before[at])
        if (rise := size - before[at] + counts[at]) <= min(3 * recent[at], size / 10) and counts[at] > 0:
            rises[at] = rise
    return rises.round(9)


def only_rises(times_s: Integers, values: Floats, is_energy: bool) -> bool:
    """Say whether values in the order of time behave as a counter does, and as power never would."""
    moves = np.diff(values)
    rises, falls = moves[moves > 0], np.flatnonzero(moves < 0)
    if len(rises) < 11 or len(falls) > len(rises) / 20 or (values[falls + 1] > values[falls] / 2).any():
        return False
    if not is_energy and np.isclose(rises, np.median(rises)).mean() > 0.5:
        return False  # An even ramp is a test signal.
    # Power may rise for a whole morning, but not by so little beside its level.
    for_long = len(rises) >= 23 and times_s[-1] - times_s[0] >= 12 * HOUR
    return bool(for_long or (is_energy and np.median(values) > 1000 * rises.max()))


def often_falls(values: Floats) -> bool:
    """Say whether values in the order of time fall too often to be a counter's."""
    moves = np.diff(values)
    return bool(np.sum(moves < 0) > max(3, np.count_nonzero(moves) / 4))
