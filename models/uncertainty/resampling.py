"""The papers' intervals from samples of recent errors (Pinson 2003, section IV.C; Nielsen 2006, section 7)."""

import numpy as np
from scipy.special import betainc, ndtri

from data_contracts.arrays import Floats
from models.replay.results import LEVELS
from models.uncertainty.recent_errors import EDGES, RecentErrors, binned_quantiles

# Pinson keeps twelve days of hourly issues in a sample.
SAMPLE_SIZE = 288
_MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
_MIXTURES_A_CLASS = 4
_RANKS = np.clip(LEVELS * (SAMPLE_SIZE + 1), 1, SAMPLE_SIZE)[:, None]
_STEPS = np.linspace(0, 1, 2 * SAMPLE_SIZE + 1)
_RANK_WEIGHTS = np.diff(betainc(_RANKS, SAMPLE_SIZE + 1 - _RANKS, _STEPS), axis=1)


class Gaussian(RecentErrors):
    """The forecast plus a multiple of the errors' root mean square at that lead, whatever the power.

    >>> from models.scores.example import coverage
    >>> coverage("gaussian:wppt")
    0.9
    """

    weeks = 4
    power_classes = np.zeros(1)

    def _errors(self, masses: Floats) -> Floats:
        return np.asarray(np.sqrt(masses @ _MIDDLES**2)[..., None] * ndtri(LEVELS))


class Resampling(RecentErrors):
    """The mean, over resamples, of each resample's quantiles; for low, medium and high power apart.

    >>> from models.scores.example import coverage
    >>> coverage("resampling:wppt")
    0.9
    """

    weeks = 6
    power_classes = np.array([0.1, 0.5, 0.9])

    def _place(self, mean: Floats) -> Floats:
        return np.round(super()._place(mean))

    def _errors(self, masses: Floats) -> Floats:
        return resampled_quantiles(masses)


class OpinionPool(RecentErrors):
    """The classes' distributions, mixed by the forecast's membership of each.

    >>> from models.scores.example import coverage
    >>> coverage("opinion_pool:wppt")
    0.9
    """

    weeks = 8

    def _errors(self, masses: Floats) -> Floats:
        return binned_quantiles(_mixtures(masses))


class AdaptedResampling(OpinionPool):
    """Each resample is drawn from the classes in proportion to the forecast's membership of them.

    >>> from models.scores.example import coverage
    >>> coverage("adapted_resampling:wppt")
    0.9
    """

    def _errors(self, masses: Floats) -> Floats:
        return resampled_quantiles(_mixtures(masses))


def resampled_quantiles(masses: Floats) -> Floats:
    """What endless resampling would give: a resample's order statistic has a beta distribution over the sample."""
    below = np.concatenate([np.zeros((*masses.shape[:-1], 1)), masses.cumsum(axis=-1)], axis=-1)
    values = np.array(
        [np.interp((_STEPS[1:] + _STEPS[:-1]) / 2, each, EDGES) for each in below.reshape(-1, len(EDGES))]
    )
    return np.asarray(values @ _RANK_WEIGHTS.T).reshape(*masses.shape[:-1], len(LEVELS))


def _mixtures(masses: Floats) -> Floats:
    classes = masses.shape[1]
    places = np.linspace(0, classes - 1, (classes - 1) * _MIXTURES_A_CLASS + 1)
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(classes)), 0) @ masses)
