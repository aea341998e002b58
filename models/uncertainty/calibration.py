"""The default intervals: a model's own quantiles, calibrated online, and pooled with those of its recent errors."""

import numpy as np
from scipy.special import ndtri

from data_contracts.arrays import Floats, Times
from data_contracts.tables import REFERENCE_MODELS
from models import pipeline
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, HOUR
from models.replay.compiled import compiled
from models.replay.conditions import days_learned, is_night
from models.replay.model import Model, WeeklySums, Windowed
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.uncertainty.classes import effective_lead, effective_leads, power_level
from models.uncertainty.shapes import LEVEL_WEIGHTS, at_levels, bounded, moved_share, unbounded

_POOLED_UNTIL_H = (2, 8, 24, 48, 96)
_POWER_CLASSES = np.array([0.03, 0.35, 0.9])
# Errors of neighbouring hours are much alike, so a class must hold many days before it is believed.
_PRIOR_DAYS = 12.0
# An ensemble's quantiles were never fitted to the farm, so measurements overrule them sooner.
_ENSEMBLE_PRIOR_DAYS = 2.0
# How much the model's own quantiles count, by hours from the last measurement.
_OWN_SHARE_H, _OWN_SHARE = (1, 4), (0.3, 0.65)
# Recent errors cannot tell a settled sky from a broken one, so they only help a solar plant's first days.
_SOLAR_OWN_SHARE = (20, 90), (0.65, 1.0)
_JOINED_SHARE, _NEAR_BOUND = 0.85, 0.03
# A farm's first errors come from a few weather situations, so its bands start from the usual ones.
_USUAL_DAYS, _USUAL_WEIGHTS = (5, 20, 60), (1.0, 0.6, 0.0)
# Those count less where its own are narrower than this share of them, which chance does not explain.
_FAR_NARROWER, _WIDTH = 0.65, np.sign(LEVELS - 0.5) * LEVEL_WEIGHTS
_SPREAD_H, _SPREADS = (0, 1, 3, 6, 12, 48, 168), (0.25, 0.48, 0.78, 1.0, 1.08, 1.2, 2.0)
# A shift that recent errors call for is gone within days, so while no new ones come, only their shape is kept.
_LATE_H = (12, 72)
_UNCORRECTED_DAYS, _UNCORRECTED_WIDENING = (0, 5), (1.1, 1.0)


