"""Two ways in which a farm gives less than its models expect: it is held down now, or a storm will shut it down."""

import numpy as np

from models.conditions import uses_weather
from models.replay.model import Floats
from models.replay.view import View
from models.uncertainty.shapes import mixed_with
from models.wind.storm import shutdown_chance

_LOOK_BACK_H, _SHORTEST_STOP_H = 48, 4.0
_NEGLIGIBLE = 0.005


def with_downtime(view: View, mean: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    if (chance := _still_held_down(view)).any():
        level = np.broadcast_to(np.nan_to_num(view.latest()), view.shape)
        mean = mean - chance * np.maximum(mean - level, 0)
        quantiles = _capped(quantiles, level, chance)
    if uses_weather(view) and (chance := shutdown_chance(view)).any():
        # A model that has learned the cut-out is already low there, and must not lose twice.
        chance = np.maximum(1 - (1 - chance) / np.maximum(mean, 1e-6), chance / 4) * (chance > 0)
        mean = mean * (1 - chance)
        quantiles = _capped(quantiles, np.zeros(view.shape), chance)
    return mean, quantiles


def _capped(quantiles: Floats, ceiling: Floats, chance: Floats) -> Floats:
    capped, where = quantiles.astype(float), chance > 0
    capped[where] = mixed_with(quantiles[where], ceiling[where], chance[where])
    return capped


def _still_held_down(view: View) -> Floats:
    """A stop or a curtailment is taken to last about as long again as it has lasted."""
    setup = view.setup
    count = setup.steps(_LOOK_BACK_H)
    held = np.isfinite(view.latest(count)) & np.isnan(view.latest(count, clean=True))
    lasted_h = np.cumprod(held, axis=1).sum(axis=1) * _LOOK_BACK_H / count
    chance = np.exp(-(setup.leads_h + view.age_h()[:, None]) / np.maximum(lasted_h, _SHORTEST_STOP_H)[:, None])
    return np.where(held[:, :1] & (chance > _NEGLIGIBLE), chance, 0)
