"""`fuzzy` and `fuzzy_ar`: adaptive fuzzy-neural networks, with and without NWP (Pinson 2003, II; Dutton 1999, 3.3).

The lead is an input, as its closeness to the last measurement, so one system serves the whole horizon.
"""

import numpy as np

from data_contracts.arrays import Floats
from models.learning.fuzzy_member import FuzzyMember, stacked_inputs
from models.replay.conditions import without_weather
from models.replay.view import AsOfView
from models.weather.site_wind import mean_of_present
from models.weather.trajectory import Hours, winds
from models.wind.features import clock_columns, closeness


class Fuzzy(FuzzyMember):
    """Forecasts power from weather and measurements with fuzzy rules.

    >>> from models.scores.example import rmse
    >>> rmse("fuzzy"), rmse("climatology")
    (0.04, 0.23)
    """

    name = "fuzzy"
    genes = {
        "speed": (1, 0, 4),
        "smooth_speed": (4, 0, 6),
        "daylong_speed": (1, 0, 2),
        "east": (2, 0, 3),
        "north": (2, 0, 3),
        "closeness": (2, 0, 3),
        "last_power": (1, 0, 2),
        "earlier_power": (1, 0, 2),
        "hour_sin": (1, 0, 2),
        "hour_cos": (1, 0, 2),
        "temperature": (0, 0, 2),
    }

    def _inputs(self, view: AsOfView) -> Floats:
        return view.cached(_weather_inputs)


class FuzzyAutoregression(FuzzyMember):
    """Forecasts power from measurements alone with fuzzy rules.

    >>> from models.scores.example import rmse
    >>> rmse("fuzzy_ar"), rmse("climatology")
    (0.15, 0.23)
    """

    name = "fuzzy_ar"
    genes = {
        "last_power": (2, 0, 4),
        "earlier_power": (1, 0, 2),
        "power_of_6h": (1, 0, 2),
        "power_of_24h": (1, 0, 2),
        "closeness": (4, 1, 5),
        "hour_sin": (1, 0, 2),
        "hour_cos": (1, 0, 2),
        "hour_now_sin": (1, 0, 2),
        "hour_now_cos": (1, 0, 2),
        "speed": (1, 0, 3),
        "east": (1, 0, 2),
        "north": (1, 0, 2),
        "neighbours": (1, 0, 2),
    }

    def _inputs(self, view: AsOfView) -> Floats:
        return view.cached(_measured_inputs)


def _weather_inputs(view: AsOfView) -> Floats:
    config, hours, clock = view.config, Hours(view.config), clock_columns(view, seasons=False)
    wind, near, latest = winds(view, config.sources, config.site), closeness(view, 5), _held(view.latest(2))
    speed = np.where(without_weather(view), np.nan, hours.at(wind.speed))
    return stacked_inputs(
        view,
        speed,
        *(hours.at(hours.smoothed(wind.lagged_speed, span)) for span in (1.5, 5)),
        *(hours.at(part) / np.maximum(speed, 0.1) for part in (wind.u, wind.v)),
        near,
        *(np.nan_to_num(near * latest[:, [back]]) for back in (0, 1)),
        clock["day_sin"],
        clock["day_cos"],
        mean_of_present([view.weather("temperature_k", source) for source in config.sources], view.shape),
    )


def _measured_inputs(view: AsOfView) -> Floats:
    """Speed and direction are NaN without an anemometer, and such an input has no effect."""
    config, clock = view.config, clock_columns(view, seasons=False)
    latest, speed = _held(view.latest(max(config.steps(24), 2))), view.latest(1, "wind_speed_ms")
    angle, around = np.radians(view.latest(1, "wind_direction_deg")), config.neighbourhood
    farms = around.measured_farms if config.project.forecast.fuzzy_ar_neighbours else ()
    others = mean_of_present([view.of(farm).recent(1) for farm in farms], speed.shape)
    return stacked_inputs(
        view,
        latest[:, :1],
        latest[:, 1:2],
        latest[:, : config.steps(6)].mean(axis=1, keepdims=True),
        latest.mean(axis=1, keepdims=True),
        closeness(view, 8),
        clock["day_sin"],
        clock["day_cos"],
        clock["day_sin"][:, :1],
        clock["day_cos"][:, :1],
        speed,
        speed * np.sin(angle),
        speed * np.cos(angle),
        np.where(view.issues[:, None] >= around.known_at, others, np.nan),
    )


def _held(latest: Floats) -> Floats:
    return np.where(np.isnan(latest), latest[:, :1], latest)
