"""A solar plant's references. Each is the usual one, applied to the clear-sky index: power over clear-sky power."""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, HOUR
from models.replay.model import Fitted
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.solar.clear_sky import Plant, plant_at

# Until a plant has a history: a usual index, and the hours in which the sky loses most of its memory.
_USUAL_INDEX, _USUAL_MEMORY_H, _PRIOR_DAYS = 0.7, 12.0, 3.0
# Under this clear-sky power, one interval's index says little, and that of the last day is taken.
_HIGH_SUN_SHARE = 0.15
_HIGHEST_INDEX = 1.3
_DISTANCES_H = np.array([1, 2, 3, 6, 12, 24, 48, 96, 192])


class SolarClimatology(Fitted):
    """The mean index of the past year, times the clear sky.

    >>> from models.scores.example import rmse
    >>> rmse("climatology", "solar")
    0.09
    """

    history_s = 365 * DAY
    forecasts_unfitted = True

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.plant, self.index = Plant.stated(config), _USUAL_INDEX

    def fit(self, history: TrainingBatch) -> None:
        self.plant = plant_at(history)
        clear = self.plant.clear_share(history, history.ends)[history.due].sum()
        self.index = float(history.target[history.due].sum() / clear) if clear > 0 else _USUAL_INDEX

    def predict(self, view: AsOfView) -> Forecast:
        clear = self.plant.clear_share(view, view.ends)
        return Forecast(np.minimum(self._index(view) * clear, self.plant.panels.limit))

    def _index(self, view: AsOfView) -> Floats | float:
        return self.index

    def _last_index(self, view: AsOfView, age_h: Floats, real: bool) -> Floats:
        """[issue, 1]: the index of the last measurement, or at a low sun that of the day up to it."""
        step_s = self.config.step_s
        skipped = np.round(np.nan_to_num(age_h, posinf=0) * HOUR / step_s).astype(np.int64)
        ends = view.issues[:, None] - (skipped[:, None] + np.arange(DAY // step_s)) * step_s
        power = view.output_at(ends, "power") if real else view.measured_at(ends)
        clear = self.plant.clear_share(view, ends) * np.isfinite(power)
        clear[clear[:, 0] >= _HIGH_SUN_SHARE, 1:] = 0
        total = clear.sum(axis=1, keepdims=True)
        index = np.nansum(power * (clear > 0), axis=1, keepdims=True) / np.maximum(total, 1e-9)
        return np.where(total >= _HIGH_SUN_SHARE, np.minimum(index, _HIGHEST_INDEX), self.index)


class ClearSkyPersistence(SolarClimatology):
    """The last index of the real output, times the clear sky.

    >>> from models.scores.example import rmse
    >>> rmse("persistence", "solar"), rmse("climatology", "solar")
    (0.08, 0.09)
    """

    def _index(self, view: AsOfView) -> Floats:
        return self._last_index(view, view.output_age_h(), real=True)


class SolarNewReference(SolarClimatology):
    """Clear-sky persistence that fades into the mean index as fast as the plant's history says. It is the fallback.

    >>> from models.scores.example import rmse
    >>> rmse("new_reference", "solar"), rmse("climatology", "solar")
    (0.07, 0.09)
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.correlations = np.append(np.exp(-_DISTANCES_H / _USUAL_MEMORY_H), 0)

    def fit(self, history: TrainingBatch) -> None:
        super().fit(history)
        clear, due = self.plant.clear_share(history, history.ends), history.due
        last = ((self._last_index(history, history.age_h(), real=False) - self.index) * clear)[due]
        later, pools = (history.target - self.index * clear)[due], _pools(history)[due]
        products, squares = (np.bincount(pools, last * each, len(self.correlations)) for each in (later, last))
        trust = history.days / (history.days + _PRIOR_DAYS) * (squares > 1e-6)
        self.correlations += trust * (np.clip(products / np.maximum(squares, 1e-6), 0, 1) - self.correlations)
        self.correlations[-1] = 0

    def _index(self, view: AsOfView) -> Floats:
        last = self._last_index(view, view.age_h(), real=False)
        return np.asarray(self.index + self.correlations[_pools(view)] * (last - self.index))


def _pools(view: AsOfView) -> Times:
    return np.searchsorted(_DISTANCES_H, view.config.leads_h + view.age_h()[:, None])
