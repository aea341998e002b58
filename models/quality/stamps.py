"""From a file's time stamps to intervals: its step, where that changes, and stamps that are off the grid."""

from dataclasses import dataclass

import numpy as np

from data_contracts.arrays import Integers, Mask
from models.quality.samples import DAY, HOUR

# So many equal distances in a row show a new step. A multiple of the old one may be missing rows, and needs more.
_SHOWS_A_STEP, _SHOWS_A_MULTIPLE = 3, 12
ENOUGH_STAMPS = _SHOWS_A_MULTIPLE + 1
_USUAL_STEPS_S = np.array([step for step in range(1, DAY + 1) if DAY % step == 0 and (step < 45 or step % 60 == 0)])


@dataclass(frozen=True)
class Placing:
    """For each stamp: the nearest time on its grid, and that grid's step."""

    stamp_s: Integers
    step_s: Integers


def usual_step_s(stamps_s: Integers) -> int | None:
    """The commonest distance between sorted, distinct stamps; None if there is none of a day or less."""
    steps = _as_steps(np.diff(stamps_s))
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    if not len(values):
        return None
    # In a short file with holes, the commonest distance may be a multiple of the step.
    divides = (values[counts.argmax()] % values == 0) & (3 * counts >= counts.max())
    return int(values[divides][0])


def filler_rows(stamps_s: Integers, valued: Mask) -> Mask:
    """Which of the sorted, distinct stamps are only there because another column of the file has a finer step."""
    filler, at = np.zeros(len(stamps_s), dtype=bool), np.flatnonzero(valued)
    if len(at) in (0, len(stamps_s)):
        return filler
    distances = np.diff(stamps_s[at])
    step_s = usual_step_s(stamps_s[at])
    if step_s and step_s <= HOUR and len(at) > 2 * _SHOWS_A_STEP and not (distances % step_s).any():
        filler = (stamps_s - stamps_s[at[0]]) % step_s != 0
        if filler.any():
            return np.asarray(filler)
    firsts = np.flatnonzero(np.diff(distances, prepend=-1))
    lengths = np.diff(firsts, append=len(distances))
    regular = (lengths >= _SHOWS_A_MULTIPLE) & (distances[firsts] <= HOUR)
    for first, length in zip(firsts[regular], lengths[regular], strict=True):
        filler[at[first] : at[first + length]] = True
    return np.asarray(filler & ~valued)


def place(stamps_s: Integers, stamp_is_end: bool, step_s: int, fixed: bool) -> Placing:
    """Sorted, distinct stamps on their grid. `step_s` holds wherever they show no other, or everywhere if `fixed`."""
    cuts, steps = ([0], [step_s]) if fixed else _stretches(stamps_s, stamp_is_end, step_s)
    placing = Placing(stamps_s.copy(), np.zeros_like(stamps_s))
    for first, stop, step in zip(cuts, [*cuts[1:], len(stamps_s)], steps, strict=True):
        if stop > first:
            placing.stamp_s[first:stop], placing.step_s[first:stop] = _snapped(stamps_s[first:stop], step), step
    return placing


def _as_steps(distances_s: Integers) -> Integers:
    """Each distance as the step that it is, give or take a tenth; else 0."""
    above = np.searchsorted(_USUAL_STEPS_S, distances_s).clip(1, len(_USUAL_STEPS_S) - 1)
    low, high = _USUAL_STEPS_S[above - 1], _USUAL_STEPS_S[above]
    nearest = np.where(distances_s - low <= high - distances_s, low, high)
    return np.where(np.abs(distances_s - nearest) <= np.minimum(nearest / 10, 29), nearest, 0)


def _stretches(stamps_s: Integers, stamp_is_end: bool, usual_s: int) -> tuple[list[int], list[int]]:
    """The first stamp and the step of each stretch with one step."""
    distances = _as_steps(np.diff(stamps_s))
    firsts = np.flatnonzero(np.diff(distances, prepend=-1))
    lengths = np.diff(firsts, append=len(distances))
    long_enough = lengths >= _SHOWS_A_STEP
    cuts, steps = [0], [usual_s]
    for first, length in zip(firsts[long_enough].tolist(), lengths[long_enough].tolist(), strict=True):
        step = int(distances[first])
        if step in (0, steps[-1]) or (step % steps[-1] == 0 and length < _SHOWS_A_MULTIPLE):
            continue
        if first == 0:
            steps[0] = step
        else:
            # The stamp between two stretches ends an interval of the old one and starts one of the new.
            joined = distances[first - 1] == steps[-1]
            cuts.append(first + (stamp_is_end and bool(joined)))
            steps.append(step)
    return cuts, steps


def _snapped(stamps_s: Integers, step_s: int) -> Integers:
    """The grid need not pass through midnight: hourly local times in India are at half past in UTC."""
    unit = 60 if step_s >= 60 else step_s
    phases, counts = np.unique((stamps_s + unit // 2) // unit * unit % step_s, return_counts=True)
    phase = int(phases[counts.argmax()])
    if min(phase, step_s - phase) <= min(step_s / 10, 120):
        phase = 0
    return (stamps_s - phase + step_s // 2) // step_s * step_s + phase
