"""The history behind a new project: which assets lack its weather, and how far `meltemi-history` has come with it.

The record is the store's `operations/history.json`. Live runs begin it, and from then on only that flow writes it.
"""

import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from data_contracts.errors import DamagedFileError
from data_contracts.project import Project
from data_contracts.project.forecast import floor_time
from data_contracts.times import format_time
from tasks.monitoring.run_state import read_run_state
from tasks.nwp.feeds.catalog import first_run
from tasks.runtime.locks import is_fetching_history, is_served
from tasks.runtime.pause import read_pause
from tasks.runtime.progress import Progress
from tasks.store import Store
from tasks.store.files import read_record, write_json

Step = Literal["fetching", "training", "done"]

_DAY = timedelta(days=1)
# Less history than this is not worth a flow run, and so much may lack at the start of one that counts as there.
_LEAST = timedelta(days=3)
# The weather is fetched in periods of this length, each of which moves the progress on.
_PERIOD = timedelta(days=14)
_FIRST_PAUSE, _LONGEST_PAUSE = timedelta(minutes=1), timedelta(hours=1)
# The time left follows the latest pieces, since those that an earlier try has done take no time.
_PIECES_TIMED = 20


class HistoryRecord(BaseModel):
    # By asset, its first issue; and the last issue of all.
    starts: dict[str, datetime]
    end: datetime
    # A digest of the sites and sources for which that was planned.
    settings: str
    # By asset, the first issue of earlier histories. What an archive lacked then is not asked for again.
    earlier: dict[str, datetime] = {}
    step: Step = "fetching"
    done: int = 0
    total: int = 0
    expected_at: datetime | None = None
    # After a try that stopped short: why, how many have done so in a row, and when the next one is.
    cause: str | None = None
    stops: int = 0
    retry_at: datetime | None = None

    @property
    def start(self) -> datetime:
        return min(self.starts.values())

    def periods(self) -> list[tuple[datetime, datetime]]:
        """Return the spans of issue times for which to fetch weather. Assets begin a day after their measurements."""
        first = self.start - _DAY
        firsts = [first + count * _PERIOD for count in range((self.end - first) // _PERIOD + 1)]
        return [(each, min(each + _PERIOD, self.end)) for each in firsts]

    def backfills(self, project: Project) -> list[tuple[list[datetime], list[str]]]:
        """Return issue times and their assets, in order of time. Each asset joins at its own start."""
        starts = {asset: start for asset, start in self.starts.items() if asset in project.assets}
        edges = sorted(set(starts.values()))
        ends = [min(edge - project.forecast.step, self.end) for edge in edges[1:]] + [self.end]
        return [
            (times, [asset for asset, start in starts.items() if start <= first])
            for first, last in zip(edges, ends, strict=False)
            if (times := project.forecast.scheduled(first, last))
        ]

    def save(self, store: Store) -> None:
        write_json(_path(store), self.model_dump(mode="json"))


@dataclass(frozen=True)
class HistoryHealth:
    """How far the history is. `done` and `total` count days of weather while fetching, and then forecasts."""

    step: Step
    start: datetime
    end: datetime
    done: int
    total: int
    at_work: bool
    seconds_left: int | None
    message: str


def read_history(store: Store) -> HistoryRecord | None:
    """Return the record. A damaged one counts as none, and the next run plans what is still missing."""
    with suppress(ValidationError):
        return HistoryRecord.model_validate(read_record(_path(store), None))
    return None


def note_missing(project: Project, store: Store, now: datetime) -> bool:
    """Plan any history that is missing, and tell whether the flow is due. The caller holds the writer's lock."""
    if is_fetching_history(store):
        return False
    record = read_history(store)
    with suppress(DamagedFileError):
        if (planned := plan_history(project, store, record)) != record:
            planned.save(store) if planned else _path(store).unlink()
    return is_due(store, now)


def plan_history(project: Project, store: Store, record: HistoryRecord | None) -> HistoryRecord | None:
    """Return the record as the project and the store now call for it."""
    state, archive = read_run_state(store), _archive_start(project)
    if archive is None or state.last_live_issue is None:
        return None
    from tasks.nwp.request import digest, project_sites

    settings = digest(project_sites(project), sorted((name, source.model) for name, source in project.nwp.items()))
    unfinished = record if record and record.step != "done" else None
    earlier = {}
    if record and record.settings == settings:
        earlier = record.earlier if unfinished else record.earlier | record.starts
    # Later issues are the schedule's, which also delivers them.
    last_live = floor_time(state.caught_up_to or state.last_live_issue, project.forecast.every)
    end = unfinished.end if unfinished else last_live - project.forecast.every
    starts = {
        asset: start
        for asset, start in _first_issues(project, store, archive).items()
        if start + _LEAST <= min(end, earlier.get(asset, end))
        # Weather comes oldest first, so that of an unfinished history looks as if it were there.
        and ((unfinished and asset in unfinished.starts) or _lacks_weather(project, store, asset, start))
    }
    if not starts:
        return None if unfinished else record
    for whole in project.assets:
        if (start := _start_of_whole(project, whole, starts)) is not None:
            starts[whole] = start
    if unfinished and (unfinished.starts, unfinished.settings) == (starts, settings):
        return unfinished
    return HistoryRecord(starts=starts, end=end, settings=settings, earlier=earlier)


def is_due(store: Store, now: datetime) -> bool:
    """Tell from the record alone whether the flow should start."""
    record = read_history(store)
    if record is None or record.step == "done" or now < (record.retry_at or now):
        return False
    return not read_pause(store).since and not is_fetching_history(store)


def download_size(project: Project, store: Store, record: HistoryRecord, now: datetime) -> str:
    """Return in words what all of the history's weather takes to download."""
    from tasks.nwp.feeds.feed import CYCLE
    from tasks.nwp.feeds.open_meteo import OpenMeteoFeed
    from tasks.nwp.request import WeatherRequest, project_sites

    first, sizes = record.start - _DAY, []
    runs = [first + count * CYCLE for count in range((record.end - first) // CYCLE + 1)]
    for name, source in project.nwp.items():
        if source.feed:
            request, folder = WeatherRequest(project_sites(project), source), store.folder("downloads", name)
            feed = OpenMeteoFeed(request, project.forecast.horizon, folder, now, Progress().say)
            sizes.append(feed.size([run for run in runs if feed.may_have(run)]))
    requests, megabytes = sum(size.requests for size in sizes), sum(size.bytes for size in sizes) / 1e6
    return f"about {requests:,} requests and {megabytes:,.1f} MB in all. {sizes[0].remark}".rstrip()


def note_stop(store: Store, record: HistoryRecord, cause: str, now: datetime) -> None:
    """Keep why a try stopped short. The pause before the next one doubles each time."""
    pause = min(_FIRST_PAUSE * 2 ** min(record.stops, 10), _LONGEST_PAUSE)
    record.cause, record.stops, record.retry_at, record.expected_at = cause, record.stops + 1, now + pause, None
    record.save(store)


def history_health(store: Store, now: datetime) -> HistoryHealth | None:
    """Return how far the history is, or None if none is under way."""
    if (record := read_history(store)) is None or record.step == "done":
        return None
    at_work, left_s = is_fetching_history(store), None
    what, unit = "Step 1 of 2, fetching past weather", "days"
    if record.step == "training":
        what, unit = "Step 2 of 2, training and scoring", "forecasts"
    message = f"{what} from {record.start:%Y-%m-%d} to {record.end:%Y-%m-%d}"
    message += f": {record.done:,} of {record.total:,} {unit}" * bool(record.total)
    if at_work and record.expected_at:
        left_s = max(round((record.expected_at - now).total_seconds()), 0)
        message += f", {_in_words(left_s)} left in this step."
    elif at_work:
        message += "."
    elif record.retry_at and record.retry_at > now:
        message += f". The next try is at {format_time(record.retry_at)}. {record.cause}"
    elif read_pause(store).since:
        message += ". It goes on when publishing is resumed."
    else:
        message += ". It is about to start." if is_served(store) else ". It goes on under `meltemi serve`."
    return HistoryHealth(record.step, record.start, record.end, record.done, record.total, at_work, left_s, message)


class RecordedProgress(Progress):
    """Keeps the progress of one step in the record, and passes warnings on to `shown`."""

    def __init__(self, store: Store, record: HistoryRecord, step: Step, total: int, shown: Progress) -> None:
        self._store, self._record, self._shown = store, record, shown
        self._marks = deque([(time.monotonic(), 0)], _PIECES_TIMED + 1)
        self._counting = threading.Lock()
        self._furthest = record.done if record.step == step else 0
        record.step, record.done, record.total = step, 0, total
        record.cause = record.retry_at = record.expected_at = None
        record.save(store)

    def skip(self, issues: int) -> None:
        self._record.done += issues
        self._marks = deque([(time.monotonic(), self._record.done)], _PIECES_TIMED + 1)
        self._record.save(self._store)

    def advance(self, issues: int, cost_s: float) -> None:
        # Batches of farms and of loads are published side by side.
        with self._counting:
            self._advance(issues)

    def warn(self, text: str) -> None:
        self._shown.warn(text)

    def _advance(self, issues: int) -> None:
        record = self._record
        record.done = min(record.done + issues, record.total)
        self._marks.append((time.monotonic(), record.done))
        (since_s, done_then), (now_s, _) = self._marks[0], self._marks[-1]
        if record.done > done_then:
            left_s = (now_s - since_s) * (record.total - record.done) / (record.done - done_then)
            record.expected_at = datetime.now(UTC) + timedelta(seconds=left_s)
        if record.step == "fetching" and record.done > self._furthest:
            record.stops = 0
        record.save(self._store)


def _archive_start(project: Project) -> datetime | None:
    """Return the first issue that an archive of points serves. A feed of whole fields is too large to fetch unasked."""
    feeds = [source for source in project.nwp.values() if source.feed]
    if any(source.feed != "open-meteo" for source in feeds):
        return None
    return min((first + source.delay for source in feeds if (first := first_run(source))), default=None)


def _first_issues(project: Project, store: Store, archive: datetime) -> dict[str, datetime]:
    """Return the first issue of each farm and load. One without a meter begins with the earliest of the others."""
    starts = {}
    for name, asset in project.assets.items():
        meter = getattr(asset, "scada", None)
        if meter and (span := store.measurements(name).span()) and span[1] > archive + _LEAST:
            starts[name] = floor_time(max(span[0] + meter.delay, archive), _DAY) + 2 * _DAY
    unmetered = [name for name, farm in project.plants.items() if starts and not farm.scada]
    starts |= {name: min(starts.values()) for name in unmetered}
    return {name: start for name, start in starts.items() if not project.parts(name)}


def _lacks_weather(project: Project, store: Store, asset: str, start: datetime) -> bool:
    """Tell whether no source reaches back to `start`. A load without a site of its own goes by the farms'."""
    from tasks.nwp.request import project_sites

    placed = [site.name for site in project_sites(project) if site.position]
    own = getattr(project.asset(asset), "site", None) or asset
    sites = [own] if own in placed else [] if asset in project.plants else placed
    spans = (store.weather(source, site).span() for source in project.nwp for site in sites)
    return bool(sites) and not any(span and span[0] <= start + _LEAST for span in spans)


def _start_of_whole(project: Project, asset: str, starts: dict[str, datetime]) -> datetime | None:
    """A region or a system joins once all its parts have."""
    if not (parts := project.parts(asset)):
        return starts.get(asset)
    found = [start for part in parts if (start := _start_of_whole(project, part, starts))]
    return max(found) if len(found) == len(parts) else None


def _in_words(seconds: int) -> str:
    if seconds < 60:
        return "under a minute"
    return f"about {seconds / 60:.0f} min" if seconds < 2 * 3600 else f"about {seconds / 3600:.0f} h"


def _path(store: Store) -> Path:
    return store.folder("operations") / "history.json"
