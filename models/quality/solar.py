"""The tests of a solar plant's samples. Night is no fault, and is told from the plant's own last weeks."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from data_contracts.arrays import Floats, Integers, Mask
from data_contracts.flags import Flag
from models.quality import sensors
from models.quality.flagging import REACH_S, FlagTests
from models.quality.samples import (
    DAY,
    HOUR,
    NEVER,
    Samples,
    at_once,
    before,
    first_within,
    in_hindsight,
    run_starts,
    sums_since,
    trailing,
)

_RECENT_DAYS, _GOOD_DAY_LEVEL, _LONGEST_CLIP_S = 20, 0.85, 14 * HOUR
# Shares of capacity: no power, too little for a repeat to be odd, a time of day that has sun, and power at a limit.
_IDLE, _DIM, _SUNNY, _AT_LIMIT = 0.003, 0.02, 0.1, 0.03
# Power within this share of the last weeks' highest may be the inverters' limit.
_NEAR_THE_TOP = 0.9
# What can be counted on: of a level panel's power in the forecast radiation, or else of that on good days.
_OF_FORECAST, _OF_GOOD_DAYS = 0.8, 0.3
# The energy, in hours at capacity, that must be missed before idleness is a stop, or a level is a limit.
_STOP_EVIDENCE_H, _PLATEAU_EVIDENCE_H = 0.6, 0.2
_PLATEAU_S, _PLATEAU_SAMPLES, _PLATEAU_BAND = 3 * HOUR, 4, 0.002
_FORECAST_ERROR = 0.2


def flag_solar(
    samples: Samples, installed_mw: Floats, planned_mw: Floats, ghi_w_m2: Floats | None, export_limit_mw: float | None
) -> FlagTests:
    """Capacities are NaN where they are not known. `ghi_w_m2` is the weather models' radiation, if there is any."""
    wrong = sensors.farm_out_of_range(samples.power_mw, installed_mw)
    power = np.where(wrong, np.nan, samples.power_mw)
    highest_mw = trailing(samples.end_s, power, _RECENT_DAYS * DAY, "max")
    capacity = np.fmin(np.where(np.isnan(planned_mw), highest_mw, planned_mw), samples.available_mw)
    share = power / np.where(capacity > 0, capacity, np.nan)
    usual = _on_good_days(samples, share)
    level = np.full(len(samples), np.nan) if ghi_w_m2 is None else ghi_w_m2 / 1000
    expected = np.where(np.isnan(level), _OF_GOOD_DAYS * usual, _OF_FORECAST * level)

    limit_mw = np.fmin(samples.setpoint_mw, export_limit_mw or np.nan)
    binding = (np.abs(power - limit_mw) <= _AT_LIMIT * capacity) & (limit_mw < (1 - _AT_LIMIT) * capacity)
    # A set-point of zero holds nothing down at night.
    binding &= (share > _DIM) | ((expected > _DIM) & ~(usual < _DIM))
    at_setpoint = binding & (samples.setpoint_mw == limit_mw)
    unchanged_s = samples.end_s - samples.start_s[run_starts(power == before(power))]
    clipped = ((power >= _NEAR_THE_TOP * highest_mw) | binding) & ~(usual < _DIM) & (unchanged_s <= _LONGEST_CLIP_S)
    plateau = _plateaus(samples, np.where(clipped, np.nan, share), usual)
    # Clouds make spikes by day, so only those of the night are false.
    spikes = np.where(usual < _IDLE, sensors.spikes(samples, power, _SUNNY * capacity), NEVER)
    deciders = {
        Flag.OUT_OF_RANGE: at_once(wrong),
        Flag.STUCK: sensors.frozen(samples, power, (power <= _DIM * capacity) | clipped),
        Flag.SPIKE: spikes,
        Flag.OUTAGE: np.where(binding, NEVER, _stops(samples, share, expected, usual)),
        Flag.CURTAILED: np.minimum(at_once(at_setpoint), plateau),
    }
    if np.isnan(limit_mw).all():
        return FlagTests(deciders)
    lost = np.where(binding, np.nan_to_num(_lost_share(samples, share, level, binding)), 0)
    return FlagTests(deciders, {"curtailed_mw": np.where(np.isfinite(power + limit_mw), lost * capacity, np.nan)})


def _on_good_days(samples: Samples, share: Floats) -> Floats:
    """What each sample's quarter of an hour gave on the good days before; NaN on the first. A few may be false."""
    days, quarters = np.divmod((samples.start_s + samples.end_s) // 2 // 900, DAY // 900)
    daily = np.full((days[-1] - days[0] + 2, DAY // 900), np.nan)
    np.fmax.at(daily, (days - days[0] + 1, quarters), share)
    good = pd.DataFrame(daily).rolling(_RECENT_DAYS, 1).quantile(_GOOD_DAY_LEVEL, interpolation="lower")
    return np.asarray(good.to_numpy()[days - days[0], quarters])


def _stops(samples: Samples, share: Floats, expected: Floats, usual: Floats) -> Integers:
    idle = share <= _IDLE
    # A stop goes on through a night that is not reported.
    start = run_starts(~(share > _IDLE) & ~(before(share) > _IDLE))
    # A coarse forecast smears the dawn, so the time of day must have had sun, unless a whole day has had none.
    lit = idle & (expected > _DIM) & ((usual > _SUNNY) | (samples.end_s - samples.start_s[start] > DAY))
    first = np.maximum(start, first_within(samples.end_s, REACH_S))
    missed_s = np.round(np.where(lit, expected, 0) * samples.length_s).astype(np.int64)
    proven = lit & (sums_since(first, missed_s) >= _STOP_EVIDENCE_H * HOUR)
    return np.where(idle & (expected > _DIM) & (lit | (usual > _DIM)), in_hindsight(proven, first), NEVER)


def _plateaus(samples: Samples, share: Floats, usual: Floats) -> Integers:
    """Power that keeps one level for hours, well under what that time of day can give. No sky does that."""
    first = np.minimum(first_within(samples.end_s, _PLATEAU_S), np.arange(len(samples)) - _PLATEAU_SAMPLES + 1).clip(0)
    moves = ~(np.abs(share - before(share)) <= _PLATEAU_BAND) | ~(share > _SUNNY) | ~(usual > share + _DIM)
    level = (run_starts(~moves) <= first) & ~moves & (np.abs(share - share[first]) <= _PLATEAU_BAND)
    missed_s = np.round(np.nan_to_num(usual - share) * samples.length_s).astype(np.int64)
    return in_hindsight(level & (sums_since(first, missed_s) >= _PLATEAU_EVIDENCE_H * HOUR), first)


def _lost_share(samples: Samples, share: Floats, level: Floats, limited: Mask) -> Floats:
    """What a limit has likely cost: the excess of a normal distribution around the power that the radiation gives."""
    free = ~limited & (share > _DIM) & (level > _DIM)
    first = first_within(samples.end_s, _RECENT_DAYS * DAY)
    power, light = (sums_since(first, np.round(1e4 * np.where(free, each, 0)).astype(int)) for each in (share, level))
    expected = level * (power + 1e4) / (light + 1e4)
    error = _FORECAST_ERROR * expected + _DIM
    score = np.clip((share - expected) / error, -6, 6)
    beyond = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / ndtr(-score)
    return np.asarray(np.clip(expected + error * beyond - share, 0, np.maximum(1 - share, 0)))
