"""Power that is lost to ice on the blades.

As in the ice loss method of IEA Wind Task 19, the rotor is the detector: an episode begins with several samples well
under the power curve in frost, and ends when the power is back. That method takes its curve from a year's warm
weather, with hindsight. Here it is the median of the weeks before, flagged or not, so no flag depends on another, and a
loss that lasts for weeks becomes the curve and is learned.
"""

from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats, Integers, Mask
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
from models.weather.icing import MELTING_C, ice_may_form

_ICE_KEEPS_S, _LONGEST_EPISODE_S, _LOSS_OVER_S = 7 * DAY, 3 * DAY, 3 * HOUR
# Shares of the capacity: no power, the least expected power that can show a loss, and a change that is no plateau's.
_IDLE, _LEAST_EXPECTED, _LEAST_CHANGE = 0.003, 0.08, 0.004
_LEAST_SAMPLES = 3
# A thermometer is broken if it shows one value for so long, or is so far from the weather model.
_STUCK_S, _FURTHEST_FROM_FORECAST_K = 2 * DAY, 12.0


class Air(NamedTuple):
    """What the weather model says at each sample; NaN where it has no such field."""

    temperature_c: Floats
    humidity_pct: Floats


class _Doubt(NamedTuple):
    """Power is lost if it is under `most_left` of the expected, less `margin`. Evidence is in hours at full power."""

    most_left: float
    margin: float
    evidence_h: float
    least_s: int


# The errors of forecast wind look like icing, so it takes a much deeper and longer loss.
_ANEMOMETER, _FORECAST = _Doubt(0.85, 0.03, 0.3, HOUR), _Doubt(0.5, 0.03, 3.0, 6 * HOUR)


def icing(
    samples: Samples, share: Floats, expected: Floats, air: Air | None, has_anemometer: bool
) -> tuple[Integers, Floats]:
    """Return the deciders of icing, and the share of the power that ice takes as far as each sample knew.

    `expected` is NaN where a shortfall has another cause, such as a limit. The loss is NaN away from frost.
    """
    cold = _may_be_iced(samples, air)
    if not cold.any():
        return np.full(len(samples), NEVER), np.full(len(samples), np.nan)
    doubt = _ANEMOMETER if has_anemometer else _FORECAST
    # A calm or a gap neither shows ice nor ends an episode.
    telling = np.isfinite(share) & (expected >= _LEAST_EXPECTED)
    lost = telling & (share < doubt.most_left * expected - doubt.margin)
    back = (telling | (share >= _LEAST_EXPECTED)) & (share >= (1 + doubt.most_left) / 2 * expected)
    first = np.maximum(run_starts(~back), first_within(samples.end_s, _LONGEST_EPISODE_S))

    # A stop proves nothing, though it belongs to an episode that led up to it. Nor does level power, which is a limit.
    running = share > _IDLE
    shows = lost & running & (np.abs(share - before(share)) > _LEAST_CHANGE)
    # A loss that was there in warm weather too has another cause.
    seconds = np.where(cold, 1, -1) * shows * samples.length_s
    proven = (
        cold
        & ~back
        & (sums_since(first, shows & cold) >= _LEAST_SAMPLES)
        & (sums_since(first, seconds) >= doubt.least_s)
        & (sums_since(first, _whole((expected - share) * seconds)) >= doubt.evidence_h * HOUR)
    )
    deciders = np.where(lost & cold, in_hindsight(proven & lost, first), NEVER)
    loss = np.where(proven, _latest_loss(samples, first, telling & running & ~back, share, expected), 0)
    return deciders, np.where(trailing(samples.end_s, cold.astype(float), DAY, "max") > 0, loss, np.nan)


def _may_be_iced(samples: Samples, air: Air | None) -> Mask:
    """Return where ice could form in the last days, with no thaw since."""
    temperature_c, humidity_pct = samples.temperature_c, np.full(len(samples), np.nan)
    if np.isfinite(temperature_c).any():
        steady_since = samples.start_s[run_starts(temperature_c == before(temperature_c))]
        temperature_c = np.where(samples.end_s - steady_since > _STUCK_S, np.nan, temperature_c)
    if air:
        sound = np.isfinite(temperature_c) & ~(np.abs(temperature_c - air.temperature_c) > _FURTHEST_FROM_FORECAST_K)
        temperature_c, humidity_pct = np.where(sound, temperature_c, air.temperature_c), air.humidity_pct
    first = np.maximum(run_starts(~(temperature_c > MELTING_C)), first_within(samples.end_s, _ICE_KEEPS_S))
    return (temperature_c <= MELTING_C) & (sums_since(first, ice_may_form(temperature_c, humidity_pct)) > 0)


def _latest_loss(samples: Samples, first: Integers, counted: Mask, share: Floats, expected: Floats) -> Floats:
    """Return the share that was lost in the hours up to the last `counted` sample of each sample's episode."""
    first = np.maximum(first, first_within(samples.end_s, _LOSS_OVER_S))
    made, possible = (sums_since(first, _whole(1e6 * each * counted)) for each in (share, expected))
    return np.asarray(np.clip(1 - made / np.maximum(possible, 1), 0, 1)[run_starts(~counted)])


def _whole(values: Floats) -> Integers:
    return np.round(np.nan_to_num(values)).astype(np.int64)
