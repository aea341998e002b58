"""`mos` and `mosp`: principal components of the grid's winds, with and without a step to speed (Nielsen 2006, 4, 5)."""

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.tables import wind_column, wind_heights
from models.learning.fuzzy_member import FuzzyMember, stacked_inputs
from models.learning.network import Scaling
from models.learning.search import Genes
from models.replay.conditions import without_weather
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import site_direction_deg, site_speed_ms
from models.weather.trajectory import Hours, or_else, winds

_COMPONENTS = 10
_HOURS_AROUND = (-4, -2, -1, 0, 1, 2, 4)


class Mos(FuzzyMember):
    """A fuzzy power curve of the downscaled speed and the direction.

    >>> from models.scores.example import rmse
    >>> rmse("mos"), rmse("climatology")
    (0.05, 0.23)
    """

    name = "mos"
    genes = {"speed": (5, 1, 7), "east": (2, 0, 4), "north": (2, 0, 4)}

    def _inputs(self, view: AsOfView) -> Floats:
        return view.cached(_speed_and_direction)


class Mosp(FuzzyMember):
    """The components go straight into the fuzzy system, those that tell most of the power first.

    >>> from models.scores.example import rmse
    >>> rmse("mosp"), rmse("climatology")
    (0.03, 0.23)
    """

    name = "mosp"
    genes = {f"component{at + 1}": ((4, 2, 2)[at] if at < 3 else 1, 0, 5 if at < 3 else 2) for at in range(_COMPONENTS)}

    def fit_with(self, history: TrainingBatch, genes: Genes) -> None:
        self.columns = tuple(
            (source, name) for source in self.config.sources for name in _grid_columns(history.weather_columns(source))
        )
        cases = history.cached(_predictors, self.columns)[history.due]
        self.scaling = Scaling(cases)
        scaled = self.scaling(cases).astype(float)
        leading = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1][:, :_COMPONENTS]
        telling = np.abs(history.target[history.due] @ (scaled @ leading))
        self.loadings = leading[:, np.argsort(-telling, kind="stable")]
        super().fit_with(history, genes)

    def _inputs(self, view: AsOfView) -> Floats:
        components = self.scaling(view.cached(_predictors, self.columns)) @ self.loadings
        return np.where(np.isnan(view.cached(_predictors, self.columns)[..., :1]), np.nan, components)


def _speed_and_direction(view: AsOfView) -> Floats:
    angle = np.radians(site_direction_deg(view))
    return stacked_inputs(view, site_speed_ms(view), np.sin(angle), np.cos(angle))


def _grid_columns(stored: list[str]) -> list[str]:
    """The wind at each grid point and level, and the pressure gradient."""
    points = sorted({name.partition("_")[0] for name in stored if name.startswith("point")})
    levels = [wind_column("speed", height) for height in wind_heights(stored)]
    gradients = [name for name in stored if name.endswith("_pa_km")]
    return [*(f"{point}_{part}" for point in points for part in ("speed", "u", "v")), *levels, *gradients]


def _predictors(view: AsOfView, columns: tuple[tuple[str, str], ...]) -> Floats:
    """The hours around count as more points, so that a source with one point also has components."""
    config, hours = view.config, Hours(view.config)
    own = winds(view, config.sources, config.site)
    around = [hours.at(own.lagged_speed, offset) for offset in _HOURS_AROUND]
    for source in config.sources or ("",):
        wind = or_else(winds(view, (source,), config.site), own)
        around += [hours.at(part, offset) for part in (wind.u, wind.v) for offset in (-2, 2)]
    speed = np.where(without_weather(view), np.nan, hours.at(own.speed))
    return stacked_inputs(view, speed, *around, *(view.weather(name, source) for source, name in columns))
