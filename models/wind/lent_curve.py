"""A farm without measurements puts its own weather through its measured neighbours' power curves."""

import numpy as np

from data_contracts.arrays import Floats
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.model import Adaptive
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.generic_curve import generic_share
from models.weather.site_wind import mean_of_present

_SPEEDS_MS = np.arange(0.0, 32.0)
_MEMORY_DAYS, _LEAST_DAYS = 365.0, 7.0


class LentCurve(Adaptive):
    """Learns its farm's power against uncorrected forecast speed, and applies that to the site that is its argument.

    >>> from models.scores.example import rmse
    >>> rmse("lent_curve:farm"), rmse("climatology")
    (0.07, 0.23)
    """

    kept = False

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.counts, self.shares, self.speeds = np.zeros((3, len(_SPEEDS_MS)))

    def learn(self, batch: TrainingBatch) -> None:
        speed, share = batch.cached(_speed, self.config.site), batch.target
        known = np.isfinite(speed + share)
        bins = np.minimum(speed[known].astype(int), len(_SPEEDS_MS) - 1)
        for sums, values in ((self.counts, None), (self.shares, share[known]), (self.speeds, speed[known])):
            sums *= 1 - self.config.cadence_s / (_MEMORY_DAYS * DAY)
            sums += np.bincount(bins, values, len(_SPEEDS_MS))

    def predict(self, view: AsOfView) -> Forecast:
        a_day = self.config.leads * DAY / self.config.cadence_s
        if self.counts.sum() < _LEAST_DAYS * a_day:
            return Forecast(np.full(view.shape, np.nan))
        seen = self.counts > a_day / 8
        speeds, shares = self.speeds[seen] / self.counts[seen], self.shares[seen] / self.counts[seen]
        speed = view.cached(_speed, self.argument)
        # Beyond the speeds seen so far, the generic curve says how power goes on.
        beyond = generic_share(np.maximum(speed, speeds[-1])) - generic_share(speeds[-1:])
        return Forecast(np.clip(np.interp(speed, speeds, shares) + beyond, 0, 1))


def borrowed(view: AsOfView) -> Floats:
    """The mean over the neighbours that have learned a curve; NaN with none."""
    around = view.config.neighbourhood
    lent = [view.of(farm).forecast(f"lent_curve:{view.config.site}").mean for farm in around.measured_farms]
    return np.where(view.issues[:, None] >= around.known_at, mean_of_present(lent, view.shape), np.nan)


def _speed(view: AsOfView, site: str) -> Floats:
    return mean_of_present([view.weather("speed", source, site) for source in view.config.sources], view.shape)
