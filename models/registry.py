"""Every model by name, and which of them make an asset's forecast."""

import importlib
from functools import cache

from data_contracts.errors import MeltemiError
from data_contracts.project import FILE_NAME, Project
from data_contracts.project.section import suggestion
from data_contracts.tables import POSSIBLE_STAGE, PUBLISHED_MODEL, REFERENCE_MODELS, VENDOR_MODEL
from models.catalog import Catalog
from models.load.catalog import CATALOGS as LOAD
from models.region.catalog import CATALOGS as REGION
from models.replay.asset_config import AssetConfig
from models.replay.model import Model
from models.uncertainty.catalog import CATALOGS as UNCERTAINTY
from models.uncertainty.catalog import DEFAULT_INTERVALS
from models.wind.catalog import CATALOGS as WIND
from models.wind.systems.catalog import CATALOGS as SYSTEMS

_COMMON = Catalog(
    stages={
        "persistence": "models.learning.references:Persistence",
        "climatology": "models.learning.references:Climatology",
        "new_reference": "models.learning.references:NewReference",
        "experience": "models.learning.references:Experience",
        "kalman": "models.weather.kalman:KalmanCorrection",
        "downscaled": "models.weather.downscaling:Downscaling",
        "risk_index": "models.uncertainty.risk:RiskIndex",
        "narrowed": "models.uncertainty.risk:Narrowed",
        VENDOR_MODEL: "models.learning.references:Vendor",
        "blend": "models.combined.blend:Blend",
        "issued": "models.combined.issued:Issued",
        POSSIBLE_STAGE: "models.combined.issued:Possible",
        PUBLISHED_MODEL: "models.combined.issued:Published",
    }
)
_CATALOGS = (_COMMON, *WIND, *SYSTEMS, *REGION, *LOAD, *UNCERTAINTY)

MEMBER_KINDS = {name: catalog.kind for catalog in _CATALOGS for name in catalog.members}
INTERVAL_METHODS = tuple(name for catalog in _CATALOGS for name in catalog.interval_methods)
CLASS_PATHS = {
    name: path
    for catalog in _CATALOGS
    for name, path in {**catalog.members, **catalog.interval_methods, **catalog.stages}.items()
}


def make(config: AssetConfig, stage: str) -> Model:
    return model_class(stage)(config, stage.partition(":")[2])


@cache
def model_class(stage: str) -> type[Model]:
    module, _, attribute = CLASS_PATHS[stage.partition(":")[0]].partition(":")
    found: type[Model] = getattr(importlib.import_module(module), attribute)
    return found


def check_names(project: Project) -> None:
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


def members(config: AssetConfig) -> tuple[str, ...]:
    """The models that are combined for this asset. References join only where they are named."""
    named = dict.fromkeys(config.project.forecast.models)
    own = [name for name in named if MEMBER_KINDS.get(name) == config.kind]
    own += [VENDOR_MODEL] * (VENDOR_MODEL in named and _has_vendor(config))
    catalogs = [catalog for catalog in _CATALOGS if catalog.kind == config.kind]
    own = own or [name for each in catalogs for name in (each.defaults if config.has_meter else each.without_meter)]
    return (*own, *(name for name in named if name in REFERENCE_MODELS)) or ("new_reference",)


def stand_ins(config: AssetConfig) -> tuple[str, ...]:
    return (*(name for each in _CATALOGS if each.kind == config.kind for name in each.stand_ins), "new_reference")


def combination(config: AssetConfig) -> str:
    """The stage that joins the members."""
    if config.kind == "region" and config.project.forecast.add_up:
        return "upscale_sum"
    names = members(config)
    return names[0] if len(names) == 1 else "blend"


def intervals(config: AssetConfig, stage: str) -> str:
    """The stage that gives another its quantiles."""
    settings = config.project.forecast
    method = f"{settings.intervals or DEFAULT_INTERVALS}:{stage}"
    narrows = settings.narrow_by_risk and config.is_wind and stage not in REFERENCE_MODELS
    return f"narrowed:{method}" if narrows else method


def published_stages(config: AssetConfig) -> dict[str, str]:
    """The stage behind each name in the forecast table's `model` column."""
    names = (*members(config), *[VENDOR_MODEL] * _has_vendor(config), *REFERENCE_MODELS)
    return {PUBLISHED_MODEL: PUBLISHED_MODEL} | {name: f"issued:{name}" for name in names}


def _has_vendor(config: AssetConfig) -> bool:
    return config.kind == "farm" and config.project.farms[config.asset].vendor is not None
