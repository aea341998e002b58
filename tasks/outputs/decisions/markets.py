"""A market's days in UTC, and its imbalance costs: those charged, and those that could be expected at a gate."""

from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.market import Market, PriceFile
from data_contracts.project.section import suggestion
from models.decisions.bidding import expected_costs, overlaps_h
from tasks.store.project_file import matching_files
from tasks.tabular import Dialect, read_columns

COSTS = ["surplus_cost", "shortfall_cost"]
_ESTIMATED_FROM = timedelta(days=90)
_NEARBY_ROWS = 5


def chosen_market(project: Project, name: str | None) -> str:
    if not project.markets:
        raise MeltemiError('The project has no market. Add a [markets.NAME] table with gate_closure = "12:00".')
    if name is None and len(project.markets) > 1:
        raise MeltemiError(f"Name the market with --market. {suggestion('', project.markets)}")
    if name is not None and name not in project.markets:
        raise MeltemiError(f"The project has no market {name!r}. {suggestion(name, project.markets)}")
    return name or next(iter(project.markets))


def gate(market: Market, day: date) -> datetime:
    """Return when the bids for a delivery day close.

    >>> gate(Market(timezone="Europe/Madrid", gate_closure="12:00"), date(2025, 7, 2)).isoformat()
    '2025-07-01T10:00:00+00:00'
    """
    return _moment(market, day - timedelta(days=market.day), market.gate_closure)


def first_open_day(market: Market, at: datetime) -> date:
    """Return the first delivery day whose gate closes after `at`."""
    day = at.astimezone(ZoneInfo(market.timezone)).date() + timedelta(days=market.day)
    return day if gate(market, day) > at else day + timedelta(days=1)


def periods(market: Market, day: date) -> pd.DatetimeIndex:
    """Return the starts of a day's periods in UTC. A day on which the clocks change has 23 or 25 hours.

    >>> len(periods(Market(timezone="Europe/Madrid", gate_closure="12:00"), date(2025, 3, 30)))
    23
    """
    end = _moment(market, day + timedelta(days=market.end == time(0)), market.end)
    return pd.date_range(_moment(market, day, market.start), end, freq=market.period, inclusive="left")


def _moment(market: Market, day: date, clock: time) -> datetime:
    return datetime.combine(day, clock, ZoneInfo(market.timezone)).astimezone(UTC)


def read_prices(project: Project, market: Market) -> pd.DataFrame | None:
    """Return the costs by the time from which they hold, with the `end` of that; None if they are constant."""
    if (source := market.prices) is None:
        return None
    if not (files := matching_files(project.folder, source.path)):
        raise MeltemiError(f"No price file matches {source.path!r}. Correct the market's prices.path.")
    rows = pd.concat([_price_file(file, source, market) for file in files]).sort_index(kind="stable")
    prices = rows.dropna()
    prices = prices[~prices.index.duplicated(keep="last")]
    return prices.assign(end=_ends(pd.DatetimeIndex(rows.index.unique()), market.period).reindex(prices.index))


def charged_costs(market: Market, prices: pd.DataFrame | None, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """Return each period's costs in the file, or else the constants, with `prices_from`."""
    return _or_constant(market, _in_file(market, prices, starts))


def costs_to_bid_on(
    market: Market, prices: pd.DataFrame | None, starts: pd.DatetimeIndex, gate: datetime, is_open: bool
) -> pd.DataFrame:
    """Return what could be known of each period's costs before the gate, with `prices_from`.

    While the gate is open, rows about the delivery cannot be hindsight. Later they may be, so they are left alone.
    """
    if prices is None or market.prices is None or market.prices.known_in_advance:
        return charged_costs(market, prices, starts)
    costs = _in_file(market, prices if is_open else None, starts)
    earlier = prices[(prices.index >= gate - _ESTIMATED_FROM - market.prices.delay)]
    if len(earlier := earlier[earlier["end"] + market.prices.delay < gate]):
        hours = (earlier["end"] - earlier.index) / timedelta(hours=1)
        days = earlier[COSTS].mul(hours, axis=0).assign(hours=hours).groupby((gate - earlier.index).days).sum()
        estimate = expected_costs(days[COSTS].div(days["hours"], axis=0).to_numpy(), days["hours"].to_numpy() / 24)
        costs = costs.fillna(dict(zip(COSTS, estimate, strict=True)) | {"prices_from": "estimated"})
    return _or_constant(market, costs)


def _in_file(market: Market, prices: pd.DataFrame | None, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """Return the mean of the rows over each period, or NaN without any."""
    found = np.full((len(starts), len(COSTS)), np.nan)
    if prices is not None:
        rows = prices[(prices["end"] > starts[0]) & (prices.index < starts[-1] + market.period)]
        periods, first, last = (pd.DatetimeIndex(each).as_unit("s").asi8 for each in (starts, rows.index, rows["end"]))
        hours = overlaps_h(periods, int(market.period.total_seconds()), last, last - first)
        covered = hours.sum(axis=1) > 0
        found[covered] = hours[covered] / hours[covered].sum(axis=1, keepdims=True) @ rows[COSTS].to_numpy(float)
    origin = pd.Series("file", starts, object).where(np.isfinite(found[:, 0]))
    return pd.DataFrame(found, starts, COSTS).assign(prices_from=origin)


def _or_constant(market: Market, costs: pd.DataFrame) -> pd.DataFrame:
    return costs.fillna({name: getattr(market, name) for name in COSTS} | {"prices_from": "assumed"})


def _ends(starts: pd.DatetimeIndex, period: timedelta) -> pd.Series:
    """Return when each row stops holding: at the next, or after the step of the rows around it, which may change."""
    gaps_s = pd.Series(starts.as_unit("s").asi8, starts).diff()
    to_next_s = gaps_s.shift(-1)
    before_s, after_s = (
        gaps.rolling(_NEARBY_ROWS, min_periods=least).quantile(0.5, interpolation="lower").reindex(starts)
        for gaps, least in ((gaps_s, 1), (to_next_s[::-1], 2))
    )
    usual_s = pd.concat([before_s, after_s], axis=1).max(axis=1).fillna(to_next_s)
    lasts_s = np.fmin(usual_s.fillna(period.total_seconds()), to_next_s)
    return pd.Series(starts + pd.to_timedelta(lasts_s.to_numpy(), unit="s"), starts)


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
