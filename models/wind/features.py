"""What `boosted` and `neural` know of a farm: its weather, its neighbours', and the latest measurements."""

from typing import NamedTuple, Protocol

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.tables import wind_column, wind_heights
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, HOUR
from models.replay.conditions import uses_weather, without_weather
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import filtered_speed_ms, mean_of_present, raw_speed_ms, site_speed_ms
from models.weather.source_mix import RAW, disagreement, weights_in_use
from models.weather.trajectory import (
    Columns,
    Hours,
    Winds,
    held_at_edges,
    named,
    nearby_columns,
    or_else,
    own_columns,
    trend_columns,
    turned_columns,
    winds,
)

_YEAR_S = 365.25 * DAY
# Until each season has been seen twice, it would only tell the weeks of the history apart.
DAYS_FOR_SEASONS = 700
_SCALARS = ("temperature_k", "pressure_pa", "pressure_east_pa_km", "pressure_north_pa_km")
_OLDEST_USEFUL_H = 12
_GRID_POINTS = 4
_CURVE_POINTS = 24
# A source gets columns of its own if it had this weight in the last weeks before the fit.
_LEAST_WEIGHT, _LATELY_S = 0.04, 30 * DAY
# What the adaptive stages have lately learned is worth less as the last measurement recedes, and never all of itself.
_DRIFT_FADES_H, _DRIFT_SHARE = 96, 0.5


class Features(NamedTuple):
    """Each array is [issue, lead]. `fresh` and `carry` come from measurements, and fade to zero as those age."""

    columns: Columns
    fresh: Columns
    # A first guess from the weather alone (NaN where nothing can be said), and what measurements add to it.
    curve: Floats
    carry: Floats


class Recipe(Protocol):
    """Fixed at a fit, so that later issues get the same columns whatever arrives."""

    def __init__(self, history: TrainingBatch) -> None: ...

    def inputs(self, view: AsOfView) -> Features: ...


class PlainCurve:
    """Mean power by forecast speed over a whole history. Unlike an adaptive curve, it is the same for every row."""

    def __init__(self, speed_ms: Floats, target: Floats) -> None:
        known = np.isfinite(speed_ms + target)
        order = np.argsort(speed_ms[known], kind="stable")
        groups = [group for group in np.array_split(order, _CURVE_POINTS) if len(group)]
        self.speeds_ms = np.array([speed_ms[known][group].mean() for group in groups] or [0.0])
        self.shares = np.array([target[known][group].mean() for group in groups] or [np.nan])

    def __call__(self, speed_ms: Floats) -> Floats:
        return np.asarray(np.interp(speed_ms, self.speeds_ms, self.shares))


