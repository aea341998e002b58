"""How much each of a farm's weather sources counts, by its recent errors and by lead (Bates and Granger 1969).

Each source's speed is first multiplied by a gain that brings it to the level of the others, so that the combination
keeps its level when weights move or a source is missing. The weights are those, none negative and summing to one, with
the least squared error, so two sources that err alike share one weight.
"""

import numpy as np
from scipy.optimize import nnls

from data_contracts.arrays import Floats
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.model import Adaptive
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import observed_speed_ms
from models.weather.source_mix import LEADS_H, lead_shares, source_speeds_ms, weighted_mean

_MEMORY_DAYS = 25.0
# The short memory notices within a day that a provider has changed its model. The first leads show that soonest.
_SHORT_MEMORY_DAYS, _FIRST_LEADS_H = 1.5, 12.0
# A source counts half once its squared error has grown this many times as much as the steadiest source's.
_HALF_IF_GROWN = 2.0
# Its gain is then forgotten within this time, and learned anew.
_RELEARNING_DAYS = 1.0
# Least squares would keep a little of a worthless source, as a pull to the mean, which the power curves give better.
# So a source counts half at this many times the best one's squared error.
_HALF_IF_WORSE = 2.5
# Each lead borrows this share of the errors at all leads.
_BORROWED = 0.1
# The pull towards equal weights, as a share of the best source's squared error.
_SHRINKAGE = 0.1
# Before any measurement, sources are taken to have this speed and to differ by so much, as if for so many days.
_USUAL_SPEED_MS, _USUAL_DEPARTURE_MS, _PRIOR_DAYS = 7.0, 1.2, 0.3
# An absent source is booked with this many times the combination's squared error, so a new one has to earn its weight.
_ABSENT_ERROR = 2.0


class SourceWeights(Adaptive):
    """Learns the `Mix` of the speeds that its argument names. Its result has a row of parameters for each issue.

    >>> from models.scores.example import view
    >>> view().forecast("source_weights:raw").mean[-1, :5].round(2)  # The only source's weights and gain.
    array([1., 1., 1., 1., 1.], dtype=float32)
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        count = len(config.sources)
        self._days_a_value, self._shares = config.cadence_s / DAY / config.leads, lead_shares(config)
        self._early = np.exp(-config.leads_h / _FIRST_LEADS_H) / np.exp(-config.leads_h / _FIRST_LEADS_H).mean()
        # Cross products of the errors at each of `LEADS_H`, in days.
        self.products = np.zeros((len(LEADS_H), count, count))
        # Squared errors at the first leads, with the short memory and with the long one.
        self.squares = np.zeros((2, count))
        # For each source: days beside another source, its squared departure, its speed and the combined one.
        self.sums = np.zeros((4, count))
        # The observed speed and the combined one. Their ratio is no source's error.
        self.levels = np.zeros(2)
        self.weights = np.full((len(LEADS_H), count), 1 / count)
        # From 1 down to 0 for a source whose errors have suddenly grown.
        self.steadiness = np.ones(count)

    def learn(self, batch: TrainingBatch) -> None:
        speeds = batch.cached(source_speeds_ms, self.argument)
        gained = speeds * self._gains()
        combined = weighted_mean(gained, self._shares @ self.weights)
        level = float(np.divide(*(self.levels + _PRIOR_DAYS * _USUAL_SPEED_MS)))
        observed = observed_speed_ms(batch, None, level * combined)
        if not (known := np.isfinite(observed + combined)).any():
            return
        leads = np.nonzero(known)[1]
        speeds, gained, combined, observed = speeds[known], gained[known], combined[known, None], observed[known, None]
        present, day = np.isfinite(speeds), self._days_a_value
        errors = level * np.where(present, gained, combined) - observed
        products = errors[:, :, None] * errors[:, None, :]
        products *= 1 + (_ABSENT_ERROR - 1) * np.eye(speeds.shape[1]) * ~present[:, :, None]
        kept = np.exp(-day * len(errors) / np.array([[_SHORT_MEMORY_DAYS], [_MEMORY_DAYS]]))
        self.products = kept[1] * self.products + day * np.tensordot(self._shares[leads], products, (0, 0))
        self.squares = kept * self.squares + day * self._early[leads] @ errors**2
        # A source that is alone departs from nothing, but it does set the level that a later one has to meet.
        compared = present & (present.sum(axis=1, keepdims=True) > 1)
        # The level is set by the sources whose errors have not grown, or a changed one would take the others along.
        steady = weighted_mean(
            gained, self._shares[leads] @ self.weights * (self._growth().min() / self._growth()) ** 3
        )
        terms = np.broadcast_arrays(compared, compared * (gained - combined) ** 2, speeds, steady[:, None])
        forgetting = 1 / _MEMORY_DAYS + (1 - self.steadiness) ** 2 / _RELEARNING_DAYS
        self.sums *= np.exp(-day * present.sum(axis=0) * forgetting)
        self.sums += day * np.where(present, terms, 0).sum(axis=1)
        self.levels = kept[1] * self.levels + day * np.array([observed.sum(), combined.sum()])
        self._reweigh()

    def predict(self, view: AsOfView) -> Forecast:
        departures = (self.sums[1] + _PRIOR_DAYS * _USUAL_DEPARTURE_MS**2) / (self.sums[0] + _PRIOR_DAYS)
        parameters = np.concatenate([self.weights.ravel(), self._gains(), departures])
        return Forecast(np.tile(parameters, (len(view.issues), 1)))

    def _gains(self) -> Floats:
        own, combined = self.sums[2:] + _PRIOR_DAYS * _USUAL_SPEED_MS
        return np.asarray(combined / own)

    def _growth(self) -> Floats:
        """Return each source's squared errors of the last days, over those of the last weeks."""
        return np.asarray(np.divide(*(self.squares + _PRIOR_DAYS * _USUAL_DEPARTURE_MS**2)))

    def _reweigh(self) -> None:
        prior = _PRIOR_DAYS * _USUAL_DEPARTURE_MS**2
        shared = _BORROWED * self.products.sum(axis=0) + prior * np.eye(len(self.config.sources))
        weights = np.array([least_squares_weights(own + shared, _SHRINKAGE) for own in self.products])
        squares = np.diagonal(self.products + shared, axis1=1, axis2=2)
        weights /= 1 + (squares / squares.min(axis=1, keepdims=True) / _HALF_IF_WORSE) ** 8
        growth = self._growth()
        # A source without weight may be steadily bad, and is no standard for the others.
        steadiest = growth[weights.mean(axis=0) >= weights.mean(axis=0).max() / 4].min()
        self.steadiness = 1 / (1 + (growth / steadiest / _HALF_IF_GROWN) ** 6)
        self.weights = weights * self.steadiness / (weights @ self.steadiness)[:, None]


def least_squares_weights(products: Floats, shrinkage: float) -> Floats:
    """Return the weights, none negative and summing to one, that give errors with these cross products least squares.

    >>> least_squares_weights(np.diag([1.0, 4.0]), 0).round(2)
    array([0.8, 0.2])
    """
    squares = np.diag(products) / np.diag(products).min()
    lower = np.linalg.cholesky(products / np.diag(products).min() + shrinkage * np.diag(squares**2))
    weights = nnls(lower.T, np.linalg.solve(lower, np.ones(len(products))))[0]
    return np.asarray(weights / weights.sum())
