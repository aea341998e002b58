"""Every model by name, with its class and the version of its state.

Raise a version whenever a model's numbers, or the attributes that it stores, change. Its stored state is then worked
out again, with that of the stages that it feeds. `tests/tasks/forecasting/test_every_model.py` fails until you do.
"""

import importlib
from functools import cache
from typing import Literal, NamedTuple

from data_contracts.errors import MeltemiError
from data_contracts.project import FILE_NAME, Project
from data_contracts.project.section import suggestion
from data_contracts.tables import PUBLISHED_MODEL, REFERENCE_MODELS, VENDOR_MODEL, Kind
from models.replay.asset_config import AssetConfig
from models.replay.model import Model


class ModelEntry(NamedTuple):
    # `module:Class` inside this package, as text so that listing the models imports none of them.
    path: str
    version: int
    # Where users may name it: in `models` for this kind of asset, or in `intervals`.
    offered_for: Kind | Literal["intervals"] | None = None


# The version of how inputs are prepared and replayed: `models/replay/` and `tasks/forecasting/inputs.py`.
INPUTS_VERSION = 3

MODELS = {
    # References, and what every kind of asset has.
    "persistence": ModelEntry("learning.references:Persistence", 1),
    "climatology": ModelEntry("learning.references:Climatology", 1),
    "new_reference": ModelEntry("learning.references:NewReference", 1),
    "experience": ModelEntry("learning.references:Experience", 1),
    "blend": ModelEntry("combined.blend:Blend", 6),
    "possible": ModelEntry("combined.issued:Possible", 2),
    "issued": ModelEntry("combined.issued:Issued", 2),
    "combined": ModelEntry("combined.issued:Published", 1),
    # Wind at a farm.
    "kalman": ModelEntry("weather.kalman:KalmanCorrection", 2),
    "downscaled": ModelEntry("weather.downscaling:Downscaling", 1),
    "source_weights": ModelEntry("weather.source_weights:SourceWeights", 1),
    "wind": ModelEntry("wind.published_speed:PublishedSpeed", 1),
    "anemometer_kalman": ModelEntry("weather.kalman:AnemometerKalman", 1),
    "anemometer": ModelEntry("wind.published_speed:AnemometerSpeed", 1),
    "learned_speed": ModelEntry("wind.speed_first:LearnedSpeed", 4),
    "speed_ar": ModelEntry("wind.speed_series:SpeedAutoregression", 1),
    "speed_fuzzy": ModelEntry("wind.speed_series:FuzzySpeed", 1),
    "risk_index": ModelEntry("uncertainty.risk:RiskIndex", 1),
    "storm_gain": ModelEntry("wind.storm:StormGain", 2),
    # Farms.
    "wppt": ModelEntry("wind.systems.wppt:Wppt", 1, "farm"),
    "boosted": ModelEntry("wind.boosted:Boosted", 4, "farm"),
    "neural": ModelEntry("wind.neural:Neural", 4, "farm"),
    "fuzzy": ModelEntry("wind.systems.fuzzy:Fuzzy", 1, "farm"),
    "fuzzy_ar": ModelEntry("wind.systems.fuzzy:FuzzyAutoregression", 1, "farm"),
    "ar": ModelEntry("wind.systems.ar:Autoregression", 1, "farm"),
    "mos": ModelEntry("wind.systems.mos:Mos", 1, "farm"),
    "speed_first": ModelEntry("wind.speed_first:SpeedFirst", 1, "farm"),
    "mosp": ModelEntry("wind.systems.mos:Mosp", 1, "farm"),
    "forecas": ModelEntry("wind.systems.forecas:Forecas", 1, "farm"),
    "sgp": ModelEntry("wind.systems.sgp:Sgp", 1, "farm"),
    "corrector": ModelEntry("wind.systems.corrector:Corrector", 1, "farm"),
    "vendor": ModelEntry("learning.references:Vendor", 1),
    "wppt_curve": ModelEntry("wind.systems.wppt_curve:AdaptivePowerCurve", 2),
    "prior": ModelEntry("wind.prior:Prior", 2),
    "corrected_prior": ModelEntry("wind.corrected_prior:CorrectedPrior", 2),
    "turbine_curves": ModelEntry("wind.systems.turbine_curves:TurbineCurves", 1),
    "lead_regression": ModelEntry("wind.systems.forecas:LeadRegression", 1),
    "last_days_error": ModelEntry("wind.systems.forecas:LastDaysError", 1),
    # Solar plants. The version of `clear_sky` also stands for their references.
    "clear_sky": ModelEntry("solar.clear_sky:ClearSky", 2),
    "inverter_limit": ModelEntry("solar.clear_sky:InverterLimit", 1),
    "solar_physical": ModelEntry("solar.physical:Physical", 2, "solar"),
    "solar_neural": ModelEntry("solar.learned:SolarNeural", 1, "solar"),
    "solar_boosted": ModelEntry("solar.learned:SolarBoosted", 1, "solar"),
    # Regions and systems.
    "upscale_sum": ModelEntry("region.summed:Summed", 1, "region"),
    "upscale_wppt": ModelEntry("region.wppt:WpptUpscaling", 2, "region"),
    "upscale_linear": ModelEntry("region.linear:LinearUpscaling", 2, "region"),
    "upscale_fuzzy": ModelEntry("region.fuzzy:FuzzyUpscaling", 2, "region"),
    "upscale_boosted": ModelEntry("region.learned:BoostedUpscaling", 3, "region"),
    "upscale_neural": ModelEntry("region.learned:NeuralUpscaling", 3, "region"),
    "local": ModelEntry("region.references:Local", 2),
    "net_load": ModelEntry("region.summed:Summed", 1, "system"),
    # Loads.
    "day1": ModelEntry("load.naive:DayBefore", 1, "load"),
    "day7": ModelEntry("load.naive:WeekBefore", 1, "load"),
    "day_choice": ModelEntry("load.naive:DayChoice", 1, "load"),
    "load_ar": ModelEntry("load.seasonal_ar:SeasonalAutoregression", 1, "load"),
    "load_fuzzy": ModelEntry("load.fuzzy:HourlyFuzzy", 1, "load"),
    "load_boosted": ModelEntry("load.learned:LoadBoosted", 2, "load"),
    "load_neural": ModelEntry("load.learned:LoadNeural", 2, "load"),
    # Intervals. Each gets the name of the stage that it serves as its argument.
    "calibrated": ModelEntry("uncertainty.calibration:Calibrated", 3, "intervals"),
    "recent_errors": ModelEntry("uncertainty.recent_errors:RecentErrors", 1, "intervals"),
    "gaussian": ModelEntry("uncertainty.resampling:Gaussian", 1, "intervals"),
    "resampling": ModelEntry("uncertainty.resampling:Resampling", 1, "intervals"),
    "adapted_resampling": ModelEntry("uncertainty.resampling:AdaptedResampling", 1, "intervals"),
    "opinion_pool": ModelEntry("uncertainty.resampling:OpinionPool", 1, "intervals"),
    "quantile_regression": ModelEntry("uncertainty.regression:QuantileRegression", 1, "intervals"),
    "ensemble": ModelEntry("uncertainty.ensemble:Ensemble", 2, "intervals"),
    "relevelled": ModelEntry("uncertainty.calibration:Relevelled", 1),
    "regressed": ModelEntry("uncertainty.regression:Regressed", 1),
    "ensemble_shape": ModelEntry("uncertainty.ensemble:EnsembleShape", 1),
    "narrowed": ModelEntry("uncertainty.risk:Narrowed", 1),
}

