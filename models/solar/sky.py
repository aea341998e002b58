"""The weather models' radiation in each forecast interval, and some intervals on either side of them."""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.view import AsOfView
from models.solar.panels import Light, split
from models.solar.sun import Position, Sun, sun_between
from models.weather.icing import ZERO_C_IN_K
from models.weather.site_wind import mean_of_present

_MARGIN_H = 3
# Keeps ratios of radiation sound at dawn and dusk.
TWILIGHT_W_M2 = 10.0
# The share of the clear sky's radiation that passes a full cover of cloud.
_OVERCAST_INDEX = 0.35


def margin(view: AsOfView) -> int:
    return view.config.steps(_MARGIN_H)


def wide_ends(view: AsOfView) -> Times:
    """[issue, margin + lead + margin], as are all arrays here: the end of each interval."""
    config = view.config
    return view.issues[:, None] + np.arange(1 - margin(view), config.leads + margin(view) + 1) * config.step_s


def inner(view: AsOfView, wide: Floats, shift: int = 0) -> Floats:
    """[issue, lead]: the values of the forecast intervals, or of those so many steps later."""
    return wide[:, margin(view) + shift : margin(view) + shift + view.config.leads]


def wide_sun(view: AsOfView, position: Position) -> Sun:
    ends = wide_ends(view)
    return sun_between(position, ends - view.config.step_s, ends)


def radiation(view: AsOfView, position: Position | None, column: str, source: str, site: str | None = None) -> Floats:
    """Return a radiation's means. The mean of a longer step is shared out among its intervals as the clear sky is."""
    means, starts, ends = view.weather_steps(column, source, site, margin=margin(view))
    mean, own = means.mean(axis=-1, dtype=float), wide_ends(view)[..., None]
    unaligned = np.isfinite(mean) & ((starts < own - view.config.step_s) | (ends > own)).any(axis=-1)
    if position and unaligned.any():
        of_steps = sun_between(position, starts[unaligned], ends[unaligned]).clear_ghi_w_m2.mean(axis=-1)
        clear = view.cached(wide_sun, position).clear_ghi_w_m2[unaligned]
        mean[unaligned] *= (clear + TWILIGHT_W_M2) / (of_steps + TWILIGHT_W_M2)
    return np.asarray(np.maximum(mean, 0))


def global_radiation(view: AsOfView, position: Position | None, source: str, site: str | None = None) -> Floats:
    """Return the radiation on a level plane. Where a source has only cloud, that dims the clear sky."""
    ghi = radiation(view, position, "ghi_w_m2", source, site)
    if position and np.isnan(ghi).any():
        index = 1 - (1 - _OVERCAST_INDEX) * view.weather("cloud_share", source, site, margin=margin(view))
        ghi = np.where(np.isnan(ghi), index * view.cached(wide_sun, position).clear_ghi_w_m2, ghi)
    return ghi


def light(view: AsOfView, position: Position, source: str, site: str | None = None) -> Light:
    ghi, direct = global_radiation(view, position, source, site), radiation(view, position, "direct_w_m2", source, site)
    air_k = [view.weather("temperature_k", each, margin=margin(view)) for each in view.config.sources]
    return split(view.cached(wide_sun, position), ghi, direct, mean_of_present(air_k, ghi.shape) - ZERO_C_IN_K)
