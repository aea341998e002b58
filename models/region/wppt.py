"""`upscale_wppt`: the local forecast times a function of regional speed, direction and lead (Nielsen 2006, 8.2).

The factor is fitted locally, on a lattice, and follows the last weeks. A point with little data leans on the factor
over speed alone, and that on the overall one.
"""

import itertools

import numpy as np

from data_contracts.arrays import Floats, Times
from models.region.references import area_wind, farm_forecast, spread_farms
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.model import WeeklySums, Windowed
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch

_SPEEDS_MS = np.array([2.0, 4.0, 6.0, 9.0, 13.0, 20.0])
_SECTORS = 8
# Near a fresh measurement, far from it, and at the horizon.
_LEAD_SHARES = np.array([0.0, 0.15, 1.0])
_LATTICE = (len(_SPEEDS_MS), _SECTORS, len(_LEAD_SHARES))
_PRIOR_DAYS, _USUAL_SQUARE = 2.0, 0.05


class WpptUpscaling(Windowed):
    """Scales the reference farms' forecast up to the region.

    >>> from models.scores.example import rmse
    >>> rmse("upscale_wppt", "region"), rmse("climatology", "region")
    (0.04, 0.23)
    """

    # As far as the farms' intervals look back, so that a backfill needs no earlier fit of a farm for this.
    weeks = 12

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.sums = WeeklySums(self, (2, int(np.prod(_LATTICE))), 0.93)

    def learn(self, batch: TrainingBatch) -> None:
        local, points, weights = batch.cached(_situation)
        slots = np.broadcast_to(self.sums.slots(batch)[:, None], batch.shape)
        known = batch.due & (slots >= 0)
        at = (slots[known][:, None] * self.sums.sums[0].size + points[known]).ravel()
        for part, other in enumerate((local, batch.target)):
            values = (weights[known] * (local * other)[known][:, None]).ravel()
            self.sums.sums += np.bincount(at + part * self.sums.sums.shape[-1], values, self.sums.sums.size).reshape(
                self.sums.sums.shape
            )

    def predict(self, view: AsOfView) -> Forecast:
        local, points, weights = view.cached(_situation)
        squares, products = self.sums.total(view).reshape(2, *_LATTICE)
        pull, factor = _PRIOR_DAYS * _USUAL_SQUARE * self.config.leads * DAY / self.config.cadence_s, np.ones(())
        for pooled in ((0, 1, 2), (1, 2), ()):
            factor = (products.sum(pooled, keepdims=True) + pull * factor) / (squares.sum(pooled, keepdims=True) + pull)
        return Forecast(local * (factor.ravel()[points] * weights).sum(axis=-1))


def _situation(view: AsOfView) -> tuple[Floats, Times, Floats]:
    """The local forecast, and the eight fitting points around each case with their weights."""
    local = view.forecast("local").mean.astype(float)
    if np.isnan(local).any():
        local = np.where(np.isnan(local), np.mean([farm_forecast(view, f) for f in spread_farms(view)], axis=0), local)
    speed, direction = (np.nan_to_num(values) for values in area_wind(view))
    ahead = np.broadcast_to(np.linspace(0, 1, view.config.leads), view.shape)
    places = (
        np.interp(speed, _SPEEDS_MS, np.arange(len(_SPEEDS_MS))),
        direction / 360 * _SECTORS,
        np.interp(ahead, _LEAD_SHARES, np.arange(len(_LEAD_SHARES))),
    )
    points, weights = [], []
    for corner in itertools.product((0, 1), repeat=3):
        sides = list(zip(places, corner, strict=True))
        points.append(np.ravel_multi_index([place.astype(int) + side for place, side in sides], _LATTICE, mode="wrap"))
        weights.append(np.prod([place % 1 if side else 1 - place % 1 for place, side in sides], axis=0))
    return local, np.stack(points, axis=-1), np.stack(weights, axis=-1)
