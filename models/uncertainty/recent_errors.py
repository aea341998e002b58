"""Intervals from recent out-of-sample errors, by lead and by fuzzy classes of power (Pinson 2003, section IV).

Nearby leads are pooled so that each sample holds some hundreds of errors, and a lead's quantiles are then scaled by its
own mean error. Samples are kept as histograms. While one is small, a wide prior fills it. Where a farm's weather
sources disagree more than usual, its errors are taken to be larger.
"""

import numpy as np

from data_contracts.arrays import Floats, Times
from data_contracts.tables import REFERENCE_MODELS
from models.learning.references import whole_forecast
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, HOUR
from models.replay.compiled import compiled
from models.replay.conditions import is_night, without_weather
from models.replay.model import WeeklySums, Windowed
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.uncertainty.classes import effective_lead, effective_leads, error_scale, power_level
from models.weather.source_mix import disagreement

_POOLED_UNTIL_H = (3, 9, 24, 48, 96, 192)
_KEPT_PER_WEEK = 0.93
_PRIOR_DAYS = 4.0
_PRIOR_LOAD_SPREAD = 0.12
# A lead's own mean error counts half once it rests on this many errors.
_OWN_SCALE_ERRORS = 40.0
# Errors grow as this power of the sources' disagreement.
_DISAGREEMENT_POWER = 0.3

# Bins are narrow near zero and widen with the error, up to the whole scale.
_BINS, _FINEST = 96, 0.01
_WARPED_REACH = float(np.arcsinh(1 / _FINEST))
EDGES = _FINEST * np.sinh(np.linspace(-_WARPED_REACH, _WARPED_REACH, _BINS + 1))


class RecentErrors(Windowed):
    """Quantiles around the mean of the stage that is its argument.

    >>> from models.scores.example import coverage
    >>> coverage("recent_errors:wppt")
    0.9
    """

    weeks = 12
    kept = False
    power_classes = np.array([0.0, 0.12, 0.35, 0.65, 0.95])

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        leads_h = (np.arange(effective_leads(config)) + 1) * config.step_s / HOUR
        pools = np.searchsorted(_POOLED_UNTIL_H, leads_h)
        # Beyond the horizon, where only an old measurement puts a forecast, errors are of another size.
        pools[config.leads :] = pools[config.leads - 1] + 1
        self._pools = pools
        self._centres = self.power_classes if config.has_capacity else np.zeros(1)
        self._prior = _prior_histograms(self._centres, config.has_capacity)
        self._prior_count = _PRIOR_DAYS * np.bincount(pools) * DAY / config.cadence_s / len(self._centres)
        self.histograms = WeeklySums(self, (pools[-1] + 1, len(self._centres), _BINS), _KEPT_PER_WEEK)
        self.sizes = WeeklySums(self, (len(pools), 2), _KEPT_PER_WEEK)

    def learn(self, batch: TrainingBatch) -> None:
        mean, scale, leads, counted = batch.cached(_situation, self.argument)
        error = (batch.target - mean) * counted / scale
        slots = self.histograms.slots(batch)
        self.sizes.slots(batch)
        place = self._place(power_level(batch, mean))
        _count(self.histograms.sums, self.sizes.sums, slots, self._pools, leads, place, error)

    def predict(self, view: AsOfView) -> Forecast:
        mean, scale, leads, _ = view.cached(_situation, self.argument)
        errors = self._errors(_with_prior(self.histograms.total(view), self._prior, self._prior_count))
        place = self._place(power_level(view, mean)) * ((errors.shape[1] - 1) / max(len(self._centres) - 1, 1))
        widths = _lead_widths(self.sizes.total(view), self._pools)
        return Forecast(mean, _around(mean, scale, errors, widths, self._pools, leads, place))

    def _place(self, mean: Floats) -> Floats:
        """Among the classes: 1.25 belongs to class 1 by three quarters, and to class 2 by one."""
        return np.interp(np.where(np.isnan(mean), 0, mean), self._centres, np.arange(len(self._centres)))

    def _errors(self, masses: Floats) -> Floats:
        """[pool, class, level] from [pool, class, bin]. There may be more classes, evenly between the given ones."""
        return binned_quantiles(masses)


