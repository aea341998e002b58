"""The last steps before publication: possible power with its intervals, and then what holds it down."""

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.tables import POSSIBLE_STAGE, REFERENCE_MODELS, VENDOR_MODEL
from models import pipeline, registry
from models.combined.held_down import as_planned, held_down
from models.replay.conditions import is_night, uses_weather, weather_overdue_h, without_weather
from models.replay.model import Model
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView
from models.uncertainty.shapes import mixed_with
from models.wind.storm import shutdown_chance

# Error variance roughly doubles over two days of lead, and an overdue run adds its age to every lead.
_VARIANCE_DOUBLES_H = 48.0
_MEDIAN = int(np.searchsorted(LEVELS, 0.5))
# These forecast real output, so what holds a farm down now is in them already.
OF_REAL_OUTPUT = ("persistence", VENDOR_MODEL)


class Issued(Model):
    """The member that is its argument, as it goes out.

    >>> from models.scores.example import coverage, rmse
    >>> rmse("issued:wppt"), coverage("issued:wppt")
    (0.05, 0.9)
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        return _output(view, self.argument, view.cached(possible, self.argument))


class Possible(Model):
    """The combination with every turbine running and no limit. It is kept, because regions and systems build on it.

    >>> from models.scores.example import rmse
    >>> rmse("possible"), rmse("climatology")
    (0.05, 0.23)
    """

    def predict(self, view: AsOfView) -> Forecast:
        return possible(view, pipeline.combination(self.config))


class Published(Model):
    """`combined`.

    >>> from models.scores.example import rmse
    >>> rmse("combined"), rmse("climatology")
    (0.05, 0.23)
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        return _output(view, pipeline.combination(self.config), view.forecast(POSSIBLE_STAGE))


def possible(view: AsOfView, stage: str) -> Forecast:
    """Return a stage's possible power with its intervals, made honest about the weather that it lacked."""
    mean, quantiles = view.forecast(pipeline.intervals(view.config, stage))
    assert quantiles is not None
    low, high = view.config.bounds
    if stage not in (*REFERENCE_MODELS, VENDOR_MODEL):
        if (overdue_h := weather_overdue_h(view)).any():
            median = quantiles[..., _MEDIAN, None]
            widening = np.sqrt(1 + overdue_h / _VARIANCE_DOUBLES_H).astype(np.float32)[:, None, None]
            quantiles = np.where(widening > 1, median + widening * (quantiles - median), quantiles)
        if not registry.model_class(stage).covers_missing_weather and (blind := without_weather(view)).any():
            reference = possible(view, "new_reference")
            assert reference.quantiles is not None
            mean = np.where(blind, reference.mean, mean)
            quantiles = np.where(blind[..., None], reference.quantiles, quantiles)
        if view.config.kind == "farm" and uses_weather(view):
            mean, quantiles = _with_storms(view, mean, np.clip(np.sort(quantiles, axis=-1), low, high))
    if view.config.kind == "solar":
        most = np.where(is_night(view), 0, view.forecast("inverter_limit").mean)
        mean, quantiles = np.minimum(mean, most), np.minimum(quantiles, most[..., None])
    return Forecast(np.clip(mean, low, high), np.clip(np.sort(quantiles, axis=-1), low, high))


def _output(view: AsOfView, stage: str, forecast: Forecast) -> Forecast:
    # Climatology is the reference that knows nothing of the present.
    return as_planned(view, forecast) if stage in (*OF_REAL_OUTPUT, "climatology") else held_down(view, forecast)


def _with_storms(view: AsOfView, mean: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    """A shut-down is the wind's doing, so it lowers possible power."""
    if not (chance := shutdown_chance(view)).any():
        return mean, quantiles
    # A model that has learned the cut-out is already low there, and must not lose twice.
    chance = np.maximum(1 - (1 - chance) / np.maximum(mean, 1e-6), chance / 4) * (chance > 0)
    mixed, where = quantiles.astype(float), chance > 0
    mixed[where] = mixed_with(quantiles[where], np.zeros(where.sum()), chance[where])
    return mean * (1 - chance), mixed
