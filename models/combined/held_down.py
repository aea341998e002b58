"""From possible power to output: availability and ice scale it, a limit clips it, and a stop mixes in zero.

Each acts once, on the distribution, at the asset where it is known. A region or a system takes on its parts' losses.
"""

from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.tables import POSSIBLE_STAGE, PUBLISHED_MODEL
from models.region.summed import joined
from models.replay import restrictions
from models.replay.restrictions import Restriction
from models.replay.results import Forecast
from models.replay.view import AsOfView
from models.uncertainty.shapes import LEVEL_WEIGHTS, mixture
from models.wind.icing import unmelted_chance

_NEGLIGIBLE = 0.005


class Duration(NamedTuple):
    """How long a restriction goes on: a Lomax distribution, so the older it is, the likelier it is to last.

    >>> float(Duration(offset_h=2, shape=1).chance(lasted_h=94, further_h=24))
    0.8
    """

    offset_h: float
    shape: float

    def chance(self, lasted_h: Floats | float, further_h: Floats | float) -> Floats:
        return np.asarray((1 + further_h / (lasted_h + self.offset_h)) ** -self.shape)


# What the farm reports, and what only flags show, which may also be a calm that the weather model missed.
REPORTED, FLAGGED = Duration(1.0, 1.0), Duration(2.0, 1.5)
ICED = Duration(6.0, 1.0)


class Cases(NamedTuple):
    """The ways in which an interval may turn out, each [issue, lead, case], in shares of the installed capacity."""

    chance: Floats
    scale: Floats
    limit: Floats


def held_down(view: AsOfView, possible: Forecast) -> Forecast:
    """Return the forecast of real output that follows from one of possible power."""
    forecast = _less_losses_of_parts(view, possible) if view.config.parts else possible
    return _restricted(forecast, view.cached(_cases)) if view.config.has_capacity else forecast


def as_planned(view: AsOfView, forecast: Forecast) -> Forecast:
    """Return a forecast under the outage plan and the export limits alone."""
    if not view.config.has_capacity:
        return forecast
    scale, limit = (_share(view, mw)[..., None] for mw in (view.planned_mw(), view.ceiling_mw()))
    return _restricted(forecast, Cases(np.ones(scale.shape), scale, limit))


def _cases(view: AsOfView) -> Cases:
    installed, planned = view.capacity_mw()[..., None], view.planned_mw()[..., None]
    off, cut, level = map(
        view.restriction, (restrictions.unavailable, restrictions.setpoint_cut, restrictions.held_level)
    )
    scale_chance, off_mw = _outcomes(view, off, REPORTED, 0)
    # A planned outage that starts later may be of the turbines that are off already.
    off_mw = np.maximum(off_mw - np.fmax(off.planned_mw[:, None, :1] - planned, 0), 0)
    # A region has had its farms' plans with their other losses.
    scale = _share(view, np.maximum((installed if view.config.parts else planned) - off_mw, 0))
    if view.config.kind == "farm" and np.isfinite((ice := view.restriction(restrictions.iced)).size_mw).any():
        ice_chance, ice_mw = _outcomes(view, ice, ICED, 0, unmelted_chance(view)[..., None])
        left = 1 - np.minimum(ice_mw / np.maximum(ice.planned_mw[:, None, :1], 1e-9), 1)
        scale, scale_chance = _each_pair(np.multiply, scale, left), _each_pair(np.multiply, scale_chance, ice_chance)
    cut_chance, cut_mw = _outcomes(view, cut, REPORTED, 0)
    level_chance, level_mw = _outcomes(view, level, FLAGGED, np.inf)
    limit_mw = np.minimum(np.maximum(installed - cut_mw, 0), view.ceiling_mw()[..., None])
    limit_mw = _each_pair(np.minimum, limit_mw, level_mw)
    limit_chance = _each_pair(np.multiply, cut_chance, level_chance)
    chance = scale_chance[..., None] * limit_chance[..., None, :]
    parts = np.broadcast_arrays(chance, scale[..., None], _share(view, limit_mw)[..., None, :])
    return Cases(*(part.reshape(*view.shape, -1) for part in parts))


