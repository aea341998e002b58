"""The adaptive combination: members compete per lead on recent errors (Nielsen 2006, section 6; Sipreolico)."""

import numpy as np
from scipy.optimize import nnls

from data_contracts.arrays import Floats
from models import pipeline, registry
from models.learning.references import whole_forecast
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, HOUR
from models.replay.conditions import MATURE_DAYS, days_learned
from models.replay.model import Fitted, WeeklySums, Windowed
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.uncertainty.classes import effective_lead, effective_leads, error_scale
from models.uncertainty.shapes import moved_share
from models.weather.site_wind import mean_of_present
from models.weather.trajectory import smoothed_ahead
from models.wind.features import freshness

_POOLED_UNTIL_H = (1, 3, 6, 11, 24, 48)
# The pull towards equal weights, as a share of the best member's squared error.
_SHRINKAGE, _FARM_SHRINKAGE = 0.03, 0.1
# For a solar plant's learners, and for what they have already built on.
_SOLAR_SHRINKAGES = 0.1, 2.0
# The prior's weight by days learned. Young members lean on fresh measurements, so without those it lasts longer.
_WEIGHT_IF_FRESH = (0, 10, 30, 60, 150), (1.0, 0.9, 0.7, 0.5, 0.0)
_WEIGHT_IF_STALE = (0, 60, 120, MATURE_DAYS), (1.0, 0.95, 0.8, 0.0)
_FRESH_UNTIL_H, _STALE_FROM_H = 6, 48
# The members are far ahead below this share of the prior's squared error, once the sums are well above the second.
_FAR_AHEAD, _UNTELLING_SQUARES = 0.7, 0.005
# The members' recent bias is a line in the forecast power. It is shrunk as if by so many days without error.
_BIAS_OFFSET, _UNBIASED_DAYS = 0.3, 3.0
# Within these hours of a measurement, the members have corrected themselves.
_SELF_CORRECTED_H = 6
# Smoothing is kept in full until errors speak against it. It starts as if from ten days on which it moved 2% rightly.
_SMOOTHING_PRIOR = 10 * 0.02**2


