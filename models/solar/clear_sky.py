"""`clear_sky`: what a plant gives under a clear sky, and so also when it is night there.

It is fitted to the upper envelope of the measurements. A plant without a position gets the one whose days have the
shape of its forecast radiation, or else of its power. So the shape follows the seasons while measurements are late.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from data_contracts.arrays import Floats, Times
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, WEEK
from models.replay.model import Fitted
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.solar.panels import Panels, prior_errors
from models.solar.sun import Position, sun_between

_BLOCK_S, _MOST_POINTS, _FEWEST_POINTS = 10 * DAY, 500, 8
# Without the sun's position, less than these is night: a share of capacity, and a radiation.
_DARK_SHARE, _DARK_W_M2 = 0.002, 1.0
# For a time of day of which nothing is known yet.
_UNKNOWN_SHARE = 0.25
_FULL_SUN_W_M2 = 1000.0
# The least power at which inverters are seen to clip, and how many of the highest values must then lie how close.
_LOWEST_LIMIT, _CLIPPED_SHARE, _FEWEST_CLIPPED, _SAME_POWER = 0.4, 0.02, 8, 0.004


class Plant(NamedTuple):
    position: Position | None
    panels: Panels

    @classmethod
    def stated(cls, config: AssetConfig) -> "Plant":
        plant = config.project.solar[config.asset]
        known = plant.latitude is not None and plant.longitude is not None
        position = Position(plant.latitude or 0.0, plant.longitude or 0.0) if known else None
        return cls(position, Panels.stated(plant, position))

    def clear_share(self, view: AsOfView, ends: Times) -> Floats:
        """[issue, ...]: the power under a clear sky in some intervals."""
        if self.position is None:
            return _highest_lately(view, self.panels, ends)
        distinct, inverse = np.unique(ends, return_inverse=True)
        sun = sun_between(self.position, distinct - view.config.step_s, distinct)
        return self.panels.clear_share(sun)[inverse].reshape(ends.shape)


class ClearSky(Fitted):
    """Not a forecast: the power under a clear sky. It is zero at night, and so is all that is published then.

    >>> from models.scores.example import view
    >>> clear = view("solar").forecast("clear_sky").mean
    >>> float(clear.min()), round(float(clear.max()), 1)
    (0.0, 0.8)
    """

    history_s = 365 * DAY
    forecasts_unfitted = True

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.plant = Plant.stated(config)

    def fit(self, history: TrainingBatch) -> None:
        ends, first = np.unique(history.ends[history.due], return_index=True)
        power = history.target[history.due][first]
        envelope = _envelope(ends - self.config.step_s, ends, power)
        if (envelope.values > _DARK_SHARE).sum() < _FEWEST_POINTS // 2:
            return
        position = self.plant.position or _position_by_radiation(history) or _position(envelope, tilted=True)
        sun = sun_between(position, envelope.starts, envelope.ends)
        start = Panels.stated(self.config.project.solar[self.config.asset], position)._replace(limit=_limit(power))
        steps = _fitted(lambda steps: start.moved(steps).clear_share(sun) - envelope.values, np.zeros(3), 3).x
        self.plant = Plant(position, start.moved(steps))

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(self.plant.clear_share(view, view.ends))


class InverterLimit(Fitted):
    """Not a forecast: the most that the plant gives, as a share of `capacity_mw`. It clips the bands too.

    >>> from models.scores.example import view
    >>> float(view("solar").forecast("inverter_limit").mean.min())
    1.0
    """

    history_s = ClearSky.history_s
    forecasts_unfitted = True
    kept = False
    limit = 1.0

    def fit(self, history: TrainingBatch) -> None:
        self.limit = plant_at(history).panels.limit

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(np.full(view.shape, self.limit))


def plant_at(history: TrainingBatch) -> Plant:
    """Return the plant as `clear_sky` has found it in the same history."""
    fit = history.fitted("clear_sky")
    return fit.plant if isinstance(fit, ClearSky) else Plant.stated(history.config)


def level_share(panels: Panels, ghi_w_m2: Floats) -> Floats:
    """Return the power of level panels, which needs no position of the sun."""
    return np.asarray(np.minimum(panels.scale * ghi_w_m2 / _FULL_SUN_W_M2, panels.limit) * (ghi_w_m2 >= _DARK_W_M2))


class _Envelope(NamedTuple):
    starts: Times
    ends: Times
    values: Floats


def _envelope(starts: Times, ends: Times, values: Floats) -> _Envelope:
    """The highest value of each time of day, in each block of days back from the last."""
    keys = (ends.max() - ends) // _BLOCK_S * DAY + ends % DAY
    order = np.lexsort((-values, keys))
    highest = order[np.unique(keys[order], return_index=True)[1]]
    kept = np.random.default_rng(0).permutation(highest)[:_MOST_POINTS]
    return _Envelope(starts[kept], ends[kept], np.maximum(values[kept], 0))


def _position_by_radiation(history: TrainingBatch) -> Position | None:
    for source in history.config.sources:
        ghi, starts, ends = history.weather_steps("ghi_w_m2", source)
        if (known := np.isfinite(ghi)).any() and np.ptp(ends[known]) >= 3 * DAY:
            envelope = _envelope(starts[known], ends[known], ghi[known] / _FULL_SUN_W_M2)
            if (envelope.values > _DARK_SHARE).sum() >= _FEWEST_POINTS:
                return _position(envelope, tilted=False)
    return None


def _position(envelope: _Envelope, tilted: bool) -> Position:
    """The place whose clear sky fits best. Ratios are compared, so that dawn and dusk count more than clouds."""
    noon = np.angle(envelope.values @ np.exp(1j * np.pi * (envelope.starts + envelope.ends) / DAY))
    longitude = 180 - np.degrees(noon)

    def errors(trial: Floats) -> Floats:
        sun = sun_between(Position(float(np.clip(trial[-2], -89, 89)), trial[-1]), envelope.starts, envelope.ends)
        if tilted:
            shape = Panels(abs(trial[-2]) / 2, 180.0 * (trial[-2] >= 0), 1.0).moved(trial).clear_share(sun)
        else:
            shape = np.exp(trial[0] / 5) * sun.clear_ghi_w_m2 / _FULL_SUN_W_M2
        return np.asarray(np.log((shape + _DARK_SHARE) / (envelope.values + _DARK_SHARE)) / 4)

    count = 3 if tilted else 1
    trials = ([np.array([*[0.0] * count, side * size, longitude]) for size in (10, 30, 45, 60)] for side in (-1, 1))
    starts = (min(side, key=lambda trial: float(np.abs(errors(trial)).sum())) for side in trials)
    latitude, longitude = min((_fitted(errors, start, count) for start in starts), key=lambda fit: fit.cost).x[-2:]
    return Position(round(float(np.clip(latitude, -89, 89)), 2), round(float((longitude + 180) % 360 - 180), 2))


class _Fit(NamedTuple):
    x: Floats
    cost: float


def _fitted(errors: Callable[[Floats], Floats], start: Floats, steps: int) -> _Fit:
    """A block may have had no clear day, so large errors count less. The first `steps` parameters have a prior."""
    fit = least_squares(
        lambda trial: np.append(errors(trial), prior_errors(trial[:steps]) / 4),
        start,
        loss="soft_l1",
        f_scale=0.03,
        x_scale="jac",
        ftol=1e-4,
        max_nfev=20,
    )
    return _Fit(fit.x, fit.cost)


def _limit(power: Floats) -> float:
    """The level at which the highest values pile up, as they do where `capacity_mw` is the panels' rating."""
    lit = power[power > _DARK_SHARE]
    top = float(np.quantile(lit, 1 - _CLIPPED_SHARE / 4))
    at_it = (np.abs(lit - top) <= _SAME_POWER).sum()
    # A clear noon is flat too, but then as many values lie just under it.
    near_it = (lit > top - 6 * _SAME_POWER).sum() - at_it
    is_piled = at_it >= max(_CLIPPED_SHARE * len(lit), _FEWEST_CLIPPED, 2 * near_it)
    return top if is_piled and top > _LOWEST_LIMIT else 1.0


def _highest_lately(view: AsOfView, panels: Panels, ends: Times) -> Floats:
    """Until there is a position: the most that a time of day gave in the last measured week, or is forecast to give."""
    config, day = view.config, DAY // view.config.step_s
    last = view.issues - np.nan_to_num(view.age_steps(), posinf=0).astype(np.int64) * config.step_s
    measured = np.fmax.reduce(view.latest(WEEK // config.step_s).reshape(len(last), -1, day), axis=1)
    highest = np.take_along_axis(measured, (last[:, None] - ends) // config.step_s % day, axis=1)
    highest = np.where(highest < _DARK_SHARE, 0, highest)
    leads = (ends - view.issues[:, None]) // config.step_s - 1
    for source in config.sources:
        level = level_share(panels, view.weather("ghi_w_m2", source))
        forecast = np.take_along_axis(level, leads.clip(0, config.leads - 1), axis=1)
        highest = np.fmax(highest, np.where((leads >= 0) & (leads < config.leads), forecast, np.nan))
    return np.where(np.isnan(highest), _UNKNOWN_SHARE, highest)