# The classes that a kind of asset has in place of the usual ones.
_OWN_CLASSES = {
    ("solar", "persistence"): "solar.references:ClearSkyPersistence",
    ("solar", "climatology"): "solar.references:SolarClimatology",
    ("solar", "new_reference"): "solar.references:SolarNewReference",
}

MEMBER_KINDS = {
    name: entry.offered_for for name, entry in MODELS.items() if entry.offered_for not in (None, "intervals")
}
INTERVAL_METHODS = tuple(name for name, entry in MODELS.items() if entry.offered_for == "intervals")


def make(config: AssetConfig, stage: str) -> Model:
    """Return a stage that has learned nothing yet."""
    return model_class(stage, config.kind)(config, stage.partition(":")[2])


@cache
def model_class(stage: str, kind: str = "") -> type[Model]:
    """Return a stage's class. What follows a colon is the stage's argument.

    >>> model_class("kalman:ecmwf").__name__
    'KalmanCorrection'
    """
    name = stage.partition(":")[0]
    module, _, attribute = _OWN_CLASSES.get((kind, name), MODELS[name].path).partition(":")
    found: type[Model] = getattr(importlib.import_module(f"models.{module}"), attribute)
    return found


def check_names(project: Project) -> None:
    """Refuse a project that names an unknown model or interval method."""
    known = [*MEMBER_KINDS, *REFERENCE_MODELS, VENDOR_MODEL, PUBLISHED_MODEL]
    for name in project.forecast.models:
        if name not in known:
            raise MeltemiError(f"{FILE_NAME}: forecast.models: unknown model {name!r}. {suggestion(name, known)}")
    bases = [VENDOR_MODEL, *(name for name, kind in MEMBER_KINDS.items() if kind == "farm" and name != "corrector")]
    if (base := project.forecast.corrector_base) not in bases:
        raise MeltemiError(f"{FILE_NAME}: forecast.corrector_base: unknown model {base!r}. {suggestion(base, bases)}")
    method = project.forecast.intervals
    if method is not None and method not in INTERVAL_METHODS:
        raise MeltemiError(
            f"{FILE_NAME}: forecast.intervals: unknown method {method!r}. {suggestion(method, INTERVAL_METHODS)}"
        )
