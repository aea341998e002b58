"""The wind that is published for a farm, with its quantiles.

With an anemometer, a regression over the last weeks corrects the site's speed by what else is known: the speed that the
power forecast implies, a second forecast of the speed, and the last measured one. Its residuals give the spread.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from data_contracts.arrays import Floats, Times
from models import pipeline
from models.learning.references import whole_forecast
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.conditions import weather_overdue_h
from models.replay.model import Model, WeeklySums, Windowed
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.generic_curve import SPEEDS_MS, TELLING_SHARES, farm_shares
from models.weather.site_wind import site_speed_ms

# The usual error of a corrected speed: a constant and a share of the speed, times a factor by lead.
_USUAL_ERROR_MS, _USUAL_ERROR_SHARE = 0.9, 0.12
_GROWTH_H, _GROWTH = (0, 3, 12, 48, 168), (0.7, 0.9, 1.0, 1.15, 1.9)
# With no fresh speed, the first hours are as hard as this lead.
_UNAIDED_LEAD_H = 12
_VARIANCE_DOUBLES_H = 48.0
# Until an anemometer has told, the whole scale of the speed is in doubt by this share.
_SCALE_DOUBT = 0.12
# Power and trees say little of speeds that are this high, so their corrections fade out.
_FADES_MS = (14.0, 22.0)
# Student's t with unit variance: errors of speed have somewhat heavier tails than normal ones.
_DEGREES = 8
_SHAPE = (stdtrit(_DEGREES, LEVELS) * np.sqrt(1 - 2 / _DEGREES)).astype(np.float32)
# Without an anemometer, the speed moves this far toward the one that the power forecast implies.
_IMPLIED_WEIGHT = 0.4

_POOLED_UNTIL_H = (2, 6, 24, 48, 96)
_CLASSES_MS = np.array([2.5, 6.0, 11.0])
# For each term of `_situation`: its weight with no data, and for how many days of data that counts.
_USUAL_WEIGHTS = np.array([0, 0, 0, 0, 0.5, 0.5, 0.3])
_WEIGHT_PRIOR_DAYS = np.array([10, 10, 10, 10, 10, 0.1, 0.1])
_SPREAD_PRIOR_DAYS = 3.0


class PublishedSpeed(Model):
    """The anemometer's speed in m/s or, without one, the speed that gives the farm's power on its curve.

    Without an anemometer it learns nothing, and so costs next to nothing.

    >>> from models.scores.example import wind_rmse_ms
    >>> wind_rmse_ms("wind", "farm"), wind_rmse_ms("wind", "mast")
    (0.4, 0.4)
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        if self.config.has_anemometer:
            return view.forecast("anemometer")
        if not self.config.sources:
            return Forecast(np.full(view.shape, np.nan))
        base = site_speed_ms(view)
        mean = base + _IMPLIED_WEIGHT * _fade(base) * np.nan_to_num(_implied_ms(self.config, _share(view)) - base)
        usual = _usual_error_ms(view, mean, np.maximum(self.config.leads_h, _UNAIDED_LEAD_H))
        return _with_quantiles(mean, np.hypot(usual, _SCALE_DOUBT * mean))


class AnemometerSpeed(Windowed):
    """What the anemometer will read, in m/s. With no NWP, it joins the autoregression and the fuzzy rules.

    >>> from models.scores.example import wind_rmse_ms
    >>> wind_rmse_ms("anemometer"), wind_rmse_ms("kalman:nwp")
    (0.4, 0.6)
    """

    weeks = 12
    kept = False

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self._values_a_day = config.leads * DAY / config.cadence_s
        cells = (len(_POOLED_UNTIL_H) + 1, len(_CLASSES_MS))
        # Cross products of the terms, the error, and the usual spread.
        self.products = WeeklySums(self, (*cells, *[len(_USUAL_WEIGHTS) + 2] * 2))

    def learn(self, batch: TrainingBatch) -> None:
        base, usual, terms, pools, classes = batch.cached(_situation)
        slots = np.broadcast_to(self.products.slots(batch)[:, None], batch.shape)
        error = batch.answers("wind_speed_ms") - base
        known = np.isfinite(error) & (slots >= 0) & classes.any(axis=-1)
        rows, shares = np.column_stack([terms[known], error[known], usual[known]]), classes[known]
        cells = slots[known] * self.products.sums.shape[1] + pools[known]
        for cell in np.unique(cells):
            own = cells == cell
            products = (shares[own].T[:, None] * rows[own].T) @ rows[own]
            self.products.sums[divmod(cell, self.products.sums.shape[1])] += products

    def predict(self, view: AsOfView) -> Forecast:
        base, usual, terms, pools, classes = view.cached(_situation)
        products = self.products.total(view)
        total, pull = products.sum(axis=(0, 1)), _WEIGHT_PRIOR_DAYS * self._values_a_day
        weights = np.linalg.solve(total[:-2, :-2] + np.diag(pull), total[:-2, -2] + pull * _USUAL_WEIGHTS)
        mean = np.maximum(base + terms @ weights, 0)
        variance = usual**2 * (1 + (classes * (self._variance_ratios(products, weights) - 1)[pools]).sum(axis=-1))
        if self.config.sources:
            days = total[0, 0] / self._values_a_day
            variance += (_SCALE_DOUBT * mean) ** 2 * _SPREAD_PRIOR_DAYS / (_SPREAD_PRIOR_DAYS + days)
        return _with_quantiles(mean, np.sqrt(variance))

    def _variance_ratios(self, products: Floats, weights: Floats) -> Floats:
        """Return [pool, class]: the residuals' variance over the usual one. A thin cell leans on a wider one."""
        residual = np.append(weights, -1)
        squares, usual = np.maximum(products[..., :-1, :-1] @ residual @ residual, 0), products[..., -1, -1]
        # In m²/s², as of a quarter of the leads with a usual spread of 2 m/s.
        prior, ratios = _SPREAD_PRIOR_DAYS * self._values_a_day, np.ones(())
        for axes, weight in (((0, 1), prior), ((1,), prior / 4), ((), prior / 4)):
            ratios = (squares.sum(axes, keepdims=True) + weight * ratios) / (usual.sum(axes, keepdims=True) + weight)
        return ratios


