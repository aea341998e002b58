"""Quantiles from the members of an NWP ensemble (Nielsen 2006, section 7).

Raw members are too sure of themselves and know nothing of the farm. So their spread of speed is widened by an error
that they do not show, put through a power curve, moved to the model's mean, and then calibrated on measurements.
"""

import numpy as np
from scipy.special import ndtri

from data_contracts.arrays import Floats
from models.learning.references import whole_forecast
from models.replay.model import Model
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView
from models.uncertainty.recent_errors import or_recent_errors
from models.uncertainty.shapes import moved_share
from models.weather.generic_curve import generic_share
from models.weather.site_wind import mean_of_present, site_speed_ms

_PERCENTILES = (5, 25, 50, 75, 95)
_UNSEEN_ERROR_MS = 1.2
_RISING_UNTIL_MS = 17.0


class Ensemble(Model):
    """Recent errors stand in where a farm's sources have no members, and for other assets.

    >>> from models.scores.example import coverage
    >>> coverage("ensemble:wppt")
    0.9
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        own = None
        if self.config.kind == "farm" and self.config.sources:
            own = view.forecast(f"relevelled:ensemble_shape:{self.argument}").quantiles
        return or_recent_errors(view, self.argument, own)


class EnsembleShape(Model):
    """Turns the spread of an ensemble's speeds into quantiles of power.

    >>> from models.scores.example import view
    >>> view().forecast("ensemble_shape:wppt").quantiles.shape  # Issues, leads and levels.
    (28, 6, 27)
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        mean = whole_forecast(view, self.argument).mean
        speeds = np.stack([self._percentile(view, percent) for percent in _PERCENTILES], axis=-1)
        scores, known = ndtri(LEVELS), ndtri(np.array(_PERCENTILES) / 100)
        between = np.array([np.interp(scores, known, row) for row in np.eye(len(known))])
        shown = (speeds - speeds[..., 2:3]) @ (between * np.maximum(np.abs(scores) / known[-1], 1))
        speed = site_speed_ms(view)[..., None] + np.sign(scores) * np.hypot(shown, _UNSEEN_ERROR_MS * scores)
        return Forecast(mean, moved_share(generic_share(np.minimum(speed, _RISING_UNTIL_MS)), mean))

    def _percentile(self, view: AsOfView, percent: int) -> Floats:
        return mean_of_present([view.weather(f"ensemble_{percent}", name) for name in self.config.sources], view.shape)