class Calibrated(Model):
    """Intervals for the stage that is its argument. Where that has no quantiles, recent errors alone give them.

    >>> from models.scores.example import coverage
    >>> coverage("calibrated:wppt")
    0.9
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        mean, quantiles = self._learned(view)
        if not pipeline.has_prior(self.config) or self.argument in REFERENCE_MODELS:
            return Forecast(mean, quantiles)
        if (late := np.interp(view.age_h(), _LATE_H, (0, 1))).any():
            quantiles = np.where(late[:, None, None] > 0, _centred(quantiles, mean, late), quantiles)
        weight = np.interp(days_learned(view), _USUAL_DAYS, _USUAL_WEIGHTS)[..., None]
        if not weight.any():
            return Forecast(mean, quantiles)
        usual = _usual_quantiles(view, mean)
        own_width, usual_width = (np.nansum(each @ _WIDTH, axis=1)[:, None, None] for each in (quantiles, usual))
        weight *= np.clip(own_width / (_FAR_NARROWER * usual_width + 1e-9), 0, 1) ** 3
        return Forecast(mean, quantiles + weight * (usual - quantiles))

    def _learned(self, view: AsOfView) -> tuple[Floats, Floats]:
        mean, from_errors = view.forecast(f"recent_errors:{self.argument}")
        assert from_errors is not None
        if view.forecast(self.argument).quantiles is None:
            return mean, from_errors
        own = view.forecast(f"relevelled:{self.argument}").quantiles
        assert own is not None
        share = np.interp((effective_lead(view) + 1) * self.config.step_s / HOUR, _OWN_SHARE_H, _OWN_SHARE)
        if self.config.parts and not self.config.has_meter:
            # The parts' distributions, joined, know the situation; an unmeasured whole's errors are only a prior.
            days = view.forecast("experience").mean
            share = 1 - (1 - _JOINED_SHARE) * days / (days + _PRIOR_DAYS)
        if self.config.kind == "solar":
            share = np.interp(days_learned(view), *_SOLAR_OWN_SHARE)
        # Where the model puts mass on a bound, the pool must not lift it off by a hair.
        on_bound = (own <= self.config.bounds[0]) & (from_errors < _NEAR_BOUND) if self.config.has_capacity else False
        pooled = np.where(on_bound, own, from_errors + share[..., None] * (own - from_errors))
        return mean, np.where(np.isnan(own), from_errors, pooled)


def _centred(quantiles: Floats, mean: Floats, share: Floats) -> Floats:
    """Return the quantiles moved toward the mean, by a share for each issue."""
    inside = np.clip(np.sort(quantiles), 0, 1)
    return np.asarray(inside + share[:, None, None] * (moved_share(inside, mean) - inside))


def _usual_quantiles(view: AsOfView, mean: Floats) -> Floats:
    """Return the quantiles that are usual for a farm: a normal distribution, bent onto zero to capacity."""
    spread = np.interp((effective_lead(view) + 1) * view.config.step_s / HOUR, _SPREAD_H, _SPREADS)
    spread *= np.interp(days_learned(view), _UNCORRECTED_DAYS, _UNCORRECTED_WIDENING)
    return moved_share(bounded(unbounded(mean)[..., None] + spread[..., None] * ndtri(LEVELS))[0], mean)


class Relevelled(Windowed):
    """Reads a stage's quantiles at the levels that have lately held the wanted shares of the measurements.

    It counts by lead, which grows with the measurement's age, and by fuzzy classes of power.

    >>> from models.scores.example import coverage
    >>> coverage("relevelled:neural")
    1.0
    """

    weeks = 12
    kept = False

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self._pools = np.searchsorted(_POOLED_UNTIL_H, (np.arange(effective_leads(config)) + 1) * config.step_s / HOUR)
        prior_days = _ENSEMBLE_PRIOR_DAYS if argument.startswith("ensemble_shape:") else _PRIOR_DAYS
        self._prior_count = prior_days * np.maximum(np.bincount(self._pools), 1) * DAY / config.cadence_s
        # The last level counts every measurement.
        self.below = WeeklySums(self, (self._pools[-1] + 1, len(_POWER_CLASSES), len(LEVELS) + 1), 0.95)

    def learn(self, batch: TrainingBatch) -> None:
        mean, quantiles = batch.forecast(self.argument)
        if quantiles is not None:
            place, pools = self._place(power_level(batch, mean)), self._pools[effective_lead(batch)]
            target = np.where(is_night(batch), np.nan, batch.target)
            _count(self.below.sums, self.below.slots(batch), pools, place, quantiles, target)

    def predict(self, view: AsOfView) -> Forecast:
        mean, quantiles = view.forecast(self.argument)
        if quantiles is None:
            return Forecast(mean, np.full((*view.shape, len(LEVELS)), np.nan))
        levels = _levels_to_read(self.below.total(view), self._prior_count)
        place, pools = self._place(power_level(view, mean)), self._pools[effective_lead(view)]
        lower = np.minimum(place.astype(int), len(_POWER_CLASSES) - 2)
        low, high = levels[pools, lower], levels[pools, lower + 1]
        return Forecast(mean, at_levels(quantiles, low + (place - lower)[..., None] * (high - low)))

    def _place(self, mean: Floats) -> Floats:
        share = np.where(np.isnan(mean), 0, mean) * self.config.has_capacity
        return np.asarray(np.interp(share, _POWER_CLASSES, np.arange(len(_POWER_CLASSES))))


@compiled
def _count(below: Floats, slots: Times, pools: Times, place: Floats, quantiles: Floats, target: Floats) -> None:
    for row, lead in np.ndindex(target.shape):
        value, own = target[row, lead], quantiles[row, lead]
        if slots[row] < 0 or np.isnan(value + own[0]):
            continue
        # A value on a mass, as at zero power, lies anywhere among the levels that share it.
        first, stop = np.searchsorted(own, value - 1e-6), np.searchsorted(own, value + 1e-6)
        low = (LEVELS[first - 1] + LEVELS[first]) / 2 if 0 < first < len(LEVELS) else 0.0
        high = (LEVELS[stop - 1] + LEVELS[stop]) / 2 if 0 < stop < len(LEVELS) else 1.0
        lower = min(int(place[row, lead]), below.shape[2] - 2)
        upper_share = place[row, lead] - lower
        for level in range(first, len(LEVELS) + 1):
            share = (LEVELS[level] - low) / (high - low) if level < stop else 1.0
            below[slots[row], pools[row, lead], lower, level] += share * (1 - upper_share)
            below[slots[row], pools[row, lead], lower + 1, level] += share * upper_share


@compiled
def _levels_to_read(below: Floats, prior_count: Floats) -> Floats:
    levels = np.empty((below.shape[0], below.shape[1], len(LEVELS)))
    for pool, power in np.ndindex(below.shape[:2]):
        counts = below[pool, power]
        observed = (counts[:-1] + prior_count[pool] * LEVELS) / (counts[-1] + prior_count[pool])
        levels[pool, power] = np.interp(LEVELS, observed, LEVELS)
    return levels