class FarmRecipe:
    def __init__(self, history: TrainingBatch) -> None:
        stored = {source: history.weather_columns(source) for source in history.config.sources}
        self.sources = tuple(source for source, names in stored.items() if wind_heights(names))
        self.sites, self.farms = history.neighbourhood.sites, history.neighbourhood.measured_farms
        if history.config.weighs_sources:
            lately = weights_in_use(history, RAW)[history.issues >= history.issues[-1] - _LATELY_S].mean(axis=(0, 1))
            counts = dict(zip(history.config.sources, lately >= min(_LEAST_WEIGHT, lately.max()), strict=True))
            self.sources = tuple(source for source in self.sources if counts[source])
        self.lowest_m = {source: wind_heights(stored[source])[0] for source in self.sources}
        self.lowest_m = {s: low for s, low in self.lowest_m.items() if len(wind_heights(stored[s])) > 1}
        hub_m = history.config.hub_height_m or 0
        self.below_hub = tuple(source for source in self.lowest_m if wind_heights(stored[source])[-1] < hub_m)
        self.extras = {source: _extras(stored[source]) for source in self.sources}
        if history.config.weighs_sources:
            self.usual = {source: _means(self._source_columns(history, source)) for source in self.sources}

        self.seasons = bool(history.issues[-1] - history.issues[0] >= DAYS_FOR_SEASONS * DAY)
        self.curve = PlainCurve(smooth_speed(history, self._own(history)), history.target)

    def inputs(self, view: AsOfView) -> Features:
        stages = ("wppt_curve", "wppt") if uses_weather(view) else ("climatology", "new_reference")
        adaptive, dynamic = (view.forecast(stage).mean for stage in stages)
        columns, fresh, curve = clock_columns(view, self.seasons), measured_columns(view, adaptive), adaptive
        carry = np.nan_to_num((dynamic - adaptive) * (view.age_h()[:, None] <= _OLDEST_USEFUL_H))
        if self.sources:
            own = self._own(view)
            curve = self.curve(smooth_speed(view, own))
            columns |= self._weather_columns(view, own) | {"curve": curve}
            fresh |= self._drifts(view, adaptive - curve)
            carry = carry + np.maximum(_DRIFT_SHARE, closeness(view, 6)) * fresh["curve_drift"]
        for farm in self.farms:
            other = view.of(farm)
            error = other.latest() - other.forecast(stages[0]).mean[:, :1]
            fresh[f"{farm}/error"] = np.nan_to_num(closeness(other, 6) * error)
        return Features(columns, fresh, np.where(without_weather(view), np.nan, curve), carry)

    def _own(self, view: AsOfView) -> Winds:
        return view.cached(winds, view.config.sources, view.config.site)

    def _drifts(self, view: AsOfView, of_curve: Floats) -> Columns:
        """What the Kalman filter, the downscaling and the adaptive curve each add."""
        raw, kalman, downscaled = raw_speed_ms(view), filtered_speed_ms(view), site_speed_ms(view)
        drifts = {"kalman": kalman - raw, "downscaled": downscaled - kalman, "curve_drift": of_curve}
        return {name: np.nan_to_num(values * freshness(view)) for name, values in drifts.items()}

    def _weather_columns(self, view: AsOfView, own: Winds) -> Columns:
        config = view.config
        ages = np.fmin.reduce([view.weather("run_age_h", source) for source in self.sources])
        columns = own_columns(config, own) | {"run_lead": ages + config.leads_h}
        if config.weighs_sources:
            columns["disagreement"] = disagreement(view)
        for source in self.sources:
            its = self._departures(view, source) if config.weighs_sources else self._source_columns(view, source)
            columns |= named(source, its)
        return columns | self._neighbour_columns(view, own) if self.sites else columns

    def _neighbour_columns(self, view: AsOfView, own: Winds) -> Columns:
        """The sites' rows are put one below the other, so that each column is worked out once for all."""
        hours, count, columns = Hours(view.config), len(self.sites), Columns()
        each = zip(*(view.cached(winds, view.config.sources, site) for site in self.sites), strict=True)
        own = Winds(*(np.concatenate([part] * count) for part in own))
        nearby = or_else(Winds(*map(np.concatenate, each)), own)
        by_site = {
            name: values.reshape(count, *view.shape)
            for name, values in self._nearby_columns(view.config, nearby, own).items()
        }
        for at, site in enumerate(self.sites):
            columns |= {f"near/{site}/{name}": values[at] for name, values in by_site.items()}
            for source in self.lowest_m:
                columns[f"near/{site}/{source}/shear"] = self._shear(view, source, site)
        around = hours.smoothed(nearby.lagged_speed.reshape(count, len(view.issues), -1).mean(axis=0), 1)
        return columns | {f"near/speed{offset:+}": hours.at(around, offset) for offset in (-4, -2, 0, 2, 4)}

    def _departures(self, view: AsOfView, source: str) -> Columns:
        """Return the columns of one of several sources, less what is usual for it.

        They fade to zero with its weight, so a fit stays sound when the source changes or goes missing.
        """
        sources, usual = view.config.sources, self.usual[source]
        trust = np.minimum(2 * len(sources) * weights_in_use(view, RAW)[..., sources.index(source)], 1)
        columns = self._source_columns(view, source)
        return {name: np.nan_to_num(trust * (each - usual[name])) for name, each in columns.items()}

    def _nearby_columns(self, config: AssetConfig, wind: Winds, own: Winds) -> Columns:
        return nearby_columns(config, wind) | turned_columns(config, wind, own) | trend_columns(config, wind)

    def _source_columns(self, view: AsOfView, source: str) -> Columns:
        hours, speed = Hours(view.config), view.weather("speed", source)
        columns: Columns = {
            name: view.weather(name, source) - speed * name.endswith("speed") for name in self.extras[source]
        }
        if source in self.lowest_m:
            low, low_u, low_v = (
                view.weather(wind_column(q, self.lowest_m[source]), source) for q in ("speed", "u", "v")
            )
            shear = self._shear(view, source, None)
            turn = view.weather("u", source) * low_v - view.weather("v", source) * low_u
            columns |= {"low": low, "shear": shear, "veer": turn / np.maximum(speed * low, 0.1)}
            if view.config.weighs_sources:
                # The combination alone is to tell the level of the wind.
                columns["low"] = low - speed
            columns |= {
                f"smooth_{name}": hours.smoothed(held_at_edges(columns[name]), 2.5) for name in ("low", "shear")
            }
        if source in self.below_hub:
            columns |= self._low_course(view, source)
        return columns

    def _low_course(self, view: AsOfView, source: str) -> Columns:
        """A speed that is extrapolated up to the hub carries the shear's noise, and the lowest level's does not."""
        hours = Hours(view.config)
        low = held_at_edges(view.weather(wind_column("speed", self.lowest_m[source]), source, margin=hours.margin))
        columns = {f"low{offset:+}": hours.at(low, offset) for offset in (-3, -2, -1, 1, 2, 3)}
        return columns | {f"smooth_low{span}": hours.at(hours.smoothed(low, span)) for span in (1, 5)}

    def _shear(self, view: AsOfView, source: str, site: str | None) -> Floats:
        low = view.weather(wind_column("speed", self.lowest_m[source]), source, site)
        return np.log((view.weather("speed", source, site) + 0.3) / (low + 0.3))


