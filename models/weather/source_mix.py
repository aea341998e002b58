"""How a farm's weather sources are combined at each issue, and how far they disagree.

The weights and gains are those that `source_weights` has learned. A source then counts less at an issue if it is
overdue, or much further from the others than it usually is. Neither needs a measurement, so both act at once.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from data_contracts.arrays import Floats
from models.replay.asset_config import AssetConfig
from models.replay.clock import HOUR
from models.replay.conditions import overdue_h
from models.replay.view import AsOfView

# The two speeds that are weighted, each by its own errors: as the source gives it, and after correction.
RAW, DOWNSCALED = "raw", "downscaled"
# Weights are learned at these leads, and interpolated between them.
LEADS_H = (3, 18, 48, 120)
# Hours overdue, and times the usual squared departure from the others, at which a source counts half.
_HALF_IF_OVERDUE_H, _HALF_IF_DEPARTING = 12.0, 6.0
# A source without weight still serves where it is the only one.
_LEAST_WEIGHT = 1e-4
# Below this weight, it has no say in whether another has departed.
_LEAST_TO_VOTE = 0.01
_DISAGREEMENT_BOUNDS = (0.3, 3.0)


class Mix(NamedTuple):
    """`weights` is [issue, lead, source], as if every source covered every lead. The others are [issue, 1, source]."""

    weights: Floats
    gains: Floats
    # The usual squared departure of each source from the combination, in (m/s)^2.
    departures: Floats


def mix(view: AsOfView, speeds: str) -> Mix:
    """Return how the `RAW` or `DOWNSCALED` speeds of a farm's sources are combined at each issue."""
    return view.cached(_mix, speeds)


def gained_speeds_ms(view: AsOfView, speeds: str) -> Floats:
    """Return, as [issue, lead, source], each source's speed at the level of the combination."""
    return view.cached(source_speeds_ms, speeds) * mix(view, speeds).gains


def weights_in_use(view: AsOfView, speeds: str) -> Floats:
    """Return, as [issue, lead, source], weights that sum to one over the sources that cover an interval."""
    weights = mix(view, speeds).weights * np.isfinite(view.cached(source_speeds_ms, speeds))
    return np.asarray(weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-30))


def weighted_mean(values: Floats, weights: Floats) -> Floats:
    """Return the mean along the last axis of the values that are present; NaN with none.

    >>> weighted_mean(np.array([[4, 8], [np.nan, 8]]), np.array([0.75, 0.25])).round(2)
    array([5., 8.])
    """
    present = np.isfinite(values)
    weights = np.where(present, weights + 1e-12, 0)
    total = weights.sum(axis=-1)
    return np.asarray((np.where(present, values, 0) * weights).sum(axis=-1) / np.where(total > 0, total, np.nan))


def disagreement(view: AsOfView) -> Floats:
    """Return, as [issue, lead], how far the sources differ, over how far they usually do."""
    return view.cached(_disagreement)


def _disagreement(view: AsOfView) -> Floats:
    (weights, _, usual), speeds = mix(view, RAW), gained_speeds_ms(view, RAW)
    squares = (speeds - weighted_mean(speeds, weights)[..., None]) ** 2
    # A source that is missing, or has next to no weight, neither agrees nor disagrees: its part is taken as usual.
    present = np.isfinite(speeds)
    seen = (weights * present).sum(axis=-1) ** 2 - (weights**2 * present).sum(axis=-1)
    seen /= np.maximum(1 - (weights**2).sum(axis=-1), 0.3)
    ratio = np.nansum(weights * squares, axis=-1) / np.maximum((weights * usual).sum(axis=-1), 0.01)
    ratio = seen * ratio + 1 - seen
    smooth = gaussian_filter1d(ratio, 2 * HOUR / view.config.step_s, axis=1, mode="nearest")
    return np.asarray(np.clip(np.sqrt(np.abs(smooth)), *_DISAGREEMENT_BOUNDS))


def _mix(view: AsOfView, speeds: str) -> Mix:
    config = view.config
    parameters = view.forecast(f"source_weights:{speeds}").mean.reshape(len(view.issues), -1, len(config.sources))
    gains, departures = parameters[:, -2:-1], parameters[:, -1:]
    late_h = np.stack([np.fmax(overdue_h(view, source), 0) for source in config.sources], axis=-1)[:, None]
    weights = (lead_shares(config) @ parameters[:, :-2] + _LEAST_WEIGHT) * 0.5 ** (late_h / _HALF_IF_OVERDUE_H)
    voting = np.where(weights > _LEAST_TO_VOTE, view.cached(source_speeds_ms, speeds) * gains, np.nan)
    weights /= 1 + (_surprise(voting, departures) / _HALF_IF_DEPARTING) ** 2
    return Mix(weights / weights.sum(axis=-1, keepdims=True), gains, departures)


def _surprise(speeds: Floats, usual: Floats) -> Floats:
    """Return each source's squared departure from the median over the usual one. It takes three to outvote one."""
    count = np.isfinite(speeds).sum(axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    median = np.take_along_axis(np.sort(speeds, axis=-1), middle, axis=-1).mean(axis=-1, keepdims=True)
    squares = np.where(count > 2, (speeds - median) ** 2, np.nan)
    mean = np.nansum(squares, axis=1, keepdims=True) / np.maximum(np.isfinite(squares).sum(axis=1, keepdims=True), 1)
    return np.asarray(mean / np.maximum(usual, 0.1))


def source_speeds_ms(view: AsOfView, speeds: str) -> Floats:
    """Return, as [issue, lead, source], the `RAW` or `DOWNSCALED` speeds."""
    each = (
        view.weather("speed", source) if speeds == RAW else view.forecast(f"{speeds}:{source}").mean
        for source in view.config.sources
    )
    return np.stack(list(each), axis=-1, dtype=float)


def lead_shares(config: AssetConfig) -> Floats:
    """Return, as [lead, place], how much each lead belongs to each of `LEADS_H`."""
    return np.column_stack([np.interp(config.leads_h, LEADS_H, row) for row in np.eye(len(LEADS_H))])