class Blend(Windowed):
    """Weights the members by their recent errors, with no weight below zero. A young farm leans on its prior.

    >>> from models.scores.example import rmse
    >>> rmse("blend"), rmse("climatology")
    (0.05, 0.23)
    """

    weeks = 8

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self._pools = np.searchsorted(_POOLED_UNTIL_H, (np.arange(effective_leads(config)) + 1) * config.step_s / HOUR)
        self._days_a_value, count = config.cadence_s / DAY / config.leads, len(pipeline.members(config))
        self._adaptive = np.array(
            [not issubclass(registry.model_class(name), Fitted) for name in pipeline.members(config)]
        )
        self._shrinkage: Floats | float = _SHRINKAGE
        if config.kind == "solar":
            learned = [registry.model_class(name).learns_quantiles for name in pipeline.members(config)]
            self._shrinkage = np.where(learned, *_SOLAR_SHRINKAGES)
        self.products = WeeklySums(self, (self._pools[-1] + 1, count, count))
        # Least squares of each member's error on the two terms of the bias.
        self.bias = WeeklySums(self, (2, 2 + count), 0.5)
        # Least squares of what the members' mean misses on what smoothing adds to it.
        self.smoothing = WeeklySums(self, (2,))
        # The squared errors of the members' mean and of the prior, in days.
        self.against_prior = WeeklySums(self, (2,), 0.5)

    def learn(self, batch: TrainingBatch) -> None:
        errors = batch.cached(_member_means) - batch.target[..., None]
        if not self.config.has_capacity:
            errors = errors / error_scale(batch)[..., None]
        slots = np.broadcast_to(self.products.slots(batch)[:, None], batch.shape)
        known = np.isfinite(errors).all(axis=-1) & (slots >= 0)
        products: Floats = errors[known][:, :, None] * errors[known][:, None, :]
        np.add.at(self.products.sums, (slots[known], self._pools[effective_lead(batch)][known]), products)
        if self.config.kind == "farm":
            terms = batch.cached(_bias_terms)[known]
            slots = np.broadcast_to(self.bias.slots(batch)[:, None], batch.shape)[known]
            products = terms[:, :, None] * np.hstack([terms, errors[known]])[:, None, :]
            np.add.at(self.bias.sums, slots, self._days_a_value * products)
            added = batch.cached(_added_by_smoothing)[known]
            slots = np.broadcast_to(self.smoothing.slots(batch)[:, None], batch.shape)[known]
            products = np.column_stack([added**2, -added * errors[known].mean(axis=-1)])
            np.add.at(self.smoothing.sums, slots, self._days_a_value * products)
        if pipeline.has_prior(self.config):
            self._compare_with_prior(batch, errors.mean(axis=-1))

    def predict(self, view: AsOfView) -> Forecast:
        if self.config.kind == "farm":
            mean = ((view.cached(_member_means) - self._bias(view)) * self._farm_weights(view)).sum(axis=-1)
            moved, rightly = self.smoothing.total(view) + _SMOOTHING_PRIOR
            mean = np.clip(mean + np.clip(rightly / moved, 0, 1) * (smoothed_ahead(self.config, mean) - mean), 0, 1)
        else:
            mean = (view.cached(_member_means) * self._weights(view, self._shrinkage)).sum(axis=-1)
        if pipeline.has_prior(self.config):
            mean = self._toward_prior(view, mean)
        return Forecast(mean, centred_shape(view, mean))

    def _weights(self, view: AsOfView, shrinkage: Floats | float) -> Floats:
        """[issue, lead, member]"""
        weights = np.array([_best_weights(products, shrinkage) for products in self.products.total(view)])
        return np.asarray(weights[self._pools[effective_lead(view)]])

    def _farm_weights(self, view: AsOfView) -> Floats:
        """The errors were made with fresh measurements, which flatters adaptive members once those are late."""
        weights = self._weights(view, _FARM_SHRINKAGE * (1 + self._adaptive))
        if (late := np.interp(view.age_h(), (_FRESH_UNTIL_H, 2 * _STALE_FROM_H), (0, 1))).any():
            wary = self._weights(view, _FARM_SHRINKAGE * (1 + 4 * self._adaptive))
            weights = weights + late[:, None, None] * (wary - weights)
        return weights

    def _bias(self, view: AsOfView) -> Floats:
        """[issue, lead, member]: what the last weeks have shown and a monthly fit cannot know."""
        sums = self.bias.total(view)
        lines = np.linalg.solve(sums[:, :2] + _UNBIASED_DAYS * np.eye(2), sums[:, 2:])
        share = np.minimum((self.config.leads_h + view.age_h()[:, None]) / _SELF_CORRECTED_H, 1) * freshness(view)
        return np.asarray(share[..., None] * (view.cached(_bias_terms) @ lines))

    def _compare_with_prior(self, batch: TrainingBatch, members_error: Floats) -> None:
        slots = np.where(days_learned(batch)[:, 0] < MATURE_DAYS, self.against_prior.slots(batch), -1)
        if (slots >= 0).any():
            squares = np.stack([members_error, batch.forecast("corrected_prior").mean - batch.target], axis=-1) ** 2
            sums = np.where(np.isfinite(squares).all(axis=-1, keepdims=True), squares, 0).sum(axis=1)
            np.add.at(self.against_prior.sums, slots[slots >= 0], self._days_a_value * sums[slots >= 0])

    def _toward_prior(self, view: AsOfView, mean: Floats) -> Floats:
        """A few weeks cannot rank close models, so the weight goes by age, unless the members are far ahead."""
        fresh, stale = (np.interp(days_learned(view), *weights) for weights in (_WEIGHT_IF_FRESH, _WEIGHT_IF_STALE))
        weight = fresh + (stale - fresh) * np.interp(view.age_h()[:, None], (_FRESH_UNTIL_H, _STALE_FROM_H), (0, 1))
        if not weight.any():
            return mean
        members, prior = self.against_prior.total(view) + _UNTELLING_SQUARES
        weight *= min(members / prior / _FAR_AHEAD, 1) ** 2
        return np.asarray(mean + weight * np.nan_to_num(view.forecast("corrected_prior").mean - mean))


def centred_shape(view: AsOfView, mean: Floats) -> Floats | None:
    """The quantiles of the member that has its own, moved to `mean`. A quantile network's come first."""
    if view.config.kind == "solar":
        return _mean_shape(view)
    for name in sorted(pipeline.members(view.config), key=lambda name: not registry.model_class(name).learns_quantiles):
        own, quantiles = view.forecast(name)
        if quantiles is not None:
            return moved_share(quantiles, mean) if view.config.has_capacity else quantiles + (mean - own)[..., None]
    return None


def _mean_shape(view: AsOfView) -> Floats | None:
    """The mean of the learners' quantiles. They are not moved, since a clear sky's upper ones lie at a bound."""
    shapes = [each for name in pipeline.members(view.config) if (each := view.forecast(name).quantiles) is not None]
    return mean_of_present(shapes, shapes[0].shape) if shapes else None


def _member_means(view: AsOfView) -> Floats:
    return np.stack([whole_forecast(view, name).mean for name in pipeline.members(view.config)], axis=-1).astype(float)


def _bias_terms(view: AsOfView) -> Floats:
    return np.stack([np.full(view.shape, _BIAS_OFFSET), view.cached(_member_means).mean(axis=-1)], axis=-1)


def _added_by_smoothing(view: AsOfView) -> Floats:
    mean = view.cached(_member_means).mean(axis=-1)
    return np.asarray(smoothed_ahead(view.config, mean) - mean)


def _best_weights(products: Floats, shrinkage: Floats | float) -> Floats:
    """The weights, none negative and summing to one, with the least squared error."""
    count = len(products)
    covariance = products / max(np.diag(products).min(), 1e-9) + shrinkage * np.eye(count)
    lower = np.linalg.cholesky(covariance)
    weights = nnls(lower.T, np.linalg.solve(lower, np.ones(count)))[0]
    return np.asarray(weights / weights.sum())
