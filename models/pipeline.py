"""Which stage feeds which, for each kind of asset.

             correct_wind             run_members                                 compute_intervals
    farm     kalman ─► downscaled ─►  wppt ─► boosted, neural ─► blend ─────────┐
    while young                       prior ─► corrected_prior ─► blend ────────┤
    solar    clear_sky ────────────►  solar_physical ─► learners ─► blend ──────┤
    load                              load_boosted, load_neural, ... ─► blend ──┤
    region   its farms' stages ────►  upscale_sum, upscale_wppt, ... ─► blend ──┼─► intervals ─► possible ─► combined
    system   its parts' `possible` ►  net_load ─────────────────────────────────┘

A farm's published speed, `wind`, is made last, from the corrected wind and the combination.
A farm with several sources also has `source_weights`, by which every stage that reads their wind combines them.
`possible` is power with every turbine running and no limit, and `combined` is what is published. The tasks ask this
module what to work out, and stored state is keyed by `feeds` and `SETTINGS`. A test holds both to what models read.
"""

from collections.abc import Iterable, Mapping

from data_contracts.tables import POSSIBLE_STAGE, PUBLISHED_MODEL, REFERENCE_MODELS, VENDOR_MODEL, WIND_STAGE
from models.registry import MEMBER_KINDS
from models.replay.asset_config import AssetConfig

# An asset and one of its stages.
Node = tuple[str, str]

DEFAULT_INTERVALS = "calibrated"
_DEFAULT_MEMBERS = {
    "farm": ("wppt", "boosted", "neural"),
    "solar": ("solar_physical", "solar_neural", "solar_boosted"),
    "load": ("load_boosted", "load_neural", "load_fuzzy", "load_ar"),
    "region": ("upscale_neural", "upscale_boosted", "upscale_linear", "upscale_wppt", "upscale_sum"),
}
_MEMBERS_WITHOUT_METER = {
    "farm": ("wppt",),
    "solar": ("solar_physical",),
    "region": ("upscale_sum",),
    "system": ("net_load",),
}
_STAND_INS = {"farm": ("wppt",), "solar": ("solar_physical",), "load": ("day_choice",), "region": ("upscale_sum",)}
_SCALED_BY = {"load": ("climatology",), "solar": ("clear_sky",)}

# The settings that only some models read. Any other setting of an asset counts for all of its stages.
SETTINGS = {
    "neighbourhood": ("boosted", "neural", "learned_speed", "fuzzy_ar", "prior", "corrected_prior"),
    "lenders": ("prior",),
    "fuzzy_ar_neighbours": ("fuzzy_ar",),
    "references": ("local", "upscale_linear", "upscale_fuzzy", "upscale_boosted", "upscale_neural"),
    "detrending": ("load_ar",),
    "vendor": (VENDOR_MODEL,),
    "export_limit_mw": ("issued", PUBLISHED_MODEL),
}
# These only choose stages, so they reach the state through `feeds`.
CHOICES = ("models", "intervals", "narrow_by_risk", "add_up", "corrector_base")


def wind_stages(config: AssetConfig) -> dict[str, str]:
    """Return what `correct_wind` works out: the stage with each source's corrected wind."""
    return {source: f"downscaled:{source}" for source in config.sources if config.kind == "farm"}


def member_stages(config: AssetConfig) -> tuple[str, ...]:
    """Return what `run_members` works out: the members, and then their combination."""
    return tuple(dict.fromkeys([*members(config), combination(config)]))


def published_stages(config: AssetConfig) -> dict[str, str]:
    """Return what `compute_intervals` works out: the stage behind each name in the table's `model` column."""
    names = (*members(config), *[VENDOR_MODEL] * _has_vendor(config), *REFERENCE_MODELS)
    return {PUBLISHED_MODEL: PUBLISHED_MODEL} | {name: f"issued:{name}" for name in names}


