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
# The first leads are pulled toward clear-sky persistence. One share of that pull fades fast, and one slowly.
_PULL_SHARES, _PULL_H = np.array([0.55, 0.33]), np.array([1.3, 8.0])
_LAST_INDEX_MEMORY_H, _LOW_SUN_SQUARED = 0.35, 0.03


class FirstGuess(NamedTuple):
    # Shares of capacity, as wide as in `sky`.
    power: Floats
    clear: Floats
    # [issue, lead]: the weight of clear-sky persistence, and the share of capacity that it adds.
    pull: Floats
    carry: Floats
    # [issue, 1]: the last hour's error, as a share of the clear sky.
    error: Floats


class Physical(Fitted):
    """Starts from the panels as they are stated or usual, and fits their tilt, azimuth and scale.

    >>> from models.scores.example import rmse
    >>> rmse("solar_physical", "solar"), rmse("climatology", "solar")
    (0.03, 0.09)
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
        first = self.first_guess(view)
        return Forecast(np.clip(sky.inner(view, first.power) + first.carry, 0, self.plant.panels.limit))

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
        return _with_measurements(view, power, clear)

    def _mixed(self, values: Floats) -> Floats:
        """The weighted mean along the first axis, of the sources that have a value."""
        weights = self.weights.reshape(-1, *[1] * (values.ndim - 1)) * np.isfinite(values)
        return np.asarray(np.nansum(weights * values, axis=0) / np.where(weights.any(0), weights.sum(0), np.nan))


def _source_weights(powers: Floats, target: Floats) -> Floats:
    shared = np.isfinite(powers).all(axis=1)
    if shared.sum() < _FEWEST_ROWS:
        return np.ones(powers.shape[1])
    return np.asarray(nnls(powers[shared], target[shared])[0] + _LEAST_SOURCE_WEIGHT)


def _with_measurements(view: AsOfView, power: Floats, clear: Floats) -> FirstGuess:
    """A measurement counts less the older it is, and the lower the sun was."""
    config, count = view.config, sky.margin(view)
    measured, before = view.recent(count), clear[:, count - 1 :: -1]
    kept = np.exp(-config.step_s / HOUR / _LAST_INDEX_MEMORY_H)
    weights = (1 - kept) * kept ** np.arange(count) * np.isfinite(measured) * before
    weights /= (weights * before).sum(axis=1, keepdims=True) + _LOW_SUN_SQUARED
    seen, index, error = (
        np.nansum(weights * each, axis=1, keepdims=True)
        for each in (before, measured, measured - power[:, count - 1 :: -1])
    )
    fading = np.exp(-(config.leads_h - config.leads_h[0] / 2)[:, None] / _PULL_H) @ _PULL_SHARES
    carry = fading * (index * sky.inner(view, clear) - seen * sky.inner(view, power))
    return FirstGuess(power, clear, seen * fading, carry, error)
