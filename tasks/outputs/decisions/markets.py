"""A market's days in UTC."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.market import Market
from data_contracts.project.section import suggestion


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


def _moment(market: Market, day: date, clock: time) -> datetime:
    return datetime.combine(day, clock, ZoneInfo(market.timezone)).astimezone(UTC)