def feeds(config: AssetConfig, stage: str) -> list[Node]:
    """Return the stages that a stage may read. One that is not listed here reads only weather and measurements.

    >>> from models.scores.example import view
    >>> feeds(view("farm").config, "downscaled:nwp"), feeds(view("farm").config, "wppt")
    ([('farm', 'kalman:nwp')], [('farm', 'wppt_curve')])
    """
    name, _, argument = stage.partition(":")
    # Whatever reads the winds of several sources reads their weights too.
    raw, downscaled = (["source_weights:" + speeds] * config.weighs_sources for speeds in ("raw", "downscaled"))
    wind, kalman = [*wind_stages(config).values(), *downscaled, *raw], [f"kalman:{source}" for source in config.sources]
    farms_raw = ["source_weights:raw"] * (len(config.project.nwp) > 1)
    curve, adaptive = ("wppt_curve", "wppt") if config.project.nwp else ("climatology", "new_reference")

    def own(*stages: str) -> list[Node]:
        return [(config.asset, each) for each in stages]

    def filled(*stages: str) -> list[Node]:
        return own(*stages, *stand_ins(config))

    def of(assets: Iterable[str], *stages: str) -> list[Node]:
        return [(asset, each) for asset in assets for each in stages]

    # The errors of a load or a system are scaled by its level, and those of a solar plant by its clear sky.
    sun = own("clear_sky") * (config.kind == "solar")
    bounds = sun and own("clear_sky", "inverter_limit")
    level = sun if config.has_capacity else own("climatology")
    farms = of(config.farms, adaptive, *_STAND_INS["farm"], "new_reference")
    neighbours = config.neighbourhood.measured_farms
    measured = ["anemometer_kalman"] * config.has_anemometer
    power = filled(combination(config)) if config.has_meter and config.sources else []
    storms = [*measured, *raw, *["storm_gain"] * (has_prior(config) and config.has_meter and not config.has_anemometer)]
    match name:
        case "persistence" | "new_reference":
            return sun or own("climatology")
        case "climatology" | "inverter_limit" | "solar_physical":
            return sun
        case "solar_neural" | "solar_boosted":
            return own("solar_physical")
        # Farms.
        case "downscaled":
            return own(f"kalman:{argument}")
        case "source_weights":
            return [] if argument == "raw" else own(*wind_stages(config).values())
        case "prior":
            return own(*raw) + of(config.neighbourhood.lenders, *raw)
        case "fuzzy" | "fuzzy_ar" | "mosp":
            return own(*raw)
        case "wppt_curve":
            return own(*wind) if config.has_meter else own("prior")
        case "corrected_prior":
            return own("prior", *raw)
        case "wppt":
            return own("wppt_curve")
        case "boosted" | "neural":
            return own(*kalman, *wind, curve, adaptive) + of(neighbours, curve)
        case "learned_speed":
            return feeds(config, "boosted") + own("anemometer_kalman")
        case "mos" | "turbine_curves":
            return own(*wind)
        case "sgp":
            return own(*kalman, *wind * config.weighs_sources, "new_reference")
        case "forecas":
            branches = ("turbine_curves", "lead_regression")
            return filled(*branches, *(f"last_days_error:{branch}" for branch in branches))
        case "speed_first":
            return own("learned_speed")
        case "anemometer_kalman":
            return own(*wind)
        case "anemometer":
            return own(*measured, "speed_ar", *filter(None, [second_speed(config)])) + power
        case "wind":
            return own("anemometer") if config.has_anemometer else own(*wind) + power
        case "last_days_error":
            return filled(argument)
        case "corrector":
            return filled(config.project.forecast.corrector_base)
        # Regions and systems.
        case "upscale_sum" | "net_load":
            return _summed(config)
        case "local" | "upscale_linear" | "upscale_fuzzy":
            return farms + _combinations(config)
        case "upscale_wppt":
            return own("local") + farms + _combinations(config)
        case "upscale_boosted" | "upscale_neural":
            return own("climatology") + farms + of(config.farms, curve, *farms_raw)
        # The combination and its intervals.
        case "blend":
            prior = own("experience", "corrected_prior") * has_prior(config)
            return filled(*members(config)) + level * (not sun) + prior
        case "recent_errors" | "gaussian" | "resampling" | "adapted_resampling" | "opinion_pool":
            return filled(argument, *raw * (argument not in REFERENCE_MODELS)) + level
        case "calibrated":
            by_age = has_prior(config) or bool(sun) or (bool(config.parts) and not config.has_meter)
            return own(argument, f"recent_errors:{argument}", f"relevelled:{argument}", *["experience"] * by_age)
        case "relevelled":
            return own(argument) + sun
        case "quantile_regression":
            return own(f"regressed:{argument}", f"recent_errors:{argument}")
        case "regressed":
            return filled(argument) + (level or own("risk_index", *raw))
        case "ensemble":
            return own(f"recent_errors:{argument}", *[f"relevelled:ensemble_shape:{argument}"] * bool(wind))
        case "ensemble_shape":
            return filled(argument, *wind)
        case "narrowed":
            return own(argument, argument.partition(":")[2], "risk_index")
        case "risk_index":
            return own(*raw) + of(config.parts, "risk_index")
        # What goes out. The new reference stands in without weather, and the wind tells of storms.
        case "storm_gain":
            return own(*wind)
        case "possible":
            return own(intervals(config, combination(config)), intervals(config, "new_reference"), *storms) + bounds
        case "issued":
            possible = own(intervals(config, argument), intervals(config, "new_reference"), *storms)
            return possible + bounds + _summed(config) + of(config.parts, PUBLISHED_MODEL)
        case "combined":
            return own(POSSIBLE_STAGE) + _summed(config) + of(config.parts, PUBLISHED_MODEL)
    return []


