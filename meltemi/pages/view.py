"""What a page is about, and the data that its sections share. A view lives for one page."""

import os
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from threading import Lock
from time import monotonic
from typing import Any, TypeVar
from urllib.parse import quote, urlencode

import pandas as pd
from cachetools import LRUCache

from data_contracts.flags import Flag
from data_contracts.project import Project
from data_contracts.times import format_time
from meltemi.pages.blocks import Link
from tasks.monitoring.health import Health, health
from tasks.outputs.evaluation import Evaluation, Scoring, published_scores
from tasks.outputs.export.selection import chosen_assets
from tasks.outputs.measured import Flagged, measured, meters
from tasks.store import Store
from tasks.store.paths import in_bucket

Result = TypeVar("Result")
# How far back the charts of earlier issues go.
RECENT = timedelta(days=14)
DEFAULT_DAYS = 30
_HEALTH_KEPT_S = 5


class ViewCache:
    """Keeps the results that pages share, each until its version changes."""

    def __init__(self, size: int = 4000) -> None:
        self._kept: LRUCache[Hashable, tuple[Hashable, Any]] = LRUCache(size)
        self._lock = Lock()

    def get(self, key: Hashable, version: Hashable, work: Callable[[], Result]) -> Result:
        with self._lock:
            kept = self._kept.get(key)
        if kept is None or kept[0] != version:
            kept = version, work()
            with self._lock:
                self._kept[key] = kept
        result: Result = kept[1]
        return result


def files_version(folders: Iterable[Path]) -> int:
    """Return a number that changes when a file in one of the folders is written.

    The store only ever renames a new file into place.
    """
    stamps: list[object] = []
    for folder in folders:
        if in_bucket(folder):
            stamps.append(frozenset((path.name, path.stat()) for path in folder.glob("*.parquet")))
            continue
        # The inodes tell apart two writes within one tick of the folder's clock, and cost no call for each file.
        with suppress(FileNotFoundError), os.scandir(folder) as entries:
            stamps += [folder.stat().st_mtime_ns, frozenset((entry.name, entry.inode()) for entry in entries)]
    return hash(tuple(stamps))


@dataclass(frozen=True)
class DashboardOptions:
    """What only the dashboard has."""

    base: str = ""
    prefect_ui_url: str | None = None
    # Scores and data quality cover this many days, up to the latest issue.
    days: int = DEFAULT_DAYS
    issue: datetime | None = None


