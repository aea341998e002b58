"""Quantile regression of the error on the forecast, the lead and the meteo-risk index (Nielsen 2006, section 7)."""

import warnings

import numpy as np
from scipy.special import ndtri

from data_contracts.arrays import Floats
from models.learning.references import whole_forecast
from models.replay.clock import DAY, HOUR
from models.replay.conditions import is_night
from models.replay.model import Fitted, Model
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.uncertainty.classes import effective_lead, error_scale
from models.uncertainty.recent_errors import or_recent_errors
from models.weather.source_mix import disagreement

_FITTED_LEVELS = np.array([0.01, 0.025, 0.075, 0.25, 0.5, 0.75, 0.925, 0.975, 0.99])
_POWER_KNOTS = np.array([0.0, 0.1, 0.3, 0.6, 1.0])
_MOST_ROWS = 6000
_TAIL_STRETCH = 1.3


class QuantileRegression(Model):
    """Recent errors stand in until the first fit.

    >>> from models.scores.example import coverage
    >>> coverage("quantile_regression:wppt")
    0.9
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        mean, quantiles = view.forecast(f"regressed:{self.argument}")
        if quantiles is not None and np.isfinite(quantiles).all():
            return Forecast(mean, quantiles)
        return or_recent_errors(view, self.argument, quantiles)


class Regressed(Fitted):
    """Fits the quantiles of a stage's error by regression.

    >>> from models.scores.example import coverage
    >>> coverage("regressed:wppt")
    0.9
    """

    history_s = 120 * DAY
    least_history_s = 21 * DAY

    def fit(self, history: TrainingBatch) -> None:
        from statsmodels.regression.quantile_regression import QuantReg

        error = (history.target - whole_forecast(history, self.argument).mean) / error_scale(history)
        known = np.flatnonzero(np.isfinite(error) & ~is_night(history))
        rows = np.sort(np.random.default_rng(0).permutation(known)[:_MOST_ROWS])
        inputs = _inputs(history, self.argument).reshape(error.size, -1)[rows]
        with warnings.catch_warnings():
            # It warns of its iteration limit, which is set low on purpose.
            warnings.simplefilter("ignore")
            model = QuantReg(error.ravel()[rows], inputs)
            fits = np.array([model.fit(level, max_iter=60, p_tol=1e-4).params for level in _FITTED_LEVELS])
        self.weights = np.array([np.interp(ndtri(LEVELS), ndtri(_FITTED_LEVELS), column) for column in fits.T])
        for end in (0, -1):
            self.weights[:, end] = fits[4] + _TAIL_STRETCH * (fits[end] - fits[4])

    def predict(self, view: AsOfView) -> Forecast:
        mean = whole_forecast(view, self.argument).mean
        errors = np.sort(_inputs(view, self.argument) @ self.weights, axis=-1)
        return Forecast(mean, mean[..., None] + errors * error_scale(view)[..., None])


def _inputs(view: AsOfView, stage: str) -> Floats:
    hours = (effective_lead(view) + 1) * view.config.step_s / HOUR
    by_lead = [np.exp(-hours / 3), np.sqrt(hours / 48)]
    if not view.config.is_wind:
        return np.stack([np.ones(view.shape), *by_lead], axis=-1)
    mean = np.nan_to_num(whole_forecast(view, stage).mean)
    splines = [np.interp(mean, _POWER_KNOTS, knot) for knot in np.eye(len(_POWER_KNOTS))]
    steepness = np.sqrt(mean * (1 - mean))
    risk = np.nan_to_num(view.forecast("risk_index").mean)
    doubts = [risk, disagreement(view)] if view.config.weighs_sources else [risk]
    return np.stack([*splines, *(steepness * each for each in (*by_lead, *doubts)), by_lead[0]], axis=-1)
