"""`solar_physical`: the forecast radiation through the plant's physics. It needs no history, and is fitted to any."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from data_contracts.arrays import Floats
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, HOUR
from models.replay.model import Fitted
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.solar import sky
from models.solar.clear_sky import Plant, level_share, plant_at
from models.solar.panels import Light, Panels, prior_errors
from models.solar.sun import Sun

_MOST_ROWS, _FEWEST_ROWS = 4000, 20
# Larger errors count less, so that a stop which no flag caught does not turn the panels.
_USUAL_ERROR = 0.2
_LEAST_SOURCE_WEIGHT = 0.02
# The last hours' error goes on into the first leads, and fades.
_ERROR_MEMORY_H, _CARRIED, _CARRIED_H, _LOW_SUN_SQUARED = 1.0, 0.8, 3.0, 0.03


class FirstGuess(NamedTuple):
    # Shares of capacity, as wide as in `sky`.
    power: Floats
    clear: Floats
    # [issue, 1]: the last hours' error as a share of the clear sky, and how much of it was seen, from 0 to 1.
    error: Floats
    seen: Floats
    # [lead]: how much of that error is left.
    fading: Floats


class Physical(Fitted):
    """Starts from the panels as they are stated or usual, and fits their tilt, azimuth and scale.

    >>> from models.scores.example import rmse
    >>> rmse("solar_physical", "solar"), rmse("climatology", "solar")
    (0.04, 0.09)
    """

    history_s = 365 * DAY
    forecasts_unfitted = True

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.plant = Plant.stated(config)
        self.weights: Floats = np.ones(len(config.sources))

    def fit(self, history: TrainingBatch) -> None:
        self.plant = position, enveloping = plant_at(history)
        if position is None or not self.config.sources:
            return
        sun = Sun(*(sky.inner(history, each) for each in history.cached(sky.wide_sun, position)))
        lights = np.array([history.cached(sky.light, position, source) for source in self.config.sources])
        has_light = sky.inner(history, np.isfinite(lights[:, 0]).any(axis=0))
        usable = np.flatnonzero(np.isfinite(history.target) & has_light & (sun.daylight_share > 0))
        if len(usable) < _FEWEST_ROWS:
            return
        cells = np.unravel_index(np.random.default_rng(0).permutation(usable)[:_MOST_ROWS], history.shape)
        sun, lights = Sun(*(each[cells] for each in sun)), lights[..., cells[0], cells[1] + sky.margin(history)]
        if len(lights) > 1:
            powers = np.column_stack([enveloping.share(sun, Light(*own)) for own in lights])
            self.weights = _source_weights(powers, history.target[cells])
        light = Light(*self._mixed(lights))
        start = Panels.stated(self.config.project.solar[self.config.asset], position)._replace(limit=enveloping.limit)
        # Several issues forecast one interval, and its hours' errors are much alike.
        target, weight = history.target[cells], np.sqrt(min(8 * history.days / len(cells[0]), 1))

        def errors(steps: Floats) -> Floats:
            return np.append(weight * (start.moved(steps).share(sun, light) - target), prior_errors(steps))

        fit = least_squares(errors, np.zeros(3), loss="soft_l1", f_scale=weight * _USUAL_ERROR, ftol=1e-5, max_nfev=20)
        self.plant = Plant(position, start.moved(fit.x))

    def predict(self, view: AsOfView) -> Forecast:
        power, clear, error, _, fading = self.first_guess(view)
        mean = sky.inner(view, power) + error * fading * sky.inner(view, clear)
        return Forecast(np.clip(mean, 0, self.plant.panels.limit))

    def first_guess(self, view: AsOfView) -> FirstGuess:
        """Return the power that the weather gives, NaN without any, and what the last measurements add to it."""
        (position, panels), sources = self.plant, self.config.sources
        clear = self.plant.clear_share(view, sky.wide_ends(view))
        if not sources:
            power = np.full(clear.shape, np.nan)
        elif position is None:
            power = level_share(panels, self._mixed(np.array([sky.global_radiation(view, None, s) for s in sources])))
        else:
            lights = np.array([view.cached(sky.light, position, source) for source in sources])
            power = panels.share(view.cached(sky.wide_sun, position), Light(*self._mixed(lights)))
        middles_h = self.config.leads_h - self.config.leads_h[0] / 2
        return FirstGuess(power, clear, *_last_error(view, power, clear), _CARRIED * np.exp(-middles_h / _CARRIED_H))

    def _mixed(self, values: Floats) -> Floats:
        """The weighted mean along the first axis, of the sources that have a value."""
        weights = self.weights.reshape(-1, *[1] * (values.ndim - 1)) * np.isfinite(values)
        return np.asarray(np.nansum(weights * values, axis=0) / np.where(weights.any(0), weights.sum(0), np.nan))


def _source_weights(powers: Floats, target: Floats) -> Floats:
    shared = np.isfinite(powers).all(axis=1)
    if shared.sum() < _FEWEST_ROWS:
        return np.ones(powers.shape[1])
    return np.asarray(nnls(powers[shared], target[shared])[0] + _LEAST_SOURCE_WEIGHT)


def _last_error(view: AsOfView, power: Floats, clear: Floats) -> tuple[Floats, Floats]:
    config, count = view.config, sky.margin(view)
    errors, before = view.recent(count) - power[:, count - 1 :: -1], clear[:, count - 1 :: -1]
    kept = np.exp(-config.step_s / HOUR / _ERROR_MEMORY_H)
    weights = (1 - kept) * kept ** np.arange(count) * np.isfinite(errors) * before
    seen = (weights * before).sum(axis=1, keepdims=True)
    total = seen + _LOW_SUN_SQUARED
    return np.nansum(weights * errors, axis=1, keepdims=True) / total, seen / total
