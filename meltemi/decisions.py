"""Reserve, bids, maintenance windows, scenarios and ramps, from what was published. Each gives a table."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.section import Duration, Zone
from data_contracts.times import parse_time
from tasks.outputs.decisions import reserve as reserves
from tasks.outputs.decisions.bids import Bidder
from tasks.outputs.decisions.markets import chosen_market
from tasks.outputs.decisions.published import GENERATION, chosen_asset, issue_of
from tasks.outputs.decisions.scenarios import ramp_table, scenario_table
from tasks.outputs.decisions.windows import best_windows
from tasks.store import Store
from tasks.store.project_file import load_project

Time = str | datetime | None
Place = Path | str


def reserve(
    *,
    project: Place = ".",
    asset: str | None = None,
    issue: Time = None,
    risk: float = 0.025,
    store: Place | None = None,
) -> pd.DataFrame:
    """Return a system's reserve for each interval: for a `risk` of shortfall, and by the wind's 85% band.

    >>> import meltemi
    >>> careful, bold = (meltemi.reserve(project="island", risk=risk) for risk in (0.025, 0.25))
    >>> len(careful), bool((careful["by_risk_mw"] > bold["by_risk_mw"]).all())
    (48, True)
    """
    settings, opened, name = _open(project, store, asset, ("system",))
    return _labelled(settings, reserves.reserve_of_issue(settings, opened, name, _time(issue), risk))


def reserve_backtest(
    *,
    project: Place = ".",
    asset: str | None = None,
    start: Time = None,
    end: Time = None,
    risk: float = 0.025,
    max_lead_hours: float | None = None,
    store: Place | None = None,
) -> pd.DataFrame:
    """Return the mean reserve and the share of intervals in which it fell short, beside fixed rules.

    For a system that lists its thermal units, each rule also has its cost, unserved and spilled energy, and starts.

    >>> import meltemi
    >>> table = meltemi.reserve_backtest(project="island", max_lead_hours=6)
    >>> table[["rule", "intervals"]].head(2)
                                rule  intervals
    0                   risk of 2.5%         72
    1  10% of load + wind's 85% band         72
    """
    settings, opened, name = _open(project, store, asset, ("system",))
    period = _time(start), _time(end)
    table = reserves.reserve_backtest(settings, opened, name, period, risk, max_lead_hours, with_units=True)
    return _labelled(settings, table)


def bid(
    *,
    project: Place = ".",
    asset: str | None = None,
    market: str | None = None,
    day: str | date | None = None,
    store: Place | None = None,
) -> pd.DataFrame:
    """Return the energy to bid for each period of a day: by default the next whose gate follows the latest issue.

    >>> import meltemi
    >>> bids = meltemi.bid(project="island", asset="island_wind", day="2025-05-01")
    >>> len(bids), bids["local_start"][0]
    (24, '2025-05-01T00:00+03:00')
    >>> round(float(bids["quantile"][0]), 3)  # A surplus costs 10 and a shortfall 25, so 10 / 35.
    0.286
    """
    settings, opened, name = _open(project, store, asset, GENERATION)
    bidder = Bidder(settings, opened, name, chosen_market(settings, market))
    return _labelled(settings, bidder.bids(None if day is None else _parsed(date, day, "day", "2025-06-30")))


def bid_backtest(
    *,
    project: Place = ".",
    asset: str | None = None,
    market: str | None = None,
    start: Time = None,
    end: Time = None,
    store: Place | None = None,
) -> pd.DataFrame:
    """Return the imbalance cost of bidding persistence, the mean and the best quantile, as each was known.

    >>> import meltemi
    >>> meltemi.bid_backtest(project="island", asset="ridge")["strategy"].tolist()
    ['persistence', 'mean', 'best quantile']
    """
    settings, opened, name = _open(project, store, asset, GENERATION)
    bidder = Bidder(settings, opened, name, chosen_market(settings, market))
    return _labelled(settings, bidder.backtest(_time(start), _time(end)))


def windows(
    length: str | timedelta,
    *,
    project: Place = ".",
    asset: str | None = None,
    issue: Time = None,
    count: int = 3,
    between: tuple[str | time, str | time] | None = None,
    timezone: str = "UTC",
    store: Place | None = None,
) -> pd.DataFrame:
    """Return the spans of that `length` in which a stop loses the least energy, best first.

    >>> import meltemi
    >>> spans = meltemi.windows("8h", project="island", asset="ridge", count=2, between=("07:00", "18:00"))
    >>> spans["rank"].tolist(), spans["expected_loss_mwh"].is_monotonic_increasing
    ([1, 2], True)
    """
    settings, opened, name = _open(project, store, asset, GENERATION)
    hours = between and _parsed(tuple[time, time], between, "between", "07:00 18:00")
    span, zone = _parsed(Duration, length, "length", "8h"), _parsed(Zone, timezone, "timezone", "Europe/Lisbon")
    return _labelled(settings, best_windows(issue_of(opened, name, _time(issue)), span, count, hours, zone))


def scenarios(
    *,
    project: Place = ".",
    assets: Sequence[str] = (),
    issue: Time = None,
    count: int = 100,
    seed: int = 0,
    store: Place | None = None,
) -> pd.DataFrame:
    """Return trajectories of an issue, coherent over leads and assets: by default, over all plants and loads.

    >>> import meltemi
    >>> paths = meltemi.scenarios(project="island", assets=["ridge", "cape"], count=10)
    >>> paths.pivot(index=["asset", "valid_end"], columns="scenario", values="power_mw").shape
    (96, 10)
    """
    settings = load_project(project)
    names = list(dict.fromkeys([assets] if isinstance(assets, str) else assets)) or [*settings.plants, *settings.loads]
    for name in names:
        settings.asset(name)
    return _labelled(settings, scenario_table(settings, Store.open(settings, store), names, _time(issue), count, seed))


def ramps(
    size_mw: float,
    within: str | timedelta,
    *,
    project: Place = ".",
    asset: str | None = None,
    issue: Time = None,
    seed: int = 0,
    store: Place | None = None,
) -> pd.DataFrame:
    """Return for each interval the chance that power has just risen or fallen by `size_mw`, and that it has by then.

    >>> import meltemi
    >>> chances = meltemi.ramps(5, "3h", project="island", asset="ridge")
    >>> len(chances), bool((chances["fall"] <= chances["fall_by_then"]).all())
    (48, True)
    """
    settings, opened, name = _open(project, store, asset, (*GENERATION, "load", "system"))
    span = _parsed(Duration, within, "within", "3h")
    return _labelled(settings, ramp_table(settings, opened, name, _time(issue), size_mw, span, seed))


def _open(place: Place, store: Place | None, asset: str | None, kinds: Sequence[str]) -> tuple[Project, Store, str]:
    project = load_project(place)
    return project, Store.open(project, store), chosen_asset(project, asset, kinds)


def _time(value: Time) -> datetime | None:
    return None if value is None else parse_time(value)


def _parsed(kind: Any, value: object, name: str, example: str) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError:
        raise MeltemiError(f"{name} cannot be {value!r}. Write it like {example}.") from None


def _labelled(project: Project, table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(drop=True).assign(**({"notes": "synthetic data"} if project.synthetic else {}))