def _each_pair(how: np.ufunc, one: Floats, other: Floats) -> Floats:
    """Return the outcomes of two independent causes together."""
    return np.asarray(how(one[..., None], other[..., None, :]).reshape(*one.shape[:2], -1))


def _outcomes(
    view: AsOfView, cause: Restriction, duration: Duration, absent_mw: float, not_ended: Floats | float = 1
) -> tuple[Floats, Floats]:
    """Return the chances and sizes of a cause, [issue, lead, outcome]: gone, or left up to each of its layers."""
    middles_h = view.config.leads_h - view.config.leads_h[0] / 2
    lasts = not_ended * duration.chance(cause.lasted_h[:, None], middles_h[:, None] + cause.unseen_h[:, None])
    lasts = np.where(np.isfinite(cause.size_mw[:, None]) & (lasts > _NEGLIGIBLE), lasts, 0)
    chance = -np.diff(lasts, axis=-1, prepend=1, append=0)
    size_mw = np.nan_to_num(np.insert(cause.size_mw, 0, np.nan, axis=1), nan=absent_mw)
    occurs = chance.any(axis=(0, 1))
    return chance[..., occurs], np.broadcast_to(size_mw[:, None], chance.shape)[..., occurs]


def _restricted(forecast: Forecast, cases: Cases) -> Forecast:
    assert forecast.quantiles is not None
    cells = ((cases.chance > 0) & ((cases.scale < 1) | (cases.limit < 1))).any(axis=-1)
    if not cells.any():
        return forecast
    mean, quantiles = forecast.mean.astype(float), forecast.quantiles.astype(float)
    chance, scale, limit = (part[cells] for part in cases)
    free_mean, free, total = mean[cells], quantiles[cells], np.zeros(len(chance))
    for weight, factor, most in zip(chance.T, scale.T, limit.T, strict=True):
        scaled = factor[:, None] * free
        # The mean is not quite that of the quantiles. The difference counts as far as the limit leaves room.
        offset = factor * (free_mean - (free * LEVEL_WEIGHTS).sum(axis=1))
        clipped = np.minimum(scaled, most[:, None]) + offset[:, None] * (scaled <= most[:, None])
        total += weight * np.clip((clipped * LEVEL_WEIGHTS).sum(axis=1), 0, np.minimum(most, factor * free_mean))
    mean[cells], quantiles[cells] = total, mixture(free, chance, scale, limit)
    return Forecast(mean, quantiles)


def _less_losses_of_parts(view: AsOfView, possible: Forecast) -> Forecast:
    """Move each quantile as the same quantile of the parts' sum moves when they are held down."""
    assert possible.quantiles is not None
    if not (cells := view.cached(_parts_held_down)).any():
        return possible
    free, held = (_stacked(view.cached(joined, stage)) for stage in (POSSIBLE_STAGE, PUBLISHED_MODEL))
    own = _stacked(possible)
    if view.config.is_wind:
        # Of farms that are not listed, nothing is known to be lost.
        listed = np.minimum(
            _share(view, np.sum([view.of(part).capacity_mw() for part in view.config.parts], axis=0)), 1
        )
        moved = own * (1 - listed[..., None] * np.clip((free - held) / np.maximum(free, 1e-9), 0, 1))
    else:
        moved = own + held - free
    moved = np.where(cells[..., None], moved, own)
    return Forecast(moved[..., 0], np.sort(moved[..., 1:], axis=-1))


def _parts_held_down(view: AsOfView) -> np.ndarray:
    parts = (view.of(part) for part in view.config.parts)
    lower = [(_stacked(p.forecast(PUBLISHED_MODEL)) < _stacked(p.forecast(POSSIBLE_STAGE))).any(axis=-1) for p in parts]
    return np.asarray(np.any(lower, axis=0))


def _stacked(forecast: Forecast) -> Floats:
    assert forecast.quantiles is not None
    return np.concatenate([forecast.mean[..., None], forecast.quantiles], axis=-1)


def _share(view: AsOfView, power_mw: Floats) -> Floats:
    installed = view.capacity_mw() if power_mw.ndim == 2 else view.capacity_mw()[..., None]
    return np.asarray(power_mw / np.maximum(installed, 1e-9))
