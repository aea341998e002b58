"""The reference forecasts that any model must beat (Madsen and others 2005), and standing in for a silent model."""

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.tables import VENDOR_SOURCE
from models import pipeline
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.compiled import compiled
from models.replay.model import Adaptive, Model
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch

# Until a farm has a history: a usual capacity factor, and the hours in which wind loses most of its memory.
_USUAL_SHARE = 0.3
_USUAL_MEMORY_H = 15.0
_PRIOR_DAYS = 3.0


class Climatology(Adaptive):
    """The mean of all past measurements.

    >>> from models.scores.example import rmse
    >>> rmse("climatology")
    0.23
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.count = _PRIOR_DAYS * config.leads * DAY / config.cadence_s if config.is_wind else 0.0
        self.total = _USUAL_SHARE * self.count

    def learn(self, batch: TrainingBatch) -> None:
        values = batch.target[batch.due]
        self.count += len(values)
        self.total += float(values.sum())

    def predict(self, view: AsOfView) -> Forecast:
        if self.count:
            return Forecast(np.full(view.shape, self.total / self.count))
        return Forecast(np.repeat(view.latest(), self.config.leads, axis=1))


class Persistence(Model):
    """The last real output; climatology where there is none.

    >>> from models.scores.example import rmse
    >>> rmse("persistence"), rmse("climatology")
    (0.16, 0.23)
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        last = view.last_output()[:, None]
        return Forecast(np.where(np.isnan(last), view.forecast("climatology").mean, last))


class NewReference(Adaptive):
    """`a(k) * last + (1 - a(k)) * mean`, with `a(k)` the autocorrelation over the `k` steps since the last value.

    >>> from models.scores.example import rmse
    >>> rmse("new_reference"), rmse("climatology")
    (0.15, 0.23)
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.products = np.zeros((config.leads, 3))

    def learn(self, batch: TrainingBatch) -> None:
        mean = batch.forecast("climatology").mean
        _add_products(self.products, batch.latest()[:, 0] - mean[:, 0], batch.target - mean, batch.age_steps())

    def predict(self, view: AsOfView) -> Forecast:
        mean = view.forecast("climatology").mean
        prior = np.exp(-self.config.leads_h / _USUAL_MEMORY_H)
        prior_count = _PRIOR_DAYS * DAY / self.config.cadence_s
        return Forecast(_reference(self.products, prior, prior_count, view.latest()[:, 0], mean, view.age_steps()))


class Experience(Adaptive):
    """Not a forecast: the days of measurements that have been learned from, at every lead.

    >>> from models.scores.example import view
    >>> round(float(view().forecast("experience").mean[0, 0]))
    32
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.days = 0.0

    def learn(self, batch: TrainingBatch) -> None:
        self.days += int(batch.due.sum()) / self.config.leads * self.config.cadence_s / DAY

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(np.full(view.shape, self.days))


@compiled
def _add_products(products: Floats, last: Floats, later: Floats, age_steps: Floats) -> None:
    leads = later.shape[1]
    for row in range(len(last)):
        if np.isfinite(last[row]):
            age = int(age_steps[row])
            for lead in range(leads - age):
                if np.isfinite(later[row, lead]):
                    products[lead + age, 0] += last[row] * later[row, lead]
                    products[lead + age, 1] += last[row] ** 2
                    products[lead + age, 2] += 1


@compiled
def _reference(
    products: Floats, prior: Floats, prior_count: float, last: Floats, mean: Floats, age_steps: Floats
) -> Floats:
    leads = len(prior)
    trust = products[:, 2] / (products[:, 2] + prior_count)
    measured = np.clip(products[:, 0] / np.maximum(products[:, 1], 1e-12), 0.0, 1.0)
    correlation = trust * measured + (1 - trust) * prior
    forecast = mean.astype(np.float64)
    for row in range(len(last)):
        if np.isfinite(last[row]):
            for lead in range(leads):
                steps = lead + int(age_steps[row])
                weight = correlation[steps] if steps < leads else correlation[-1] ** ((steps + 1) / leads)
                forecast[row, lead] += weight * (last[row] - mean[row, lead])
    return forecast


class Vendor(Model):
    """Passes on someone else's forecast, as it was known at each issue.

    >>> from models.scores.example import rmse
    >>> rmse("vendor"), rmse("climatology")
    (0.07, 0.23)
    """

    kept = False

    def predict(self, view: AsOfView) -> Forecast:
        capacity_mw = view.planned_mw()
        power_mw = view.weather("power_mw", VENDOR_SOURCE, self.config.asset)
        return Forecast(power_mw / np.where(capacity_mw > 0, capacity_mw, np.nan))


def whole_forecast(view: AsOfView, stage: str) -> Forecast:
    """Where the stage gave no mean, a stand-in's. Its quantiles, if it has any, stay NaN there."""
    return view.cached(_whole, stage)


def _whole(view: AsOfView, stage: str) -> Forecast:
    mean, quantiles = view.forecast(stage)
    for stand_in in pipeline.stand_ins(view.config):
        if not np.isfinite(mean).all() and stand_in != stage:
            mean = np.where(np.isfinite(mean), mean, view.forecast(stand_in).mean)
    low, high = view.config.bounds
    return Forecast(np.clip(mean, low, high), None if quantiles is None else np.clip(quantiles, low, high))
