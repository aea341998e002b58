"""`upscale_boosted` and `upscale_neural`: the farms' learners, fed with the weather at every farm, measured or not."""

import numpy as np

from models.conditions import uses_weather, without_weather
from models.members import whole_forecast
from models.region.references import References, farm_forecast, spread_farms
from models.replay.clock import DAY
from models.replay.model import Floats
from models.replay.view import Lesson, View
from models.weather.site_wind import mean_of_present
from models.weather.trajectory import Columns, Winds, named, nearby_columns, or_else, own_columns, winds
from models.wind.boosted import Boosted
from models.wind.features import DAYS_FOR_SEASONS, Inputs, clock_columns, closeness, measured_columns
from models.wind.neural import Neural


class RegionRecipe:
    def __init__(self, history: Lesson) -> None:
        self.references = References(history)
        self.farms = list(dict.fromkeys([*spread_farms(history), *self.references.farms[: self.references.count]]))
        self.seasons = bool(history.issues[-1] - history.issues[0] >= DAYS_FOR_SEASONS * DAY)

    def inputs(self, view: View) -> Inputs:
        curves = {farm: _from_weather(view.of(farm)) for farm in self.farms}
        sizes = [view.setup.project.farms[farm].capacity_mw for farm in self.farms]
        curve = np.average(list(curves.values()), axis=0, weights=sizes)
        columns = clock_columns(view, self.seasons) | named("curve", curves) | {"curve": curve}
        columns["lead"] = view.setup.leads_h
        if uses_weather(view):
            columns |= self._weather_columns(view)
        fresh = measured_columns(view, curve)
        for farm in self.references.farms:
            measured = closeness(view.of(farm), 12) > 0.01
            fresh[f"{farm}/carry"] = (farm_forecast(view, farm) - _from_weather(view.of(farm))) * measured
        carry = np.nan_to_num(closeness(view, 4) * (view.latest() - curve[:, :1]))
        return Inputs(columns, fresh, np.where(without_weather(view), np.nan, curve), carry)

    def _weather_columns(self, view: View) -> Columns:
        each = {farm: winds(view.of(farm), tuple(view.setup.project.nwp), None) for farm in self.farms}
        area = Winds(*(mean_of_present(list(parts), parts[0].shape) for parts in zip(*each.values(), strict=True)))
        columns = own_columns(view.setup, area)
        for farm, wind in each.items():
            columns |= named(farm, nearby_columns(view.setup, or_else(wind, area)))
        return columns


class BoostedUpscaling(Boosted):
    recipe_class = RegionRecipe


class NeuralUpscaling(Neural):
    recipe_class = RegionRecipe


def _from_weather(farm: View) -> Floats:
    return whole_forecast(farm, "wppt_curve" if uses_weather(farm) else "climatology").mean
