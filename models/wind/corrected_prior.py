"""`corrected_prior`: the prior, with what a young farm's own measurements say against it.

A ridge regression of the prior's error on a few terms, each pulled toward what is usual. A week of measurements holds
only a few weather situations, so it moves the forecast a little, where a free curve would learn that week by heart.
"""

import numpy as np

from data_contracts.arrays import Floats
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.model import Adaptive
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.trajectory import Hours, or_else, winds
from models.wind.features import closeness

_SITES = 4
# The daily cycle and the level move with the seasons.
_MEMORY_DAYS = 60.0
# For each kind of term: how many there are, their usual weight, and the days of data that this weight counts as.
_KINDS = {
    "constant": (1, 0.0, 3.0),
    "curve": (2, 0.0, 1.5),
    "direction": (4, 0.0, 3.0),
    "narrow sectors": (2, 0.0, 8.0),
    "day": (2, 0.0, 1.5),
    "half day": (2, 0.0, 8.0),
    "smoothing": (2, 0.0, 8.0),
    "sites": (_SITES, 0.0, 3.0),
    "brief error": (1, 0.6, 1.0),
    "lasting error": (1, 0.2, 1.0),
}
_USUAL, _PULL_DAYS = np.array([(usual, days) for count, usual, days in _KINDS.values() for _ in range(count)]).T
# Keeps ratios of light winds from swinging.
_CALM_MS = 2.0


class CorrectedPrior(Adaptive):
    """Corrects the prior for the farm's own level, directions and daily cycle, and for its latest error.

    >>> from models.scores.example import rmse
    >>> rmse("corrected_prior"), rmse("climatology")
    (0.06, 0.23)
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.information, self.moment = np.zeros((len(_USUAL), len(_USUAL))), np.zeros(len(_USUAL))

    def learn(self, batch: TrainingBatch) -> None:
        error = batch.target - batch.forecast("prior").mean
        terms, days_a_row = batch.cached(_terms)[np.isfinite(error)], self.config.cadence_s / DAY / self.config.leads
        kept = np.exp(-len(terms) * days_a_row / _MEMORY_DAYS)
        self.information = kept * self.information + days_a_row * terms.T @ terms
        self.moment = kept * self.moment + days_a_row * terms.T @ error[np.isfinite(error)]

    def predict(self, view: AsOfView) -> Forecast:
        weights = np.linalg.solve(self.information + np.diag(_PULL_DAYS), self.moment + _PULL_DAYS * _USUAL)
        correction = view.cached(_terms) @ weights
        return Forecast(np.clip(view.forecast("prior").mean + correction, 0, 1))


def _terms(view: AsOfView) -> Floats:
    """Return [issue, lead, term], in the order of `_KINDS`. What is unknown is zero."""
    config, hours, prior = view.config, Hours(view.config), view.forecast("prior").mean.astype(float)
    wind = view.cached(winds, config.sources, config.site)

    def smooth(values: Floats, span_h: float) -> Floats:
        return hours.at(hours.smoothed(values, span_h))

    # An error in speed moves power most in the middle of the curve.
    steep, speed = 2 * np.sqrt(prior * (1 - prior)), smooth(wind.lagged_speed, 2) + _CALM_MS
    bearing = np.arctan2(smooth(wind.lagged_u, 1), smooth(wind.lagged_v, 1))
    day = 2 * np.pi * (view.ends % DAY) / DAY
    of_speed = [wave(angle) for angle in (bearing, 2 * bearing, 3 * bearing, day, 2 * day) for wave in (np.sin, np.cos)]
    of_speed += [
        10 * ((other + _CALM_MS) / speed - 1) for other in (hours.at(wind.lagged_speed), smooth(wind.lagged_speed, 5))
    ]
    around = config.neighbourhood
    for site in around.sites[:_SITES]:
        near = smooth(or_else(winds(view, config.sources, site), wind).lagged_speed, 2) + _CALM_MS
        of_speed.append(5 * np.log(near / speed) * (view.issues[:, None] >= around.known_at))
    of_speed += [0 * speed] * (_SITES - len(around.sites))
    error = view.latest() - prior[:, :1]
    terms = [np.ones(view.shape), prior, steep**2, *(steep * each for each in of_speed)]
    terms += [error * closeness(view, 2.5), error * closeness(view, 12)]
    return np.asarray(np.nan_to_num(np.stack(terms, axis=-1)))