def _situation(view: AsOfView) -> tuple[Floats, Floats, Floats, Times, Floats]:
    """Return a first speed, its usual spread, the regression's terms, the pool of leads, and the shares by class."""
    config, nothing, last = view.config, np.full(view.shape, np.nan), view.latest_wind()
    distance_h = np.where(np.isnan(last), np.inf, config.leads_h + view.output_age_h()[:, None])
    lead_h = np.maximum(config.leads_h, np.minimum(distance_h, _UNAIDED_LEAD_H))
    base = view.forecast("anemometer_kalman").mean if config.sources else nothing
    usual, blind, missed = _usual_error_ms(view, base, lead_h), np.isnan(base), last - base[:, :1]
    if blind.any():
        mean, quantiles = view.forecast("speed_ar")
        base = np.where(blind, mean, base)
        if quantiles is not None:
            usual = np.where(blind, (quantiles[..., -1] - quantiles[..., 0]) / (2 * ndtri(LEVELS[-1])), usual)
    share, other = _share(view), view.forecast(stage).mean if (stage := pipeline.second_speed(config)) else nothing
    corrections = [(base - 7) / 4, _implied_ms(config, share) - base, 4 * (share - 0.3), other - base]
    terms = [np.ones(view.shape), *(_fade(base) * term for term in corrections)]
    terms += [missed * np.exp(-distance_h / hours) for hours in (2, 8)]
    classes = [np.interp(base, _CLASSES_MS, own) for own in np.eye(len(_CLASSES_MS))]
    # Where the autoregression only stands in for missing weather, nothing learned applies, and nothing is learned.
    applies = ~(blind & bool(config.sources))[..., None]
    all_terms, all_classes = (np.nan_to_num(np.stack(parts, axis=-1)) * applies for parts in (terms, classes))
    return base.astype(float), usual, all_terms, np.searchsorted(_POOLED_UNTIL_H, lead_h), all_classes


def _share(view: AsOfView) -> Floats:
    """Return the farm's forecast of possible power, if that knows more than the wind does."""
    if view.config.has_meter and view.config.sources:
        return whole_forecast(view, pipeline.combination(view.config)).mean
    return np.full(view.shape, np.nan)


def _implied_ms(config: AssetConfig, share: Floats) -> Floats:
    """Return the speed at which the farm's curve rises through each share."""
    curve = farm_shares(config)
    rising = np.maximum.accumulate(curve[: np.argmax(curve) + 1])
    telling = np.clip(share, 2 * TELLING_SHARES[0], TELLING_SHARES[1] * rising[-1])
    return np.interp(telling, rising, SPEEDS_MS[: len(rising)])


def _fade(speed_ms: Floats) -> Floats:
    return np.interp(speed_ms, _FADES_MS, (1, 0))


def _usual_error_ms(view: AsOfView, speed_ms: Floats, lead_h: Floats) -> Floats:
    usual = (_USUAL_ERROR_MS + _USUAL_ERROR_SHARE * speed_ms) * np.interp(lead_h, _GROWTH_H, _GROWTH)
    return np.asarray(usual * np.sqrt(1 + weather_overdue_h(view)[:, None] / _VARIANCE_DOUBLES_H))


def _with_quantiles(mean: Floats, spread: Floats) -> Forecast:
    centre, scale = (part.astype(np.float32)[..., None] for part in (mean, spread))
    return Forecast(mean, np.maximum(centre + scale * _SHAPE, 0))
