"""A sudden loss of load and its recovery (Dutton 1999, section 2.3)."""

import numpy as np

from data_contracts.arrays import Floats, Mask
from models.quality.samples import DAY, HOUR, Samples, before, trailing

_LEAST_LOSS = 0.2
_LOSS_TIMES_USUAL_CHANGE = 7
_LEAST_STAGED_LOSS, _LONGEST_FALL_S = 0.35, HOUR // 2
_RECOVERED = 0.87
# A loss that lasts longer is the new level, and is learned.
LONGEST_S = DAY
_DAYS_BACK = (1, 2, 7)


def disconnections(samples: Samples, load_mw: Floats) -> tuple[Mask, Floats]:
    """Which samples are disconnected, each known at once; and the load with what they would have drawn in place.

    A fall counts only beyond what the same time of day brought on earlier days, so a factory's closing time does not.
    A holiday is low, but comes without a sudden fall.
    """
    earlier = np.stack([_at(samples, load_mw, samples.end_s - days * DAY) for days in _DAYS_BACK])
    earlier[earlier <= 0] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.minimum(np.abs(load_mw / before(load_mw) - 1), 1)
        usual = before(trailing(samples.end_s, change, 7 * DAY, "mean", least=3))
        threshold = np.clip(_LOSS_TIMES_USUAL_CHANGE * np.nan_to_num(usual), _LEAST_LOSS, 0.6)
        # How many samples back the fall began; load is often shed in stages.
        fell_over = np.zeros(len(samples), int)
        for count in (3, 2, 1):
            habit = _middle(np.stack([day / before(day, count) for day in earlier]), lower=True)
            loss = 1 - load_mw / before(load_mw, count) / np.minimum(habit, 1)
            # A return from a spike is no loss: the load must also be below where it was just before that.
            sudden = ~(load_mw > _RECOVERED * before(load_mw, count + 1))
            if count > 1:
                sudden &= (samples.length_s * count <= _LONGEST_FALL_S) & (loss > _LEAST_STAGED_LOSS)
            fell_over[sudden & (loss > threshold)] = count
    level = before(trailing(samples.end_s, load_mw, 6 * HOUR, "median"))
    black = (load_mw < 0.05 * level) & np.isnan(before(load_mw))
    lost, smoothed = np.zeros(len(samples), dtype=bool), load_mw.copy()
    for first in np.flatnonzero((fell_over > 0) | black):
        whole = first - max(fell_over[first], 1)
        during = slice(first, np.searchsorted(samples.end_s, samples.start_s[first] + LONGEST_S, side="right"))
        shape = _middle(earlier[:, during] / earlier[:, whole, None])
        expected = (level[first] if black[first] else load_mw[whole]) * shape
        back = load_mw[during] >= _RECOVERED * expected
        back[:1] = False
        count = int(back.argmax()) if back.any() else len(back)
        fresh = first + np.flatnonzero(~lost[first : first + count] & np.isfinite(load_mw[first : first + count]))
        lost[fresh], smoothed[fresh] = True, expected[fresh - first]
    return lost, smoothed


def _at(samples: Samples, values: Floats, end_s: np.ndarray) -> Floats:
    at = np.searchsorted(samples.end_s, end_s)
    return np.where(samples.start_s[at] < end_s, values[at], np.nan)


def _middle(ratios: Floats, lower: bool = False) -> Floats:
    """The median over days, or the least; 1 where no day has a value."""
    ordered, count = np.sort(ratios, axis=0), np.isfinite(ratios).sum(axis=0)
    place = np.zeros_like(count) if lower else np.maximum(count - 1, 0) // 2
    return np.where(count > 0, ordered[place, np.arange(ratios.shape[1])], 1.0)
