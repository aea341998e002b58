"""Reserve for a system: for one issue, or tested over many."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.assets import System
from data_contracts.tables import PUBLISHED_MODEL, REFERENCE_MODELS, VENDOR_MODEL
from data_contracts.times import format_time
from models.decisions import reserve
from models.decisions.sums import quantile_of_sum
from models.region.scenarios import Margins
from tasks.outputs.decisions.operation import Plan, operating_results
from tasks.outputs.decisions.published import (
    issue_of,
    known_dependence,
    margins_of,
    quantile_of,
    real_power_mw,
    week_start,
)
from tasks.outputs.export.selection import nothing_published, spans
from tasks.store import Store

_KEYS = ["issue_time", "valid_end"]
# Rules whose names end so are scaled after the fact, and no operator could have committed units by them.
_IN_HINDSIGHT = "as often short"


def reserve_of_issue(project: Project, store: Store, system: str, time: datetime | None, risk: float) -> pd.DataFrame:
    return _reserves(project, store, system, issue_of(store, system, time), risk)


def reserve_backtest(
    project: Project,
    store: Store,
    system: str,
    period: tuple[datetime | None, datetime | None],
    risk: float,
    most_lead_hours: float | None = None,
    with_units: bool = False,
) -> pd.DataFrame:
    """Return each rule's mean reserve, and how often the net load passed its forecast by more than that.

    `with_units` adds what the system's thermal units, if it lists any, would have cost under each rule.
    """
    forecasts, parts = store.forecasts(system), []
    with_units = with_units and bool(project.systems[system].units)
    others = _compared_models(project) if with_units else ()
    for first, last in spans(forecasts, *period):
        rows = forecasts.read(first, last)
        if len(rows := rows[rows["lead_hours"] <= (most_lead_hours or np.inf)]):
            found = _reserves(project, store, system, rows, risk)
            parts.append(found.assign(**_by_other_models(project, store, system, found, others)))
    if not parts:
        raise nothing_published(store, [system])
    rows = pd.concat(parts, ignore_index=True).dropna(subset=["by_wind_band_mw"])
    span = parts[0]["valid_end"].min(), max(part["valid_end"].max() for part in parts)
    real_mw, real_load_mw = (
        real_power_mw(project, store, name, *span).reindex(rows["valid_end"]).to_numpy(float)
        for name in (system, project.systems[system].load)
    )
    if not (known := np.isfinite(real_mw)).any():
        raise MeltemiError(f"No forecast interval of {system} has both its load and all its generation measured yet.")
    net_mw = rows["net_load_mw"].to_numpy(float)
    plans = {
        name: Plan(net_mw, held) for name, held in _rules(project.systems[system], rows, real_mw - net_mw, risk).items()
    }
    if with_units:
        for model in others:
            plans[f"{model}, with its 85% band"] = Plan(*(rows[f"{key}:{model}"].to_numpy() for key in Plan._fields))
        load_mw = rows["load_mw"].to_numpy(float)
        exact_mw = load_mw - (real_load_mw - real_mw)
        plans["perfect generation, 10% of load"] = Plan(
            np.where(np.isnan(exact_mw), net_mw, exact_mw), reserve.LOAD_SHARE * load_mw
        )
        plans["perfect forecast, no reserve"] = Plan(np.where(known, real_mw, net_mw), np.zeros(len(rows)))
    plans = {name: plan for name, plan in plans.items() if np.isfinite(plan).all()}
    table = []
    for name, plan in plans.items():
        short_mw = np.maximum(real_mw - plan.net_load_mw - plan.reserve_mw, 0)[known]
        table.append((name, plan.reserve_mw[known].mean(), (short_mw > 1e-9).mean(), short_mw.mean(), known.sum()))
    found = pd.DataFrame(
        table, columns=["rule", "mean_reserve_mw", "shortfall_share", "mean_shortfall_mw", "intervals"]
    )
    if not with_units:
        return found
    usable = {name: plan for name, plan in plans.items() if not name.endswith(_IN_HINDSIGHT)}
    results = operating_results(project, system, rows, real_mw, real_load_mw - real_mw, usable)
    return found.join(results.astype({"starts": "Int64"}), on="rule")


def generation_words(system: System) -> str:
    return " and ".join(["wind"] * bool(system.wind) + ["sun"] * bool(system.solar))


def _rules(system: System, rows: pd.DataFrame, need_mw: np.ndarray, risk: float) -> dict[str, np.ndarray]:
    """Return the reserve that each rule holds beside the published forecast."""
    load, by_risk = (rows[name].to_numpy(float) for name in ("load_mw", "by_risk_mw"))
    generation, what = rows.filter(["wind_mw", "solar_mw"]).sum(axis=1).to_numpy(float), generation_words(system)
    fixed = {share: reserve.by_fixed_share(load, generation, share) for share in reserve.FIXED_WIND_SHARES}
    short = float((need_mw > by_risk)[np.isfinite(need_mw)].mean())
    return {
        f"risk of {100 * risk:g}%": by_risk,
        f"10% of load + {what}'s 85% band": rows["by_wind_band_mw"].to_numpy(float),
        **{f"10% of load + {s:.0%} of {what}": held for s, held in fixed.items()},
        f"constant, {_IN_HINDSIGHT}": reserve.matched(np.ones(len(rows)), need_mw, short),
        f"20% rule scaled, {_IN_HINDSIGHT}": reserve.matched(fixed[0.2], need_mw, short),
    }


def _compared_models(project: Project) -> tuple[str, ...]:
    """Return the models that take the place of the published forecast of generation, each in a row of its own."""
    settings = project.forecast
    # A vendor's forecast is published whether or not it is a member.
    paper = (name for name in (settings.corrector_base, "corrector") if name in (*settings.models, VENDOR_MODEL))
    return (*paper, "persistence") if "corrector" in settings.models else ("persistence",)


def _by_other_models(
    project: Project, store: Store, system: str, rows: pd.DataFrame, models: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """Return for each model the columns of a `Plan`: the published load less its generation, and the paper's rule."""
    load, columns = rows["load_mw"].to_numpy(float), dict[str, np.ndarray]()
    for model in models:
        weights = dict.fromkeys(project.parts(system)[1:], 1.0)
        if model not in REFERENCE_MODELS:
            # Only farms have this model, so a region is its farms, scaled to its capacity.
            for part in project.systems[system].wind:
                farms = project.farms_in(part)
                scale = (project.capacity_mw(part) or 0) / sum(project.farms[farm].capacity_mw for farm in farms)
                del weights[part]
                weights |= dict.fromkeys(farms, scale)
        # What has no such model keeps its published forecast.
        own = [name for name in weights if _publishes(project, name, model)]
        parts = {name: _same_rows(store, name, rows, model if name in own else PUBLISHED_MODEL) for name in weights}
        for name, part in parts.items():
            if (lacking := part["mean"].isna().to_numpy() & rows["by_wind_band_mw"].notna()).any():
                raise MeltemiError(
                    f"The issue of {format_time(rows['issue_time'][lacking].iloc[0])} has no forecast of {name} by "
                    f"{model}. Choose later issues with --start, or publish it again with --overwrite."
                )
        mean, low = _generation_mw(project, store, parts, weights)
        columns |= {
            f"net_load_mw:{model}": load - mean,
            f"reserve_mw:{model}": reserve.by_wind_interval(load, mean, low),
        }
    return columns


