"""Reserve for a system: for one issue, or tested over many."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from models.decisions import reserve
from models.decisions.sums import quantile_of_sum
from models.region.scenarios import Margins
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


def reserve_of_issue(project: Project, store: Store, system: str, time: datetime | None, risk: float) -> pd.DataFrame:
    return _reserves(project, store, system, issue_of(store, system, time), risk)


def reserve_backtest(
    project: Project,
    store: Store,
    system: str,
    period: tuple[datetime | None, datetime | None],
    risk: float,
    most_lead_hours: float | None = None,
) -> pd.DataFrame:
    """Return each rule's mean reserve, and how often the net load passed its forecast by more than that."""
    forecasts, parts = store.forecasts(system), []
    for first, last in spans(forecasts, *period):
        rows = forecasts.read(first, last)
        if len(rows := rows[rows["lead_hours"] <= (most_lead_hours or np.inf)]):
            parts.append(_reserves(project, store, system, rows, risk))
    if not parts:
        raise nothing_published(store, [system])
    rows = pd.concat(parts, ignore_index=True)
    real = real_power_mw(project, store, system, rows["valid_end"].min(), rows["valid_end"].max())
    rows["need_mw"] = real.reindex(rows["valid_end"]).to_numpy() - rows["net_load_mw"]
    if (rows := rows.dropna(subset=["need_mw", "load_mw", "wind_mw"])).empty:
        raise MeltemiError(f"No forecast interval of {system} has both its load and all its wind measured yet.")
    need, load, wind, by_risk = (rows[name].to_numpy(float) for name in ("need_mw", "load_mw", "wind_mw", "by_risk_mw"))
    short = float((need > by_risk).mean())
    rules = {
        f"risk of {100 * risk:g}%": by_risk,
        "10% of load + wind's 85% band": rows["by_wind_band_mw"].to_numpy(float),
        **{f"10% of load + {s:.0%} of wind": reserve.by_fixed_share(load, wind, s) for s in reserve.FIXED_WIND_SHARES},
        "constant, as often short": reserve.matched(np.ones(len(need)), need, short),
        "20% rule scaled, as often short": reserve.matched(reserve.by_fixed_share(load, wind, 0.2), need, short),
    }
    table = [
        (name, held.mean(), (need > held).mean(), np.maximum(need - held, 0).mean(), len(need))
        for name, held in rules.items()
        if np.isfinite(held).all()
    ]
    return pd.DataFrame(table, columns=["rule", "mean_reserve_mw", "shortfall_share", "mean_shortfall_mw", "intervals"])


def _reserves(project: Project, store: Store, system: str, net: pd.DataFrame, risk: float) -> pd.DataFrame:
    if not 0 < risk < 0.5:
        raise MeltemiError(f"The risk must be a share between 0 and 0.5, like 0.025, not {risk:g}.")
    keys = pd.MultiIndex.from_frame(net[_KEYS])

    def of_part(name: str) -> pd.DataFrame:
        rows = store.forecasts(name).read(net["issue_time"].min(), net["issue_time"].max())
        if rows.empty:
            raise nothing_published(store, [name])
        return rows.set_index(_KEYS).reindex(keys)

    settings, net_mw = project.systems[system], net["mean"].to_numpy(float)
    load, parts = of_part(settings.load)["mean"].to_numpy(float), [of_part(name) for name in settings.wind]
    wind = np.sum([part["mean"].to_numpy(float) for part in parts], axis=0)
    low_wind, whole = np.full(len(net), np.nan), np.isfinite(wind)
    if whole.any():
        low_wind[whole] = _low_wind_mw(project, store, settings.wind, [part[whole].reset_index() for part in parts])
    return net[["asset", "issue_time", "valid_start", "valid_end"]].assign(
        load_mw=load,
        wind_mw=wind,
        net_load_mw=net_mw,
        by_risk_mw=reserve.by_risk(net_mw, quantile_of(project, system, net, 1 - risk)),
        by_wind_band_mw=reserve.by_wind_interval(load, wind, low_wind),
        status=net["status"],
    )


def _low_wind_mw(project: Project, store: Store, names: Sequence[str], parts: list[pd.DataFrame]) -> np.ndarray:
    """Return the low quantile of all the wind together, from the same rows of each part."""
    # This also refuses a level that a part has not published.
    alone = [quantile_of(project, name, part, reserve.WIND_LEVEL) for name, part in zip(names, parts, strict=True)]
    if len(parts) == 1:
        return alone[0]
    each = [margins_of(project, name, part) for name, part in zip(names, parts, strict=True)]
    low, leads_h = np.empty(len(parts[0])), np.unique(parts[0]["lead_hours"])
    for week, rows in parts[0].groupby(parts[0]["issue_time"].map(week_start)):
        correlation = known_dependence(project, store, names, leads_h, week).over_assets
        margins = [Margins(found.levels, found.quantiles[rows.index]) for found in each]
        low[rows.index] = quantile_of_sum(margins, np.ones(len(names)), correlation, reserve.WIND_LEVEL)
    return low
