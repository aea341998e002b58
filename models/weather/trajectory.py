"""The forecast wind through the hours around each interval, and what learners are told about it."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from data_contracts.arrays import Floats
from models.replay.asset_config import AssetConfig
from models.replay.clock import HOUR
from models.replay.compiled import compiled
from models.replay.view import AsOfView
from models.weather.site_wind import mean_of_present
from models.weather.source_mix import RAW, mix, weighted_mean

Columns = dict[str, Floats]

_MARGIN_H = 10
_HOURS_AROUND = (-10, -6, -4, -3, -2, -1, 1, 2, 3, 4, 6, 10)
# Earlier runs err in other ways, so a mean over runs is better than the newest alone.
_RUN_WEIGHTS = np.array([1.0, 0.6, 0.4, 0.3], np.float32)


class Winds(NamedTuple):
    """[issue, margin + lead + margin], at hub height: of the newest run, and averaged over the last runs."""

    speed: Floats
    u: Floats
    v: Floats
    lagged_speed: Floats
    lagged_u: Floats
    lagged_v: Floats


class Hours:
    """Reads arrays that have the margin."""

    def __init__(self, config: AssetConfig) -> None:
        self._config, self.margin = config, config.steps(_MARGIN_H)

    def at(self, values: Floats, hours: float = 0) -> Floats:
        start = self.margin + int(np.sign(hours)) * self._config.steps(abs(hours))
        return values[:, start : start + self._config.leads]

    def smoothed(self, values: Floats, hours: float) -> Floats:
        steps = hours * HOUR / self._config.step_s
        return np.asarray(gaussian_filter1d(values, steps, axis=1, mode="nearest", truncate=2.0))


def winds(view: AsOfView, sources: tuple[str, ...], site: str | None) -> Winds:
    """Return the mean over the sources that have any. A farm's sources count by their weights, at other sites too."""
    if view.config.weighs_sources and sources:
        return _weighted_winds(view, sources, site)
    margin, count = Hours(view.config).margin, len(_RUN_WEIGHTS)
    shape = (3, count, len(view.issues), view.config.leads + 2 * margin)
    runs = mean_of_present([view.hub_winds(each, site, margin, count) for each in sources], shape).astype(np.float32)
    for part in runs:
        part[0] = held_at_edges(part[0])
    return _newest_and_lagged(runs)


def _source_winds(view: AsOfView, source: str, site: str | None) -> Winds:
    """Return one of a farm's several sources at the level of their combination, and NaN beyond its runs."""
    gain = mix(view, RAW).gains[..., view.config.sources.index(source)]
    return _newest_and_lagged(gain * view.hub_winds(source, site, Hours(view.config).margin, len(_RUN_WEIGHTS)))


def _weighted_winds(view: AsOfView, sources: tuple[str, ...], site: str | None) -> Winds:
    margin, places = Hours(view.config).margin, [view.config.sources.index(source) for source in sources]
    weights = np.pad(mix(view, RAW).weights[..., places], ((0, 0), (margin, margin), (0, 0)), mode="edge")
    each = zip(*(_source_winds(view, source, site) for source in sources), strict=True)
    return Winds(*(held_at_edges(weighted_mean(np.stack(part, axis=-1), weights)).astype(np.float32) for part in each))


def _newest_and_lagged(runs: Floats) -> Winds:
    weights, newest = _RUN_WEIGHTS[:, None, None] * np.isfinite(runs), runs[:, 0].copy()
    return Winds(*newest, *np.nansum(weights * runs, axis=1) / np.maximum(weights.sum(axis=1), 1e-9) + 0 * newest)


def or_else(own: Winds, other: Winds) -> Winds:
    """A source or site that is missing is taken to agree with another, which is nearer the truth than any constant."""
    return Winds(*(np.where(np.isnan(first), second, first) for first, second in zip(own, other, strict=True)))