def _publishes(project: Project, asset: str, model: str) -> bool:
    farm = project.farms.get(asset)
    return model in REFERENCE_MODELS or (farm is not None and (model != VENDOR_MODEL or farm.vendor is not None))


def _reserves(project: Project, store: Store, system: str, net: pd.DataFrame, risk: float) -> pd.DataFrame:
    if not 0 < risk < 0.5:
        raise MeltemiError(f"The risk must be a share between 0 and 0.5, like 0.025, not {risk:g}.")
    settings, net_mw = project.systems[system], net["mean"].to_numpy(float)
    parts = {name: _same_rows(store, name, net) for name in project.parts(system)}
    load = parts.pop(settings.load)["mean"].to_numpy(float)
    generation, low = _generation_mw(project, store, parts, dict.fromkeys(parts, 1.0))
    wind, solar = (
        sum((parts[name]["mean"].to_numpy(float) for name in names), np.zeros(len(net)))
        for names in (settings.wind, settings.solar)
    )
    return net[["asset", "issue_time", "valid_start", "valid_end"]].assign(
        load_mw=load,
        wind_mw=wind,
        **({"solar_mw": solar} if settings.solar else {}),
        net_load_mw=net_mw,
        by_risk_mw=reserve.by_risk(net_mw, quantile_of(project, system, net, 1 - risk)),
        by_wind_band_mw=reserve.by_wind_interval(load, generation, low),
        status=net["status"],
    )


def _same_rows(store: Store, asset: str, like: pd.DataFrame, model: str = PUBLISHED_MODEL) -> pd.DataFrame:
    """Return an asset's rows for the issues and intervals of `like`. Those that it lacks are empty."""
    rows = store.forecasts(asset).read(like["issue_time"].min(), like["issue_time"].max(), [model])
    if rows.empty and model == PUBLISHED_MODEL:
        raise nothing_published(store, [asset])
    return rows.set_index(_KEYS).reindex(pd.MultiIndex.from_frame(like[_KEYS])).reset_index()


def _generation_mw(
    project: Project, store: Store, parts: Mapping[str, pd.DataFrame], weights: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the low quantile of the parts' weighted sum, from the same rows of each."""
    names, factors = list(parts), np.array([weights[name] for name in parts])
    mean = factors @ np.array([part["mean"].to_numpy(float) for part in parts.values()])
    low, whole = np.full(len(mean), np.nan), np.isfinite(mean)
    if not whole.any():
        return mean, low
    # This also refuses a level that a part has not published.
    alone = [quantile_of(project, name, part[whole], reserve.WIND_LEVEL) for name, part in parts.items()]
    if len(parts) == 1:
        low[whole] = factors[0] * alone[0]
        return mean, low
    each = [margins_of(project, name, part[whole]) for name, part in parts.items()]
    first = parts[names[0]][whole].reset_index()
    for week, rows in first.groupby(first["issue_time"].map(week_start)):
        correlation = known_dependence(project, store, names, np.unique(first["lead_hours"]), week).over_assets
        margins = [Margins(found.levels, found.quantiles[rows.index]) for found in each]
        low[rows["index"]] = quantile_of_sum(margins, factors, correlation, reserve.WIND_LEVEL)
    return mean, low
