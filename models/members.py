"""A member's forecast as others should read it: whole, and within physical bounds."""

import numpy as np

from models import registry
from models.replay.model import Forecast
from models.replay.view import AsOfView


def whole_forecast(view: AsOfView, stage: str) -> Forecast:
    """Where the stage gave no mean, a stand-in's. Its quantiles, if it has any, stay NaN there."""
    return view.cached(_whole, stage)


def _whole(view: AsOfView, stage: str) -> Forecast:
    mean, quantiles = view.forecast(stage)
    for stand_in in registry.stand_ins(view.config):
        if not np.isfinite(mean).all() and stand_in != stage:
            mean = np.where(np.isfinite(mean), mean, view.forecast(stand_in).mean)
    low, high = view.config.bounds
    return Forecast(np.clip(mean, low, high), None if quantiles is None else np.clip(quantiles, low, high))