def own_columns(config: AssetConfig, wind: Winds) -> Columns:
    hours, calmest = Hours(config), np.maximum(wind.speed, 0.1)
    east, north, steady = wind.u / calmest, wind.v / calmest, hours.smoothed(wind.speed, 2.5)
    gentle = hours.smoothed(wind.speed, 1)
    columns = {name: hours.at(values) for name, values in wind._asdict().items()}
    columns |= {f"speed{offset:+}": hours.at(wind.lagged_speed, offset) for offset in _HOURS_AROUND}
    columns |= {f"smooth{span}": hours.at(hours.smoothed(wind.lagged_speed, span)) for span in (1, 2.5, 5)}
    for offset in (-3, 0, 3):
        columns |= {f"east{offset:+}": hours.at(east, offset), f"north{offset:+}": hours.at(north, offset)}
    x, y = _heading(hours, wind)
    return columns | {
        # Terrain and rows of turbines act along axes, which need not run east or north.
        "northeast": x + y,
        "southeast": x - y,
        "axis_cos": x**2 - y**2,
        "axis_sin": 2 * x * y,
        "bearing": hours.at(np.arctan2(wind.u, wind.v)),
        "daylong": hours.at(hours.smoothed(wind.speed, 10)),
        "revision": hours.at(wind.speed - wind.lagged_speed),
        "trend": hours.at(gentle, 1) - hours.at(gentle, -1),
        "variation": hours.at(np.sqrt(np.maximum(hours.smoothed(wind.speed**2, 2.5) - steady**2, 0))),
        "steadiness": hours.at(np.hypot(hours.smoothed(wind.u, 2.5), hours.smoothed(wind.v, 2.5)) / (steady + 0.1)),
    }


def nearby_columns(config: AssetConfig, wind: Winds) -> Columns:
    hours = Hours(config)
    smooth = hours.smoothed(wind.lagged_speed, 2.5)
    values = {"speed": wind.lagged_speed, "smooth": smooth, "u": wind.lagged_u, "v": wind.lagged_v}
    return {name: hours.at(each) for name, each in values.items()}


def turned_columns(config: AssetConfig, wind: Winds, own: Winds) -> Columns:
    """Return another site's wind along and across the direction of the farm's own."""
    hours = Hours(config)
    u, v, (east, north) = hours.at(wind.lagged_u), hours.at(wind.lagged_v), _heading(hours, own)
    return {"along": u * east + v * north, "across": u * north - v * east}


def trend_columns(config: AssetConfig, wind: Winds) -> Columns:
    """Return how the wind changes over six hours, which tells where a front is."""
    hours, lagged = Hours(config), {"speed": wind.lagged_speed, "u": wind.lagged_u, "v": wind.lagged_v}
    smooth = {name: hours.smoothed(values, 1.5) for name, values in lagged.items()}
    return {f"{name}_trend": hours.at(values, 3) - hours.at(values, -3) for name, values in smooth.items()}


def _heading(hours: Hours, wind: Winds) -> tuple[Floats, Floats]:
    u, v = hours.at(wind.lagged_u), hours.at(wind.lagged_v)
    speed = np.maximum(np.hypot(u, v), 0.5)
    return u / speed, v / speed


def smoothed_ahead(config: AssetConfig, forecast: Floats) -> Floats:
    """Return a forecast smoothed over about an hour, as its timing is unsure. The first hours keep their course."""
    smooth = Hours(config).smoothed(forecast, 1)
    return np.asarray(forecast + np.interp(config.leads_h, (2, 5), (0, 1)) * np.nan_to_num(smooth - forecast))


def named(prefix: str, columns: Columns) -> Columns:
    return {f"{prefix}/{name}": values for name, values in columns.items()}


@compiled
def held_at_edges(values: Floats) -> Floats:
    """Each row's NaN take the value before them, or else the first."""
    held = values.copy()
    for row in range(len(held)):
        for at in range(1, held.shape[1]):
            if np.isnan(held[row, at]):
                held[row, at] = held[row, at - 1]
        for at in range(held.shape[1] - 2, -1, -1):
            if np.isnan(held[row, at]):
                held[row, at] = held[row, at + 1]
    return held
