"""Wind speed forecast from its own past, as CARE does where there is no NWP (Dutton 1999, sections 3.2 and 3.3)."""

import numpy as np
from scipy.special import ndtri

from data_contracts.arrays import Floats
from models.learning.fuzzy_member import FuzzyMember, stacked_inputs
from models.replay.clock import HOUR
from models.replay.model import Model
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import mean_of_present
from models.wind.features import clock_columns
from models.wind.systems.ar import LEAST_VALUES, WINDOW_H, autoregressed

# A fuzzy member forecasts a share from 0 to 1, here of this speed.
_FULL_SCALE_MS = 50.0


class SpeedAutoregression(Model):
    """AR(p) on a moving window of measured speed, in m/s. Its quantiles are normal, and so may be below zero.

    >>> from models.scores.example import wind_rmse_ms
    >>> wind_rmse_ms("speed_ar")
    1.3
    """

    def predict(self, view: AsOfView) -> Forecast:
        mean, spread = np.full((2, *view.shape), np.nan)
        recent = view.latest_wind(self.config.steps(WINDOW_H))
        ages = np.round(view.output_age_h() * HOUR / self.config.step_s)
        for row, (speeds, age) in enumerate(zip(recent, ages, strict=True)):
            if len(known := np.flatnonzero(np.isfinite(speeds))) >= LEAST_VALUES:
                # The anemometer's last value may be older than the meter's.
                gap = int(age + known[0])
                found = autoregressed(speeds[known[0] :][::-1], gap + self.config.leads)
                mean[row], spread[row] = (part[gap:] for part in found)
        return Forecast(np.maximum(mean, 0), mean[..., None] + spread[..., None] * ndtri(LEVELS))


class FuzzySpeed(FuzzyMember):
    """Fuzzy rules on the last speeds and directions, in m/s. The lead is an input, as in `fuzzy_ar`.

    >>> from models.scores.example import wind_rmse_ms
    >>> wind_rmse_ms("speed_fuzzy")
    1.4
    """

    name = "speed_fuzzy"
    genes = {
        "last_speed": (2, 0, 4),
        "earlier_speed": (1, 0, 2),
        "speed_of_8h": (1, 0, 2),
        "speed_of_24h": (1, 0, 2),
        "closeness": (4, 1, 5),
        "hour_sin": (1, 0, 2),
        "hour_cos": (1, 0, 2),
        "east": (1, 0, 2),
        "north": (1, 0, 2),
    }

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(_FULL_SCALE_MS * super().predict(view).mean)

    def _inputs(self, view: AsOfView) -> Floats:
        return view.cached(_inputs)

    def _target(self, batch: TrainingBatch) -> Floats:
        return batch.answers("wind_speed_ms") / _FULL_SCALE_MS


def _inputs(view: AsOfView) -> Floats:
    config, clock = view.config, clock_columns(view, seasons=False)
    speeds, angle = view.latest_wind(max(config.steps(24), 2)), np.radians(view.latest_wind(1, "wind_direction_deg"))
    last = speeds[:, :1]
    means = (mean_of_present(list(speeds[:, : config.steps(hours)].T), last.shape) for hours in (8, 24))
    return stacked_inputs(
        view,
        last,
        np.where(np.isnan(speeds[:, 1:2]), last, speeds[:, 1:2]),
        *means,
        np.exp(-(config.leads_h + view.output_age_h()[:, None]) / 8),
        clock["day_sin"],
        clock["day_cos"],
        last * np.sin(angle),
        last * np.cos(angle),
    )
