"""What the solar learners see: the physical forecast, the sun, and the weather in and around each interval."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from data_contracts.arrays import Floats
from models.replay.view import AsOfView
from models.solar import sky
from models.solar.sun import Position
from models.weather.site_wind import mean_of_present

_STEFAN_BOLTZMANN = 5.67e-8
# Under this clear-sky radiation, an interval's index says less and less about the cloud.
_LOW_SUN_W_M2 = 100.0
_AMOUNTS = ("cloud_water_kg_m2", "cloud_ice_kg_m2", "precipitation_mm_h")


def weather_features(view: AsOfView, position: Position) -> Floats:
    """[issue, lead, feature]. Radiation is a share of the clear sky's. What no source has is NaN."""
    config, sun = view.config, view.cached(sky.wide_sun, position)
    clear, hour, shape = sun.clear_ghi_w_m2, config.steps(1), sun.clear_ghi_w_m2.shape

    def stored(column: str) -> Floats:
        return mean_of_present([view.weather(column, each, margin=sky.margin(view)) for each in config.sources], shape)

    def radiation(column: str) -> Floats:
        means = [sky.radiation(view, position, column, each) for each in config.sources]
        return mean_of_present(means, shape) / (clear + sky.TWILIGHT_W_M2)

    def around(values: Floats, hours: int, weights: Floats) -> Floats:
        reach, known = hours * hour, np.isfinite(values)
        total, weight = (
            sliding_window_view(each, 2 * reach + 1, axis=1).sum(axis=-1)
            for each in (np.where(known, values * weights, 0), known * weights)
        )
        first = sky.margin(view) - reach
        return np.asarray(total / np.where(weight > 0, weight, np.nan))[:, first : first + config.leads]

    indexes = [sky.global_radiation(view, position, each) / (clear + sky.TWILIGHT_W_M2) for each in config.sources]
    index, air_k = mean_of_present(indexes, shape), stored("temperature_k")
    zenith, azimuth = np.radians(sun.zenith_deg), np.radians(sun.azimuth_deg)
    emissivity = stored("thermal_w_m2") / (_STEFAN_BOLTZMANN * air_k**4)
    amounts = [np.sqrt(np.maximum(stored(name), 0)) for name in _AMOUNTS]
    clouds = [emissivity, stored("cloud_share"), stored("humidity_pct"), *amounts]
    wide = [
        *(np.cos(zenith), np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth)),
        *(index, radiation("top_net_w_m2"), radiation("direct_w_m2"), air_k, *clouds),
        *map(stored, ("pressure_pa", "u", "v", "speed")),
        *(each - index for each in indexes if len(indexes) > 1),
    ]
    columns = [sky.inner(view, each) for each in wide]
    for shift in (-2 * hour, -hour, hour, 2 * hour):
        change = np.nan_to_num(sky.inner(view, index, shift) - sky.inner(view, index))
        columns.append(change * np.minimum(sky.inner(view, clear, shift) / _LOW_SUN_W_M2, 1))
    spread = np.sqrt(np.maximum(around(index**2, 2, clear) - around(index, 2, clear) ** 2, 0))
    columns += [around(index, 1, clear), around(index, 3, clear), spread]
    columns += [around(each, 3, np.ones(shape)) for each in clouds]
    columns.append(sky.inner(view, stored("run_age_h")) + config.leads_h)
    return np.stack(columns, axis=-1, dtype=np.float32)
