"""Trajectories that are coherent over leads and assets, and whose margins are the published quantiles.

Errors are made normal through their forecast distributions. Their correlation over assets, times that over leads,
orders evenly spaced quantiles into trajectories.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtri

from data_contracts.arrays import Floats
from data_contracts.tables import Kind
from models.region.dependence import correlation_root, error_correlation

# Until it is measured, errors lose their memory over so many hours. That guess counts as so many pairs.
_USUAL_MEMORY_H, _PRIOR_PAIRS = 5.0, 100


class Dependence(NamedTuple):
    over_assets: Floats
    over_leads: Floats


class Margins(NamedTuple):
    """`quantiles` is [..., level]. The outermost levels are 0 and 1."""

    levels: Floats
    quantiles: Floats

    def at(self, levels: Floats) -> Floats:
        """`levels` is [..., any], with the same leading shape."""
        place = np.interp(levels, self.levels, np.arange(len(self.levels)))
        below = np.minimum(place.astype(int), len(self.levels) - 2)
        low, high = (np.take_along_axis(self.quantiles, at, axis=-1) for at in (below, below + 1))
        return np.asarray(low + (place - below) * (high - low))

    def normal_scores(self, values: Floats) -> Floats:
        """A value on a mass, as at zero power, gets the middle of that mass."""
        low, high = self.quantiles[..., :-1], self.quantiles[..., 1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            passed = np.where(
                high > low, (values[..., None] - low) / (high - low), np.sign(values[..., None] - low) / 2 + 0.5
            )
        return np.asarray(ndtri(np.clip(np.clip(passed, 0, 1) @ np.diff(self.levels), 0.005, 0.995)))


def margins(levels: Floats, quantiles: Floats, lowest: float, highest: Floats | float) -> Margins:
    """Beyond the published levels the tails go on as a normal distribution's would, within the bounds."""
    if len(levels) > 1:
        scores, reach = ndtri(levels), ndtri(np.array([levels[0], 1 - levels[-1]]) / 10) * [1, -1]
        slopes = np.diff(quantiles, axis=-1)[..., [0, -1]] / np.diff(scores)[[0, -1]]
        ends = quantiles[..., [0, -1]] + slopes * (reach - scores[[0, -1]])
    else:
        ends = quantiles[..., [0, 0]]
    whole = np.concatenate([ends[..., :1], quantiles, ends[..., 1:]], axis=-1)
    return Margins(np.concatenate([[0], levels, [1]]), np.clip(whole, lowest, highest))


def learned_dependence(scores: Floats, kinds: Sequence[Kind], step_h: float) -> Dependence:
    """From normal scores of [asset, issue, lead], with NaN."""
    leads, by_lag = scores.shape[-1], []
    for lag in range(leads):
        early, late = scores[..., : leads - lag], scores[..., lag:]
        both = np.isfinite(early + late)
        spread = np.sqrt((early[both] ** 2).sum() * (late[both] ** 2).sum())
        trust, usual = both.sum() / (both.sum() + _PRIOR_PAIRS), np.exp(-lag * step_h / _USUAL_MEMORY_H)
        by_lag.append(usual + trust * ((early[both] * late[both]).sum() / spread - usual) if spread else usual)
    return Dependence(error_correlation(scores.reshape(len(scores), -1), kinds), toeplitz(by_lag))


def trajectories(
    forecast: Margins, dependence: Dependence, count: int, seed: int, stopped: Sequence[bool] = ()
) -> Floats:
    """[asset, lead, scenario], from margins of [asset, lead]. A `stopped` asset restarts once, and then runs on."""
    random = np.random.default_rng(seed)
    draws = random.standard_normal((*forecast.quantiles.shape[:2], count))
    draws = np.tensordot(correlation_root(dependence.over_assets), correlation_root(dependence.over_leads) @ draws, 1)
    values = forecast.at(np.broadcast_to((np.arange(count) + 0.5) / count, draws.shape))
    for asset in np.flatnonzero(stopped):
        # Zeros that come after a restart are calms, and fall where the draws put them.
        still_stopped = np.minimum.accumulate((values[asset] <= 0).sum(axis=-1))
        draws[asset][random.permutation(count) < still_stopped[:, None]] = -np.inf
    return np.take_along_axis(values, draws.argsort(axis=-1).argsort(axis=-1), axis=-1)


def ramps(power: Floats, size: float, steps: int) -> tuple[Floats, Floats]:
    """[lead, scenario] twice: whether power has risen, or fallen, by `size` within the steps up to that lead."""
    padded = np.concatenate([np.repeat(power[:1], steps, axis=0), power])
    before = np.lib.stride_tricks.sliding_window_view(padded, steps + 1, axis=0)
    return np.asarray(power - before.min(axis=-1) >= size), np.asarray(before.max(axis=-1) - power >= size)


def variogram_score(scenarios: Floats, observed: Floats) -> float:
    """Of order 0.5 (Scheuerer and Hamill 2015), for [value, scenario] against [value]. Lower is better."""
    expected = np.array([np.sqrt(np.abs(scenarios - row)).mean(axis=-1) for row in scenarios])
    return float(np.nanmean((np.sqrt(np.abs(observed[:, None] - observed)) - expected) ** 2))