def settings(config: AssetConfig, stage: str) -> list[str]:
    """Return those of `SETTINGS` that a stage reads."""
    return [key for key, names in SETTINGS.items() if stage.partition(":")[0] in names]


def upstream(configs: Mapping[str, AssetConfig], nodes: Iterable[Node]) -> list[Node]:
    """Return some stages and all that feeds them, the nearest first."""
    found = list(dict.fromkeys(nodes))
    seen = set(found)
    for asset, stage in found:
        found += (new := [node for node in dict.fromkeys(feeds(configs[asset], stage)) if node not in seen])
        seen.update(new)
    return found


def issue_stages(config: AssetConfig) -> list[str]:
    """Return the stages that an issue's rows show, with those behind the status, notes and risk index."""
    about = ["experience", *["risk_index"] * config.is_wind, *["local"] * (config.kind == "region")]
    return [*published_stages(config).values(), *about, *[WIND_STAGE] * (config.kind == "farm")]


def all_stages(configs: Mapping[str, AssetConfig]) -> list[Node]:
    """Return every stage that a project's issues may need."""
    return upstream(configs, [(asset, stage) for asset, config in configs.items() for stage in issue_stages(config)])


def members(config: AssetConfig) -> tuple[str, ...]:
    """Return the models that are combined for an asset. References join only where they are named.

    >>> from models.scores.example import view
    >>> members(view("farm").config)
    ('wppt', 'boosted', 'neural')
    """
    named = dict.fromkeys(config.project.forecast.models)
    own = [name for name in named if MEMBER_KINDS.get(name) == config.kind]
    own += [VENDOR_MODEL] * (VENDOR_MODEL in named and _has_vendor(config))
    defaults = (_DEFAULT_MEMBERS if config.has_meter else _MEMBERS_WITHOUT_METER).get(config.kind, ())
    defaults *= config.kind != "solar" or bool(config.sources)
    defaults += ("speed_first",) * (config.has_anemometer and bool(config.sources))
    return (*(own or defaults), *(name for name in named if name in REFERENCE_MODELS)) or ("new_reference",)


def replaceable(config: AssetConfig) -> tuple[str, ...]:
    """Return the stages whose failure the asset survives, since others stand in for them."""
    speeds = ("learned_speed", "speed_ar", "speed_fuzzy", "anemometer", WIND_STAGE)
    return (*members(config), "prior", "corrected_prior", *speeds)


def second_speed(config: AssetConfig) -> str | None:
    """Return the stage whose forecast of the measured speed joins the first in a farm's published wind."""
    if not config.has_anemometer:
        return None
    return "speed_fuzzy" if not config.sources else "learned_speed" if "speed_first" in members(config) else None


def has_prior(config: AssetConfig) -> bool:
    """Return whether the asset's combination and intervals start from a prior, as those of a farm with weather do."""
    return config.kind == "farm" and bool(config.sources)


def stand_ins(config: AssetConfig) -> tuple[str, ...]:
    """Return the stages that fill, in this order, what another leaves empty."""
    return (*_STAND_INS.get(config.kind, ()), "new_reference")


def combination(config: AssetConfig) -> str:
    """Return the stage that joins the members."""
    if config.kind == "region" and config.project.forecast.add_up:
        return "upscale_sum"
    names = members(config)
    return names[0] if len(names) == 1 else "blend"


def intervals(config: AssetConfig, stage: str) -> str:
    """Return the stage that gives another its quantiles."""
    settings = config.project.forecast
    method = f"{settings.intervals or DEFAULT_INTERVALS}:{stage}"
    narrows = settings.narrow_by_risk and config.is_wind and stage not in REFERENCE_MODELS
    return f"narrowed:{method}" if narrows else method


def correlated_by(config: AssetConfig) -> str:
    """Return the stage whose errors tell how a part goes with the others. It needs no costly fits."""
    if config.kind == "farm":
        return "wppt" if config.project.nwp else "new_reference"
    if config.kind == "solar":
        return "solar_physical" if config.sources else "new_reference"
    if config.kind == "load" and config.project.loads[config.asset].rooftop_solar:
        # Most of the naive error is sunshine that was foreseen, and has nothing to do with the solar plants' errors.
        return combination(config)
    return "day_choice" if config.kind == "load" else "upscale_wppt"


def _combinations(config: AssetConfig) -> list[Node]:
    return [(farm, combination(AssetConfig(config.project, farm))) for farm in config.farms]


def _summed(config: AssetConfig) -> list[Node]:
    parts = (AssetConfig(config.project, part) for part in config.parts)
    return [
        (part.asset, stage)
        for part in parts
        for stage in (POSSIBLE_STAGE, correlated_by(part), *_SCALED_BY.get(part.kind, ()))
    ]


def _has_vendor(config: AssetConfig) -> bool:
    return config.kind == "farm" and config.project.farms[config.asset].vendor is not None
