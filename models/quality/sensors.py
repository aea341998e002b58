"""Readings that no farm or load gave: impossible, frozen or spiked."""

import numpy as np

from data_contracts.arrays import Floats, Integers, Mask
from data_contracts.suites.measurements import FARM_RANGE
from models.quality.samples import (
    DAY,
    HOUR,
    NEVER,
    Samples,
    before,
    first_within,
    in_hindsight,
    run_starts,
    sums_since,
    trailing,
)

IMPOSSIBLE_MW = 5e6
_MOST_TIMES_THE_USUAL_LOAD = 10
_FROZEN_SAMPLES, _FROZEN_S, _SURELY_FROZEN_S = 4, HOUR, DAY
_FROZEN_BY_CHANCE = 1e-8
_SPIKE_TIMES_USUAL_CHANGE = 8
_DEAD_CALM_MS, _TOO_MUCH_FOR_A_CALM = 1.5, 0.2


def farm_out_of_range(power_mw: Floats, installed_mw: Floats) -> Mask:
    low, high = FARM_RANGE
    return (power_mw < low * installed_mw) | (power_mw > high * installed_mw) | (np.abs(power_mw) > IMPOSSIBLE_MW)


def load_out_of_range(samples: Samples) -> Mask:
    load = samples.power_mw
    usual = before(trailing(samples.end_s, np.where(load > 0, load, np.nan), 7 * DAY, "median", least=12))
    return (load < 0) | (load > _MOST_TIMES_THE_USUAL_LOAD * usual) | (load > IMPOSSIBLE_MW)


def frozen(samples: Samples, values: Floats, may_rest: Mask) -> Integers:
    """One value for longer than chance explains, other than where it `may_rest`.

    A meter that rounds coarsely repeats itself often, so the chance is taken from the week before.
    """
    repeats = (values == before(values)) & ~may_rest
    if not repeats.any():
        return np.full(len(samples), NEVER)
    start = run_starts(repeats)
    count = np.arange(len(samples)) - start + 1
    week = first_within(samples.end_s, 7 * DAY)
    runs = sums_since(week, (count == 1) & np.isfinite(values) & ~may_rest)
    chance = np.minimum((sums_since(week, count == 2) + 1) / (runs + 10), 0.99)[start]
    lasted_s = samples.end_s - samples.start_s[start]
    unlikely = ((count - 1) * np.log(chance) < np.log(_FROZEN_BY_CHANCE)) & (lasted_s >= _FROZEN_S)
    return in_hindsight((count >= _FROZEN_SAMPLES) & (unlikely | (lasted_s >= _SURELY_FROZEN_S)), start)


def sound_speed_ms(samples: Samples, installed_mw: Floats) -> Floats:
    """Return the measured speed, with NaN from when it is known to be frozen, or to read a calm that the power belies.

    Nothing is taken back in hindsight, since the power of those intervals is sound and their rows are not flagged.
    """
    speed, index = samples.wind_speed_ms, np.arange(len(samples))
    stuck = frozen(samples, speed, may_rest=speed < _DEAD_CALM_MS) <= index
    belied = (speed < _DEAD_CALM_MS) & (samples.power_mw > _TOO_MUCH_FOR_A_CALM * installed_mw)
    last_belied, last_turned = (
        np.maximum.accumulate(np.where(at, index, -1)) for at in (belied, speed >= _DEAD_CALM_MS)
    )
    dead = last_belied > last_turned
    return np.where(stuck | dead, np.nan, speed)


def spikes(samples: Samples, values: Floats, least_jump: Floats) -> Integers:
    """One sample far from both neighbours, which agree with each other. The next sample decides."""
    change = values - before(values)
    usual = before(trailing(samples.end_s, np.abs(change), 7 * DAY, "mean", least=6))
    back = -np.append(change[1:], np.nan)
    jump = np.minimum(np.abs(change), np.abs(back))
    spiked = (np.abs(change - back) < jump / 3) & (jump > np.maximum(least_jump, _SPIKE_TIMES_USUAL_CHANGE * usual))
    return np.where(spiked, np.arange(len(samples)) + 1, NEVER)
