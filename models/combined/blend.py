"""The adaptive combination: members compete per lead on recent errors (Nielsen 2006, section 6; Sipreolico)."""

import numpy as np
from scipy.optimize import nnls

from data_contracts.arrays import Floats
from models import pipeline, registry
from models.learning.references import whole_forecast
from models.replay.asset_config import AssetConfig
from models.replay.clock import HOUR
from models.replay.model import WeeklySums, Windowed
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.uncertainty.classes import effective_lead, effective_leads, error_scale
from models.uncertainty.shapes import moved_share

_POOLED_UNTIL_H = (1, 3, 6, 11, 24, 48)
# The pull towards equal weights, as a share of the best member's squared error.
_SHRINKAGE = 0.03


class Blend(Windowed):
    """Weights the members by their recent errors, with no weight below zero.

    >>> from models.scores.example import rmse
    >>> rmse("blend"), rmse("climatology")
    (0.03, 0.23)
    """

    weeks = 8

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self._pools = np.searchsorted(_POOLED_UNTIL_H, (np.arange(effective_leads(config)) + 1) * config.step_s / HOUR)
        count = len(pipeline.members(config))
        self.products = WeeklySums(self, (self._pools[-1] + 1, count, count))

    def learn(self, batch: TrainingBatch) -> None:
        errors = (batch.cached(_member_means) - batch.target[..., None]) / error_scale(batch)[..., None]
        slots = np.broadcast_to(self.products.slots(batch)[:, None], batch.shape)
        known = np.isfinite(errors).all(axis=-1) & (slots >= 0)
        products = errors[known][:, :, None] * errors[known][:, None, :]
        np.add.at(self.products.sums, (slots[known], self._pools[effective_lead(batch)][known]), products)

    def predict(self, view: AsOfView) -> Forecast:
        weights = np.array([_best_weights(products) for products in self.products.total(view)])
        mean = (view.cached(_member_means) * weights[self._pools[effective_lead(view)]]).sum(axis=-1)
        return Forecast(mean, centred_shape(view, mean))


def centred_shape(view: AsOfView, mean: Floats) -> Floats | None:
    """The quantiles of the member that has its own, moved to `mean`. A quantile network's come first."""
    for name in sorted(pipeline.members(view.config), key=lambda name: not registry.model_class(name).learns_quantiles):
        own, quantiles = view.forecast(name)
        if quantiles is not None:
            return moved_share(quantiles, mean) if view.config.is_wind else quantiles + (mean - own)[..., None]
    return None


def _member_means(view: AsOfView) -> Floats:
    return np.stack([whole_forecast(view, name).mean for name in pipeline.members(view.config)], axis=-1).astype(float)


def _best_weights(products: Floats) -> Floats:
    """The weights, none negative and summing to one, with the least squared error."""
    count = len(products)
    covariance = products / max(np.diag(products).min(), 1e-9) + _SHRINKAGE * np.eye(count)
    lower = np.linalg.cholesky(covariance)
    weights = nnls(lower.T, np.linalg.solve(lower, np.ones(count)))[0]
    return np.asarray(weights / weights.sum())
