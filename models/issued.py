"""The last step before publication: a forecast with its intervals, made honest about what it lacked."""

import numpy as np

from data_contracts.tables import REFERENCE_MODELS, VENDOR_MODEL
from models import registry
from models.conditions import weather_overdue_h, without_weather
from models.replay.model import LEVELS, Forecast, Model
from models.replay.view import View
from models.wind.downtime import with_downtime

# Error variance roughly doubles over two days of lead, and an overdue run adds its age to every lead.
_VARIANCE_DOUBLES_H = 48.0
_MEDIAN = int(np.searchsorted(LEVELS, 0.5))


class Issued(Model):
    """The member that is its argument, as it goes out."""

    kept = False

    def predict(self, view: View) -> Forecast:
        return issued(view, self.argument)


class Published(Model):
    """`combined`. It is kept, because regions and systems are built on it."""

    def predict(self, view: View) -> Forecast:
        return issued(view, registry.combination(self.setup))


def issued(view: View, stage: str) -> Forecast:
    mean, quantiles = view.forecast(registry.intervals(view.setup, stage))
    assert quantiles is not None
    low, high = view.setup.bounds
    if stage not in (*REFERENCE_MODELS, VENDOR_MODEL):
        if (overdue_h := weather_overdue_h(view)).any():
            median = quantiles[..., _MEDIAN, None]
            widening = np.sqrt(1 + overdue_h / _VARIANCE_DOUBLES_H).astype(np.float32)[:, None, None]
            quantiles = np.where(widening > 1, median + widening * (quantiles - median), quantiles)
        if not registry.model_class(stage).covers_missing_weather and (blind := without_weather(view)).any():
            reference = issued(view, "new_reference")
            assert reference.quantiles is not None
            mean = np.where(blind, reference.mean, mean)
            quantiles = np.where(blind[..., None], reference.quantiles, quantiles)
        if view.setup.kind == "farm":
            mean, quantiles = with_downtime(view, mean, np.clip(np.sort(quantiles, axis=-1), low, high))
    return Forecast(np.clip(mean, low, high), np.clip(np.sort(quantiles, axis=-1), low, high))
