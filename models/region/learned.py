"""`upscale_boosted` and `upscale_neural`: the farms' learners, fed with the weather at every farm, measured or not."""

import numpy as np

from data_contracts.arrays import Floats
from models.learning.references import whole_forecast
from models.region.references import References, adaptive_forecast, spread_farms
from models.replay.clock import DAY
from models.replay.conditions import uses_weather, without_weather
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import mean_of_present
from models.weather.trajectory import Winds, named, nearby_columns, or_else, own_columns, winds
from models.wind.boosted import Boosted
from models.wind.features import (
    DAYS_FOR_SEASONS,
    Features,
    PlainCurve,
    clock_columns,
    closeness,
    freshness,
    measured_columns,
    smooth_speed,
)
from models.wind.neural import Neural


class RegionRecipe:
    def __init__(self, history: TrainingBatch) -> None:
        self.references = References(history)
        self.farms = list(dict.fromkeys([*spread_farms(history), *self.references.farms[: self.references.count]]))
        self.seasons = bool(history.issues[-1] - history.issues[0] >= DAYS_FOR_SEASONS * DAY)
        self.curve = PlainCurve(smooth_speed(history, self._winds(history)[0]), history.target)

    def inputs(self, view: AsOfView) -> Features:
        columns = clock_columns(view, self.seasons) | {"lead": view.config.leads_h}
        curve = view.forecast("climatology").mean
        if uses_weather(view):
            area, each = self._winds(view)
            curve = self.curve(smooth_speed(view, area))
            columns |= own_columns(view.config, area) | {"curve": curve}
            for name, wind in each.items():
                columns |= named(name, nearby_columns(view.config, or_else(wind, area)))
        fresh = measured_columns(view, curve)
        for name in self.references.farms:
            farm, adaptive = view.of(name), _from_weather(view.of(name))
            fresh[f"{name}/carry"] = (adaptive_forecast(view, name) - adaptive) * (closeness(farm, 12) > 0.01)
            fresh[f"{name}/drift"] = np.nan_to_num((adaptive - curve) * freshness(farm))
        carry = np.nan_to_num(closeness(view, 4) * (view.latest() - curve[:, :1]))
        return Features(columns, fresh, np.where(without_weather(view), np.nan, curve), carry)

    def _winds(self, view: AsOfView) -> tuple[Winds, dict[str, Winds]]:
        """Of the whole area, and of each farm."""
        each = {farm: view.of(farm).cached(winds, tuple(view.config.project.nwp), None) for farm in self.farms}
        area = (mean_of_present(list(parts), parts[0].shape) for parts in zip(*each.values(), strict=True))
        return Winds(*area), each


class BoostedUpscaling(Boosted):
    """Forecasts a region with the farms' boosted trees.

    >>> from models.scores.example import rmse
    >>> rmse("upscale_boosted", "region"), rmse("climatology", "region")
    (0.04, 0.23)
    """

    recipe_class = RegionRecipe


class NeuralUpscaling(Neural):
    """Forecasts a region with the farms' quantile networks.

    >>> from models.scores.example import rmse
    >>> rmse("upscale_neural", "region"), rmse("climatology", "region")
    (0.04, 0.23)
    """

    recipe_class = RegionRecipe


def _from_weather(farm: AsOfView) -> Floats:
    return whole_forecast(farm, "wppt_curve" if uses_weather(farm) else "climatology").mean
