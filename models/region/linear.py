"""`upscale_linear`: a region's power as a regression on its farms' forecasts (Nielsen 2006, section 8.2)."""

import numpy as np

from data_contracts.tables import PUBLISHED_MODEL
from models.replay.model import Floats, Forecast, Windowed
from models.replay.setup import Setup
from models.replay.view import Lesson, View
from models.replay.weekly import WeeklySums

# The pull of each weight towards the farm's share of capacity, in days of data.
_PRIOR_DAYS = 1.0


class LinearUpscaling(Windowed):
    weeks = 12

    def __init__(self, setup: Setup, argument: str = "") -> None:
        super().__init__(setup, argument)
        size = len(setup.parts) + 2
        self.products = WeeklySums(self, (size, size))

    def learn(self, lesson: Lesson) -> None:
        inputs, summed = lesson.cached(_farm_forecasts)
        rows = np.concatenate([inputs, (lesson.target - summed)[..., None]], axis=-1)
        rows = np.where(np.isfinite(rows).all(axis=-1, keepdims=True), rows, 0)
        slots = self.products.slots(lesson)
        for slot in np.unique(slots[slots >= 0]):
            flat = rows[slots == slot].reshape(-1, rows.shape[-1])
            self.products.sums[slot] += flat.T @ flat

    def predict(self, view: View) -> Forecast:
        inputs, summed = view.cached(_farm_forecasts)
        products = self.products.total(view)
        ridge = _PRIOR_DAYS * self.setup.leads * 86400 / self.setup.cadence_s * np.eye(len(products) - 1)
        return Forecast(summed + inputs @ np.linalg.solve(products[:-1, :-1] + ridge, products[:-1, -1]))


def _farm_forecasts(view: View) -> tuple[Floats, Floats]:
    """Each farm's share of its capacity with a constant, and their mean weighted by capacity."""
    farms = [view.of(farm) for farm in view.setup.parts]
    shares = np.stack([farm.forecast(PUBLISHED_MODEL).mean for farm in farms], axis=-1).astype(float)
    weights = np.stack([farm.capacity_mw() for farm in farms], axis=-1) * np.isfinite(shares)
    shares = np.nan_to_num(shares)
    summed = (shares * weights).sum(axis=-1) / np.maximum(weights.sum(axis=-1), 1e-9)
    return np.concatenate([shares, np.ones_like(shares[..., :1])], axis=-1), summed
