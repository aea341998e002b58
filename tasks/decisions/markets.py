"""A market's days in UTC, and its imbalance costs."""

from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.market import Market, PriceFile
from data_contracts.project.section import suggestion
from tasks.project_file import matching_files
from tasks.tabular import Dialect, read_columns

COSTS = ["surplus_cost", "shortfall_cost"]


def chosen_market(project: Project, name: str | None) -> str:
    if not project.markets:
        raise MeltemiError('The project has no market. Add a [markets.NAME] table with gate_closure = "12:00".')
    if name is None and len(project.markets) > 1:
        raise MeltemiError(f"Name the market with --market. {suggestion('', project.markets)}")
    if name is not None and name not in project.markets:
        raise MeltemiError(f"The project has no market {name!r}. {suggestion(name, project.markets)}")
    return name or next(iter(project.markets))


def gate(market: Market, day: date) -> datetime:
    """When bids for a delivery day close."""
    return _moment(market, day - timedelta(days=market.day), market.gate_closure)


def first_open_day(market: Market, at: datetime) -> date:
    """The first delivery day whose gate closes after `at`."""
    day = at.astimezone(ZoneInfo(market.timezone)).date() + timedelta(days=market.day)
    return day if gate(market, day) > at else day + timedelta(days=1)


def periods(market: Market, day: date) -> pd.DatetimeIndex:
    """The starts. They are counted in UTC, so a day on which the clocks change has 23 or 25 hours."""
    end = _moment(market, day + timedelta(days=market.end == time(0)), market.end)
    return pd.date_range(_moment(market, day, market.start), end, freq=market.period, inclusive="left")


def read_prices(project: Project, market: Market) -> pd.DataFrame | None:
    """The costs by the time from which they hold; None if they are constant."""
    if (source := market.prices) is None:
        return None
    if not (files := matching_files(project.folder, source.path)):
        raise MeltemiError(f"No price file matches {source.path!r}. Correct the market's prices.path.")
    prices = pd.concat([_price_file(file, source, market) for file in files]).dropna().sort_index(kind="stable")
    return prices[~prices.index.duplicated(keep="last")]


def costs_at(market: Market, prices: pd.DataFrame | None, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """With `prices_from`. A row of the file holds for at most its usual step; after that the constants stand in."""
    constant = dict(zip(COSTS, (market.surplus_cost, market.shortfall_cost), strict=True))
    found = pd.DataFrame(np.nan, starts, COSTS)
    if prices is not None and len(prices):
        step = prices.index.to_series().diff().median() if len(prices) > 1 else market.period
        found = prices.reindex(starts, method="ffill", tolerance=step - pd.Timedelta(seconds=1))
    return found.fillna(constant).assign(prices_from=np.where(found[COSTS[0]].isna(), "assumed", "file"))


def _price_file(file: Path, source: PriceFile, market: Market) -> pd.DataFrame:
    names = [source.surplus_cost, source.shortfall_cost]
    dialect = Dialect(source.dates, source.decimal, source.encoding, source.sheet)
    table = read_columns(file, [source.time, *names], dialect=dialect)
    times, costs = table.times(source.time, source.timezone or market.timezone), [table.numbers(name) for name in names]
    for name, cost in zip(names, costs, strict=True):
        if (wrong := cost.unreadable | (cost.values < 0)).any():
            row = int(wrong.argmax())
            raise MeltemiError(
                f"{table.where(row)}: {table.cell(name, row)!r} in column {name!r} is no cost. "
                "Give what is lost against the market price, as 0 or more."
            )
    index = pd.to_datetime(times.seconds[times.valid], unit="s", utc=True)
    return pd.DataFrame({key: cost.values[times.valid] for key, cost in zip(COSTS, costs, strict=True)}, index)


def _moment(market: Market, day: date, clock: time) -> datetime:
    return datetime.combine(day, clock, ZoneInfo(market.timezone)).astimezone(UTC)
