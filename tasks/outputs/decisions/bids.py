"""Bids for a market's delivery day, from the last issue before its gate closes."""

from bisect import bisect_left
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.tables import PUBLISHED_MODEL, STATUSES
from data_contracts.times import YEARS, format_time
from models.decisions.bidding import best_level, imbalance_cost, overlaps_h
from models.decisions.sums import quantile_of_sum
from models.region.scenarios import Margins
from tasks.outputs.decisions import markets
from tasks.outputs.decisions.markets import COSTS, charged_costs, costs_to_bid_on, read_prices
from tasks.outputs.decisions.published import known_dependence, margins_of, real_power_mw, week_start
from tasks.outputs.export.selection import nothing_published
from tasks.store import Store

_STRATEGIES = {"persistence": "persistence_mwh", "mean": "mean_mwh", "best quantile": "bid_mwh"}


class NotCoveredError(MeltemiError):
    """No issue before the gate reaches over the delivery day."""


class Bidder:
    def __init__(self, project: Project, store: Store, asset: str, market: str) -> None:
        self._project, self._store, self._asset = project, store, asset
        self._name, self._market = market, project.markets[market]
        self._prices, self._issues = read_prices(project, self._market), store.forecasts(asset).issue_times()
        self._month: tuple[str, pd.DataFrame] = ("", pd.DataFrame())
        self._over_leads: dict[tuple[datetime, int], np.ndarray] = {}
        if not self._issues:
            raise nothing_published(store, [asset])

    def bids(self, day: date | None = None, issue: datetime | None = None) -> pd.DataFrame:
        """Return a day's bids: by default the first whose gate closes after `issue`, or after the latest one."""
        market = self._market
        day = day or markets.first_open_day(market, issue or self._issues[-1])
        if day.year not in YEARS:
            raise MeltemiError(f"The day {day} is outside the years {YEARS[0]} to {YEARS[-1]}.")
        gate, starts = markets.gate(market, day), markets.periods(market, day)
        if not (before := bisect_left(self._issues, gate)):
            raise NotCoveredError(f"{self._asset} has no issue before the gate of {format_time(gate)}. Backfill one.")
        issue = issue or self._issues[before - 1]
        rows, persistence = self._rows(issue)
        hours = self._overlaps(starts, rows["valid_end"], rows["valid_end"].iloc[0] - rows["valid_start"].iloc[0])
        if not np.allclose(hours.sum(axis=1), market.period / timedelta(hours=1)):
            needed = (starts[-1] + market.period - issue) / timedelta(hours=1)
            raise NotCoveredError(
                f"The issue of {format_time(issue)} ends before the delivery day {day} does, {needed:g} h after it. "
                "Wait for a later issue before the gate, or lengthen forecast.horizon."
            )
        costs = costs_to_bid_on(market, self._prices, starts, gate, is_open=gate > datetime.now(UTC))
        level = best_level(*costs[COSTS].to_numpy().T)
        worst = np.where(hours > 0, rows["status"].map(STATUSES.index).to_numpy(), len(STATUSES)).min(axis=1)
        local = starts.tz_convert(market.timezone)
        columns = {
            "asset": self._asset,
            "market": self._name,
            "issue_time": issue,
            "start": starts,
            "end": starts + market.period,
            "local_start": [time.isoformat(timespec="minutes") for time in local],
            "bid_mwh": self._energy_mwh(rows, hours, level),
            "mean_mwh": hours @ rows["mean"].to_numpy(float),
            "persistence_mwh": hours @ persistence,
            "quantile": level,
            **{name: costs[name].to_numpy() for name in costs},
            "status": np.array(STATUSES)[worst],
        }
        return pd.DataFrame(columns)

    def backtest(self, start: datetime | None, end: datetime | None) -> pd.DataFrame:
        """Return what three ways to bid were charged, over the days whose gates follow the issues of a period."""
        first, last = max(start or self._issues[0], self._issues[0]), min(end or self._issues[-1], self._issues[-1])
        days, parts = pd.date_range(*(markets.first_open_day(self._market, time) for time in (first, last))).date, []
        step = self._project.forecast.step
        real = real_power_mw(
            self._project, self._store, self._asset, first, last + timedelta(days=self._market.day + 3)
        )
        for day in days:
            with suppress(NotCoveredError):
                bids = self.bids(day)
                ends = pd.date_range(
                    bids["start"].iloc[0].floor(step), bids["end"].iloc[-1] + step, freq=step
                ).to_series()
                hours, power = (
                    self._overlaps(pd.DatetimeIndex(bids["start"]), ends, step),
                    real.reindex(ends).to_numpy(),
                )
                charged = charged_costs(self._market, self._prices, pd.DatetimeIndex(bids["start"]))
                settled_bids = bids.assign(
                    real_mwh=hours @ np.nan_to_num(power),
                    bid_on=bids["prices_from"],
                    **{name: charged[name].to_numpy() for name in charged},
                )
                parts.append(settled_bids[hours @ np.isnan(power) == 0])
        if not parts:
            self.bids(days[-1] if len(days) else None)
        if not parts or (rows := pd.concat(parts)).empty:
            raise MeltemiError(f"No period that could be bid for has measurements of {self._asset} yet.")
        settled = [rows[name].to_numpy(float) for name in ("real_mwh", *COSTS)]
        costs = np.array(
            [imbalance_cost(rows[column].to_numpy(float), *settled).sum() for column in _STRATEGIES.values()]
        )
        return pd.DataFrame(
            {
                "strategy": list(_STRATEGIES),
                "imbalance_cost": costs,
                "cost_per_mwh": costs / max(settled[0].sum(), 1e-9),
                "saving_over_persistence": 1 - costs / max(costs[0], 1e-9),
                "saving_over_mean": 1 - costs / max(costs[1], 1e-9),
                "periods": len(rows),
                "assumed_price_share": (rows["prices_from"] == "assumed").mean(),
                "estimated_price_share": (rows["bid_on"] == "estimated").mean(),
            }
        )

    def _energy_mwh(self, rows: pd.DataFrame, hours: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return each period's quantile of energy, from `hours` as [period, lead]."""
        power, energy = margins_of(self._project, self._asset, rows), []
        several = ((hours > 0).sum(axis=1) > 1).any()
        correlation = self._lead_correlation(rows) if several else np.eye(len(rows))
        for shared, level in zip(hours, levels, strict=True):
            leads = np.flatnonzero(shared)
            parts = [Margins(power.levels, power.quantiles[[lead]]) for lead in leads]
            energy.append(quantile_of_sum(parts, shared[leads], correlation[np.ix_(leads, leads)], level))
        return np.concatenate(energy)

    def _lead_correlation(self, rows: pd.DataFrame) -> np.ndarray:
        week, leads_h = week_start(rows["issue_time"].iloc[0]), rows["lead_hours"].to_numpy()
        if (key := (week, len(leads_h))) not in self._over_leads:
            found = known_dependence(self._project, self._store, [self._asset], leads_h, week)
            self._over_leads = {key: found.over_leads}
        return self._over_leads[key]

    def _rows(self, issue: datetime) -> tuple[pd.DataFrame, np.ndarray]:
        if self._month[0] != f"{issue:%Y-%m}":
            month = [time for time in self._issues if (time.year, time.month) == (issue.year, issue.month)] or [issue]
            rows = self._store.forecasts(self._asset).read(month[0], month[-1], [PUBLISHED_MODEL, "persistence"])
            self._month = f"{issue:%Y-%m}", rows
        rows = self._month[1][self._month[1]["issue_time"] == issue]
        if rows.empty:
            raise NotCoveredError(f"{self._asset} has no issue of {format_time(issue)}.")
        return rows[rows["model"] == PUBLISHED_MODEL], rows[rows["model"] == "persistence"]["mean"].to_numpy(float)

    def _overlaps(self, starts: pd.DatetimeIndex, ends: pd.Series, step: timedelta) -> np.ndarray:
        seconds = starts.as_unit("s").asi8, pd.DatetimeIndex(ends).as_unit("s").asi8
        return overlaps_h(seconds[0], int(self._market.period.total_seconds()), seconds[1], int(step.total_seconds()))
