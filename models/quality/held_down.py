"""Power that is less than the wind allows: stops, and plateaus under the power curve."""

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
from models.weather.generic_curve import generic_share

_WEEK = 7 * DAY
_CURVE_FROM_S, _LONGEST_EPISODE_S = 5 * _WEEK, 3 * DAY
_SPEEDS_MS = np.arange(0.5, 30)
_LEAST_IN_A_BIN = 6
_IDLE_SHARE, _LOWEST_PLATEAU, _HIGHEST_PLATEAU = 0.003, 0.03, 0.88
_PLATEAU_BAND, _LEAST_PLATEAU_SAMPLES = 0.012, 4
# Longer than any calm that the curve needs to see, so that a long stop does not become the curve.
_LONGEST_CALM_S = 12 * HOUR
_STORM_MS, _STORM_LASTS_S = 20.0, 2 * HOUR


class _Doubt(NamedTuple):
    """How far the wind at hand may be off. Evidence is the shortfall beyond `margin`, in hours at full power."""

    margin: float
    stop_evidence_h: float
    plateau_evidence_h: float
    least_plateau_s: int


_ANEMOMETER = _Doubt(0.06, 0.02, 0.15, HOUR)
_FORECAST = _Doubt(0.1, 1.2, 0.5, 4 * HOUR)


def usual_share(samples: Samples, share: Floats, forecast_ms: Floats | None) -> Floats:
    """Return the power that each sample's wind has lately given; NaN without wind, and in a storm."""
    speed = samples.wind_speed_ms if forecast_ms is None else forecast_ms
    if not np.isfinite(speed).any():
        return np.full(len(samples), np.nan)
    expected = expected_share(samples.end_s, speed, without_long_stops(samples, share))
    # A forecast for a grid cell understates the gusts that shut a farm down.
    storm = trailing(samples.end_s, speed, _STORM_LASTS_S, "max") >= _STORM_MS * (1 if forecast_ms is None else 0.85)
    return np.where(storm, np.nan, expected)


def held_down(samples: Samples, share: Floats, expected: Floats, has_anemometer: bool) -> tuple[Integers, Integers]:
    """Return the deciders of outages and of plateaus. `share` is the power over the capacity that was planned."""
    if np.isnan(expected).all():
        return np.full(len(samples), NEVER), np.full(len(samples), NEVER)
    doubt = _ANEMOMETER if has_anemometer else _FORECAST
    idle, stop_start = _idle_runs(share)
    shortfall = np.nan_to_num(expected - share)
    evidence = np.round((shortfall - doubt.margin) * samples.length_s).astype(np.int64)
    reach = first_within(samples.end_s, _LONGEST_EPISODE_S)

    first = np.maximum(stop_start, reach)
    proven = idle & (sums_since(first, np.maximum(evidence, 0)) >= doubt.stop_evidence_h * HOUR)
    stopped = np.where(shortfall > doubt.margin / 2, in_hindsight(proven, first), NEVER)

    level = _is_level(samples, share, doubt.least_plateau_s)
    span_start = np.minimum(first_within(samples.end_s, doubt.least_plateau_s), _back(len(samples)))
    first = np.maximum(span_start[run_starts(level & np.append(False, level[:-1]))], reach)
    proven = level & (sums_since(first, evidence) >= doubt.plateau_evidence_h * HOUR)
    return stopped, in_hindsight(proven, first)


def without_long_stops(samples: Samples, share: Floats) -> Floats:
    """Return `share` with NaN once it has been zero for longer than a calm lasts."""
    idle, stop_start = _idle_runs(share)
    return np.where(idle & (samples.end_s - samples.start_s[stop_start] > _LONGEST_CALM_S), np.nan, share)


def _idle_runs(share: Floats) -> tuple[Mask, Integers]:
    idle = share <= _IDLE_SHARE
    return idle, run_starts(idle & (before(share) <= _IDLE_SHARE))


def expected_share(end_s: Integers, speed_ms: Floats, share: Floats) -> Floats:
    """The median power at each sample's speed in the weeks before its own; a cautious generic curve without those."""
    expected, weeks = np.full(len(end_s), np.nan), end_s // _WEEK
    for week in np.unique(weeks):
        first, start, stop = end_s.searchsorted(week * _WEEK + np.array([-_CURVE_FROM_S, 0, _WEEK]))
        curve = _median_curve(speed_ms[first:start], share[first:start])
        expected[start:stop] = np.interp(speed_ms[start:stop], _SPEEDS_MS, curve)
    return expected


def _median_curve(speed_ms: Floats, share: Floats) -> Floats:
    known = (speed_ms < len(_SPEEDS_MS)) & np.isfinite(share)
    bins, share = speed_ms[known].astype(int), share[known]
    counts = np.bincount(bins, minlength=len(_SPEEDS_MS))
    if len(filled := np.flatnonzero(counts >= _LEAST_IN_A_BIN)) < 4:
        return np.maximum.accumulate(generic_share(0.85 * _SPEEDS_MS)).astype(float)
    medians = share[np.lexsort((share, bins))][(np.cumsum(counts) - (counts + 1) // 2)[filled]]
    return np.asarray(np.interp(_SPEEDS_MS, _SPEEDS_MS[filled], np.maximum.accumulate(medians), left=0))


def _is_level(samples: Samples, share: Floats, span_s: int) -> Mask:
    """Whether the power has kept to a narrow band, for both the span and some samples."""
    windows = np.lib.stride_tricks.sliding_window_view(
        np.append(np.full(_LEAST_PLATEAU_SAMPLES - 1, np.nan), share), _LEAST_PLATEAU_SAMPLES
    )
    band = trailing(samples.end_s, share, span_s, "max") - trailing(samples.end_s, share, span_s, "min")
    narrow = np.maximum(band, np.ptp(windows, axis=1)) <= _PLATEAU_BAND
    return np.asarray(narrow & (share > _LOWEST_PLATEAU) & (share < _HIGHEST_PLATEAU))


def _back(count: int) -> Integers:
    return np.maximum(np.arange(count) - _LEAST_PLATEAU_SAMPLES + 1, 0)