def _means(columns: Columns) -> dict[str, float]:
    return {name: float(np.nansum(each) / max(np.isfinite(each).sum(), 1)) for name, each in columns.items()}


class RelativeRecipe(FarmRecipe):
    """Gives each neighbour's wind less the farm's own.

    The sites' winds are nearly alike, so the noise that a network trains with would drown their differences.
    """

    def _nearby_columns(self, config: AssetConfig, wind: Winds, own: Winds) -> Columns:
        difference = Winds(*(theirs - ours for theirs, ours in zip(wind, own, strict=True)))
        return nearby_columns(config, difference) | turned_columns(config, difference, own)


def clock_columns(view: AsOfView, seasons: bool) -> Columns:
    day, year = (2 * np.pi * (view.ends % period) / period for period in (DAY, _YEAR_S))
    angles = {"day": day, "half_day": 2 * day} | ({"year": year} if seasons else {})
    return {f"{name}_{wave.__name__}": wave(angle) for name, angle in angles.items() for wave in (np.sin, np.cos)}


def measured_columns(view: AsOfView, curve: Floats) -> Columns:
    latest = view.latest(view.config.steps(6))
    lately = mean_of_present(list(latest.T), latest.shape[:1])[:, None]
    near = closeness(view, 3)
    columns = {
        "closeness": near,
        "last": near * (latest[:, :1] - curve),
        "lately": closeness(view, 12) * (lately - curve[:, :1]),
    }
    return {name: np.nan_to_num(values) for name, values in columns.items()}


def smooth_speed(view: AsOfView, wind: Winds) -> Floats:
    hours = Hours(view.config)
    return hours.at(hours.smoothed(wind.lagged_speed, 1))


def freshness(view: AsOfView) -> Floats:
    return np.asarray(np.exp(-view.age_h()[:, None] / _DRIFT_FADES_H))


def closeness(view: AsOfView, hours: float) -> Floats:
    """From 1 down to 0, as the interval lies further from the last measurement."""
    return np.asarray(np.exp(-(view.config.leads_s / HOUR + view.age_h()[:, None]) / hours))


def _extras(stored: list[str]) -> list[str]:
    points = [f"point{at}_speed" for at in range(_GRID_POINTS) if wind_heights(stored, prefix=f"point{at}_")]
    ensemble = ["ensemble_spread"] * any(name.startswith("member") for name in stored)
    return [*(name for name in _SCALARS if name in stored), *points, *ensemble]
