"""The wind at a farm: what was seen there, and the best forecast of it from all sources."""

import numpy as np

from data_contracts.arrays import Floats
from models.replay.view import AsOfView, TrainingBatch
from models.weather.generic_curve import farm_shares, inferred_speed_ms
from models.weather.source_mix import DOWNSCALED, RAW, mix, weighted_mean

_STORM_SHARE_OF_CUT_OUT = 0.7


def storm_from_ms(view: AsOfView) -> float:
    """Return the forecast speed from which turbines may shut down: a grid cell's mean understates the gusts."""
    return _STORM_SHARE_OF_CUT_OUT * view.config.project.farms[view.config.asset].cut_out_ms


def observed_speed_ms(batch: TrainingBatch, source: str | None, expected_ms: Floats) -> Floats:
    """Return the speed that power implies (Ramirez 2009, 4.1). It serves power better than a measured one does."""
    # A speed corrected against power is in the generic curve's terms, so the source's own counts too.
    stormy = np.maximum(batch.weather("speed", source) if source else 0, expected_ms) >= storm_from_ms(batch)
    return inferred_speed_ms(batch.target, expected_ms, stormy, farm_shares(batch.config))


def site_speed_ms(view: AsOfView) -> Floats:
    """[issue, lead]: hub-height speed after the Kalman filter and downscaling, weighted over the sources."""
    return view.cached(_site_speed)


def site_direction_deg(view: AsOfView) -> Floats:
    """[issue, lead]: where the wind comes from, weighted over the sources that say."""
    return view.cached(_site_direction)


def mean_of_present(values: list[Floats], shape: tuple[int, ...]) -> Floats:
    if len(values) == 1:
        return np.where(np.isfinite(values[0]), values[0].astype(float), np.nan).reshape(shape)
    stack = np.reshape(values, (len(values), *shape))
    count = np.isfinite(stack).sum(axis=0)
    return np.where(count > 0, np.nansum(stack, axis=0) / np.maximum(count, 1), np.nan)


def over_sources(view: AsOfView, values: list[Floats], speeds: str = RAW, *, gained: bool = False) -> Floats:
    """Return the weighted mean of an array of each source. Speeds are `gained` to a common level.

    The arrays are [issue, lead], and may start before the first lead.
    """
    shape = values[0].shape if values else view.shape
    if not view.config.weighs_sources:
        return mean_of_present(values, shape)
    weights, gains, _ = mix(view, speeds)
    weights = np.pad(weights, ((0, 0), (shape[1] - view.config.leads, 0), (0, 0)), mode="edge")
    return weighted_mean(np.stack(values, axis=-1) * (gains if gained else 1), weights)


def raw_speed_ms(view: AsOfView) -> Floats:
    """Return, as [issue, lead], the hub-height speed before any correction, weighted over the sources."""
    return over_sources(view, [view.weather("speed", source) for source in view.config.sources], gained=True)


def filtered_speed_ms(view: AsOfView) -> Floats:
    """Return, as [issue, lead], the speed after the Kalman filter alone, weighted over the sources."""
    speeds = [view.forecast(f"kalman:{source}").mean for source in view.config.sources]
    return over_sources(view, speeds, DOWNSCALED, gained=True)


def _site_speed(view: AsOfView) -> Floats:
    speeds = [view.forecast(f"downscaled:{source}").mean for source in view.config.sources]
    return over_sources(view, speeds, DOWNSCALED, gained=True)


def _site_direction(view: AsOfView) -> Floats:
    u, v = (over_sources(view, [view.weather(part, source) for source in view.config.sources]) for part in "uv")
    return np.degrees(np.arctan2(-u, -v)) % 360
