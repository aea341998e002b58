"""The meteo-risk index, and the narrowing of bands in stable weather (Pinson 2003, section V)."""

import numpy as np

from data_contracts.arrays import Floats
from models.replay.asset_config import AssetConfig
from models.replay.model import Model, WeeklySums, Windowed
from models.replay.results import LEVELS, Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import mean_of_present
from models.weather.source_mix import RAW, mix, weighted_mean

_HOURS = 24
# For the distances between four successive runs, the newest first.
_WEIGHTS = np.array([3.0, 2.0, 1.0]) / 6
_LEAST_OVERLAP = 0.25
_NARROWEST, _LEAST_ISSUES = 0.6, 20
_MEDIAN = int(np.searchsorted(LEVELS, 0.5))


class RiskIndex(Model):
    """In m/s, the same at every lead: how far successive runs, or an ensemble's members, differ over the next day.

    >>> from models.scores.example import view
    >>> round(float(view().forecast("risk_index").mean.mean()), 1)
    0.9
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        if self.config.weighs_sources:
            indexes = np.stack([_index(view, source) for source in self.config.sources], axis=-1)
            each = [weighted_mean(indexes, mix(view, RAW).weights[:, 0])]
        elif self.config.parts:
            each = [view.of(part).forecast("risk_index").mean[:, 0] for part in self.config.parts]
        else:
            each = [_index(view, source) for source in self.config.sources]
        return Forecast(np.repeat(mean_of_present(each, view.shape[:1])[:, None], self.config.leads, axis=1))


class Narrowed(Windowed):
    """Scales the first day's bands by the error that the index predicts, over the mean error, where that is below 1.

    >>> from models.scores.example import coverage
    >>> coverage("narrowed:calibrated:wppt")
    0.9
    """

    weeks = 20
    kept = False

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.products = WeeklySums(self, (2, 3))

    def learn(self, batch: TrainingBatch) -> None:
        day = slice(self.config.steps(_HOURS))
        index = batch.forecast("risk_index").mean[:, day]
        # The mean is the served stage's own, so its intervals need not be worked out for these weeks.
        error = np.abs(batch.target - batch.forecast(self.argument.partition(":")[2]).mean)[:, day]
        slots = np.broadcast_to(self.products.slots(batch)[:, None], error.shape)
        known = np.isfinite(index + error) & (slots >= 0)
        rows = np.column_stack([np.ones(known.sum()), index[known], error[known]])
        np.add.at(self.products.sums, slots[known], rows[:, :2, None] * rows[:, None, :])

    def predict(self, view: AsOfView) -> Forecast:
        mean, quantiles = view.forecast(self.argument)
        (count, indexes, errors), (_, squares, products) = self.products.total(view)
        day = min(self.config.steps(_HOURS), self.config.leads)
        if quantiles is None or count < _LEAST_ISSUES * day or errors <= 0:
            return Forecast(mean, quantiles)
        slope = max(products - indexes * errors / count, 0) / max(squares - indexes**2 / count, 1e-9)
        factor = 1 + slope * (view.forecast("risk_index").mean - indexes / count) / (errors / count)
        factor = np.where(np.isnan(factor) | (np.arange(self.config.leads) >= day), 1, np.clip(factor, _NARROWEST, 1))
        median = quantiles[..., _MEDIAN, None]
        # Mass on a bound stays there, or every calm hour would fall outside the band.
        on_bound = (quantiles <= 0) | (quantiles >= 1)
        return Forecast(mean, np.where(on_bound, quantiles, median + factor[..., None] * (quantiles - median)))


def _index(view: AsOfView, source: str) -> Floats:
    day = slice(view.config.steps(_HOURS))
    runs = np.stack([view.weather("speed", source, runs_back=back)[:, day] for back in range(len(_WEIGHTS) + 1)])
    distances = _root_mean_square(np.diff(runs, axis=0))
    weights = _WEIGHTS[:, None] * np.isfinite(distances)
    from_runs = np.nansum(weights * distances, axis=0) / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    # Two members differ by the root of two times the spread.
    from_members = np.sqrt(2) * _root_mean_square(view.weather("ensemble_spread", source)[:, day])
    return np.asarray(np.where(np.isnan(from_members), from_runs, from_members))


def _root_mean_square(values: Floats) -> Floats:
    count = np.isfinite(values).sum(axis=-1)
    enough = count >= max(_LEAST_OVERLAP * values.shape[-1], 1)
    return np.asarray(np.sqrt(np.nansum(np.square(values, dtype=float), axis=-1) / np.where(enough, count, np.nan)))