def _situation(view: AsOfView, stage: str) -> tuple[Floats, Floats, Times, Floats]:
    mean = whole_forecast(view, stage).mean.astype(float)
    # A stand-in's errors without weather say nothing of the model's own.
    counted = np.where((without_weather(view) & (stage != "new_reference")) | is_night(view), np.nan, 1.0)
    scale = error_scale(view) * np.ones(view.shape)
    if view.config.weighs_sources and stage not in REFERENCE_MODELS:
        scale *= disagreement(view) ** _DISAGREEMENT_POWER
    return mean, scale, effective_lead(view), counted


def _prior_histograms(centres: Floats, has_capacity: bool) -> Floats:
    spread = 0.10 + 0.32 * np.sqrt(centres * (1 - centres)) if has_capacity else np.array([_PRIOR_LOAD_SPREAD])
    below = 1 / (1 + np.exp(-EDGES / (0.55 * spread[:, None])))
    below[:, 0], below[:, -1] = 0, 1
    return np.asarray(np.diff(below, axis=1))


@compiled
def _count(
    histograms: Floats, sizes: Floats, slots: Times, pools: Times, leads: Times, place: Floats, error: Floats
) -> None:
    for row, column in np.ndindex(error.shape):
        if slots[row] >= 0 and np.isfinite(error[row, column]):
            warped = (np.arcsinh(error[row, column] / _FINEST) / _WARPED_REACH + 1) / 2
            at, lead = min(max(int(warped * _BINS), 0), _BINS - 1), leads[row, column]
            lower, upper_share = int(place[row, column]), place[row, column] % 1
            histograms[slots[row], pools[lead], lower, at] += 1 - upper_share
            if upper_share > 0:
                histograms[slots[row], pools[lead], lower + 1, at] += upper_share
            sizes[slots[row], lead, 0] += 1
            sizes[slots[row], lead, 1] += min(abs(error[row, column]), 1.0)


@compiled
def _with_prior(histograms: Floats, prior: Floats, prior_count: Floats) -> Floats:
    masses = np.empty(histograms.shape)
    for pool, power in np.ndindex(histograms.shape[:2]):
        count = histograms[pool, power].sum()
        # Squared, so that the prior leaves no trace in the tails of a full sample.
        prior_share = (prior_count[pool] / (prior_count[pool] + count)) ** 2
        per_error = (1 - prior_share) / max(count, 1e-12)
        for at in range(_BINS):
            masses[pool, power, at] = prior_share * prior[power, at] + per_error * histograms[pool, power, at]
    return masses


@compiled
def binned_quantiles(masses: Floats) -> Floats:
    quantiles = np.empty((masses.shape[0], masses.shape[1], len(LEVELS)))
    for pool, power in np.ndindex(masses.shape[:2]):
        below, level = 0.0, 0
        for at in range(_BINS):
            mass = masses[pool, power, at]
            while level < len(LEVELS) and below + mass >= LEVELS[level]:
                inside = (LEVELS[level] - below) / mass
                quantiles[pool, power, level] = EDGES[at] + inside * (EDGES[at + 1] - EDGES[at])
                level += 1
            below += mass
    return quantiles


@compiled
def _lead_widths(sizes: Floats, pools: Times) -> Floats:
    pooled = np.bincount(pools, sizes[:, 1].copy()) / np.maximum(np.bincount(pools, sizes[:, 0].copy()), 1e-9) + 1e-9
    return np.asarray((sizes[:, 1] / pooled[pools] + _OWN_SCALE_ERRORS) / (sizes[:, 0] + _OWN_SCALE_ERRORS))


@compiled
def _around(
    mean: Floats, scale: Floats, errors: Floats, widths: Floats, pools: Times, leads: Times, place: Floats
) -> Floats:
    quantiles = np.empty((*mean.shape, len(LEVELS)), np.float32)
    for row, column in np.ndindex(mean.shape):
        lead, lower, upper_share = leads[row, column], int(place[row, column]), place[row, column] % 1
        low, high = errors[pools[lead], lower], errors[pools[lead], lower + (upper_share > 0)]
        width = scale[row, column] * widths[lead]
        for level in range(len(LEVELS)):
            quantiles[row, column, level] = mean[row, column] + width * (
                low[level] + upper_share * (high[level] - low[level])
            )
    return quantiles


def or_recent_errors(view: AsOfView, stage: str, own: Floats | None) -> Forecast:
    """A stage with another method's quantiles, and with those of its recent errors where that method gave none."""
    mean, quantiles = view.forecast(f"recent_errors:{stage}")
    assert quantiles is not None
    return Forecast(mean, quantiles if own is None else np.where(np.isnan(own), quantiles, own))