@dataclass(frozen=True)
class PageView:
    project: Project
    store: Store
    start: datetime | None = None
    end: datetime | None = None
    flagged: Flagged = "out"
    chosen: tuple[str, ...] = ()
    live: DashboardOptions | None = None
    cache: ViewCache = field(default_factory=ViewCache)

    @cached_property
    def assets(self) -> list["AssetView"]:
        wanted = chosen_assets(self.project, self.store, self.chosen) if self.chosen else self.project.assets
        return [self.asset(name) for name in wanted]

    @cached_property
    def now(self) -> datetime:
        return datetime.now(UTC)

    @cached_property
    def health(self) -> Health:
        return self.cache.get("health", monotonic() // _HEALTH_KEPT_S, lambda: health(self.project, self.store))

    def periods(self) -> list[Link]:
        """Return, on the dashboard, links to this page with other spans of days."""
        if not (live := self.live):
            return []
        issue = f"&issue={format_time(live.issue)}" if live.issue else ""
        return [Link(f"{days} days", f"?days={days}{issue}", days == live.days) for days in (7, DEFAULT_DAYS, 90, 365)]

    def asset(self, name: str) -> "AssetView":
        return AssetView(self, name, self.project.asset(name).kind, self.project.capacity_mw(name))


@dataclass(frozen=True)
class AssetView:
    page: PageView
    name: str
    kind: str
    capacity_mw: float | None

    @property
    def anchor(self) -> str:
        return f"asset-{quote(self.name)}"

    def href(self, **query: object) -> str:
        """Return the address of the asset's page on the dashboard, or of its chapter in the report."""
        if not (live := self.page.live):
            return f"#{self.anchor}"
        query = ({} if live.days == DEFAULT_DAYS else {"days": live.days}) | query
        return f"{live.base}/assets/{quote(self.name)}" + (f"?{urlencode(query, safe=':')}" if query else "")

    def api_href(self, route: str) -> str | None:
        """Return the address of one of the asset's routes, for the issue on show. The report has none."""
        if not (live := self.page.live):
            return None
        query = f"?issue={format_time(self.issue_time)}" if self.issue_time else ""
        return f"{live.base}/api/v1/assets/{quote(self.name)}/{route}{query}"

    @property
    def link(self) -> Link:
        return Link(self.name, self.href())

    def cached(self, key: Hashable, work: Callable[[], Result], depends_on: Hashable = None) -> Result:
        """Return the result of `work`, kept until the asset's forecasts, its measurements or `depends_on` change."""
        page = self.page
        return page.cache.get((self.name, key, page.live and page.live.days), (self._version, depends_on), work)

    @cached_property
    def latest_issue(self) -> datetime | None:
        forecasts, page = self.page.store.forecasts(self.name), self.page
        if page.start or page.end:
            return max(forecasts.issue_times(page.start, page.end), default=None)
        return self.cached("latest issue", forecasts.latest_issue)

    @property
    def issue_time(self) -> datetime | None:
        """Return the issue on show."""
        return (self.page.live and self.page.live.issue) or self.latest_issue

    @property
    def start(self) -> datetime | None:
        """Return the start of the period that scores and data quality cover."""
        if self.page.live and self.latest_issue:
            return self.latest_issue - timedelta(days=self.page.live.days)
        return self.page.start

    @cached_property
    def issue(self) -> pd.DataFrame:
        """Return the published rows of the issue on show; there may be none."""
        time, forecasts = self.issue_time, self.page.store.forecasts(self.name)
        if time is None:
            return pd.DataFrame()
        if time != self.latest_issue:
            return forecasts.read(time, time)
        return self.cached("issue", lambda: forecasts.read(time, time))

    @cached_property
    def recent(self) -> pd.DataFrame:
        """Return the published rows of the `RECENT` issues, up to the one on show."""
        if (time := self.issue_time) is None:
            return pd.DataFrame()
        return self.page.store.forecasts(self.name).read(max(time - RECENT, self.page.start or time - RECENT), time)

    @cached_property
    def evaluation(self) -> Evaluation:
        return self.cached("evaluation", lambda: self._scoring.asset(self.name))

    @cached_property
    def published_scores(self) -> dict[str, float] | None:
        """Return the main scores of the published forecast, at a fraction of the cost of `evaluation`."""
        return self.cached("published scores", lambda: published_scores(self._scoring, self.name))

    @cached_property
    def ahead(self) -> pd.DataFrame:
        """Return `issue` from the interval that is now running, on the dashboard. Once it has run out, all of it."""
        if self.issue.empty or not self.page.live or self.issue_time != self.latest_issue:
            return self.issue
        rows = self.issue[self.issue["valid_end"] > self.page.now]
        return rows if len(rows) else self.issue

    def measured(self, start: datetime | None, end: datetime | None) -> pd.DataFrame:
        """Return the measurements with a row for every interval, so that a line breaks at a gap."""
        rows = measured(self.page.project, self.page.store, self.name, start, end)
        if rows.empty:
            return rows
        return self.on_grid(rows, pd.date_range(rows.index[0], rows.index[-1], freq=self.page.project.forecast.step))

    @staticmethod
    def on_grid(rows: pd.DataFrame, ends: pd.DatetimeIndex) -> pd.DataFrame:
        """Return measurements with a gap at each of `ends` that they lack."""
        return (
            rows.reindex(rows.index.union(ends)).fillna({"flags": int(Flag.GAP), "flagged": False}).astype(rows.dtypes)
        )

    @property
    def _scoring(self) -> Scoring:
        return Scoring(self.page.project, self.page.store, self.start, self.page.end, flagged=self.page.flagged)

    @cached_property
    def _version(self) -> int:
        store = self.page.store
        inputs = (store.measurements(name).folder for name in meters(self.page.project, self.name))
        return files_version([store.forecasts(self.name).folder, *inputs])
