"""The loop of `meltemi serve`: it starts the flows on the schedule and on new weather runs, one at a time.

It keeps its own clock, not Prefect's, so that forecasts go out while Prefect's server is down.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from prefect import Flow
from threadpoolctl import threadpool_limits

from data_contracts.project import Project
from data_contracts.project.forecast import floor_time
from data_contracts.times import format_time
from flows.run import announce, catch_up, run
from tasks.operations import schedule
from tasks.operations.alarm import Alarm
from tasks.operations.arrivals import Arrivals, unpublished_runs
from tasks.operations.journal import journal, read_journal
from tasks.operations.webhook import call_webhook
from tasks.runtime.faults import in_words
from tasks.runtime.orchestration import Orchestrator
from tasks.runtime.progress import Progress
from tasks.runtime.session import PATIENCE_S, Session
from tasks.runtime.workers import Workers
from tasks.steps import alarms, intake, quality
from tasks.store import Store, StoreBusyError
from tasks.summary import Summary

RETRY_AFTER = (timedelta(minutes=1), timedelta(minutes=5), timedelta(minutes=15))
# Feeds are asked so often. A run whose `delay` has passed is noticed as often.
WEATHER_EVERY = timedelta(seconds=30)
WATCH_EVERY = timedelta(minutes=5)
_LOOK_EVERY_S = 2
_LONG_AGO = datetime.min.replace(tzinfo=UTC)


@dataclass
class _Attempts:
    """At one piece of work. After the last of `RETRY_AFTER` it is left until something new is asked for."""

    work: object = None
    failures: int = 0
    next_at: datetime = _LONG_AGO

    def is_due(self, work: object, now: datetime) -> bool:
        return work != self.work or (0 < self.failures <= len(RETRY_AFTER) and now >= self.next_at)

    def note(self, work: object, succeeded: bool, now: datetime) -> None:
        self.failures = 0 if succeeded else self.failures + 1 if work == self.work else 1
        self.work, self.next_at = work, now + RETRY_AFTER[min(self.failures, len(RETRY_AFTER)) - 1]


@dataclass
class Service:
    project: Project
    store: Store
    workers: Workers
    prefect: Orchestrator
    progress: Progress
    tell: Callable[[Summary], None]
    deployment: str | None = None
    clock: Callable[[], datetime] = lambda: datetime.now(UTC)
    _scheduled: _Attempts = field(default_factory=_Attempts)
    _triggered: _Attempts = field(default_factory=_Attempts)

    def __post_init__(self) -> None:
        self._caught_up_to = read_journal(self.store).caught_up_to
        self._weather_at = self._watched_at = _LONG_AGO
        self.change_project(self.project)

    def change_project(self, project: Project) -> None:
        self.project = project
        self._weather = Arrivals(project.folder, (source.path for source in project.nwp.values() if source.path))

    def turn(self) -> None:
        """Do whatever is due. No fault ends the service."""
        for duty in (self._keep_schedule, self._follow_weather, self._watch):
            try:
                duty()
            except Exception as error:
                self.progress.warn(in_words(error))

    def _keep_schedule(self) -> None:
        now = self.clock()
        times = schedule.due_times(self.project, self._caught_up_to, now)
        if not times or not self._scheduled.is_due(times[-1], now):
            return
        late = [time for time in times if schedule.is_late(self.project, time, now)]
        # The late ones go first: a live issue would count all that came meanwhile as arriving only now.
        results = [self._start(catch_up, start=format_time(late[0]), end=format_time(late[-1]))] if late else []
        results += [self._start(run, at=format_time(time)) for time in times[len(late) :]]
        self._scheduled.note(times[-1], all(results), self.clock())
        # One asset that keeps failing is given up on. If nothing at all went out, the next issue brings these too.
        if all(results) or (self._scheduled.failures > len(RETRY_AFTER) and self._is_out(times[-1])):
            self._caught_up_to = times[-1]
            with self._session(urgent=True), journal(self.store) as entries:
                entries.caught_up_to = times[-1]

    def _follow_weather(self) -> None:
        self._weather.look(time.monotonic())
        arrived, now = self._weather.waiting, self.clock()
        if not self.project.nwp or not (arrived or now - self._weather_at >= WEATHER_EVERY):
            return
        self._weather_at = now
        self._weather.mark_taken()
        if sources := [name for name, source in self.project.nwp.items() if arrived or source.feed]:
            with self._session(urgent=True) as session:
                findings = intake.weather(session, self._arrival_time(), sources=sources)
                quality.note(session, findings, sources, None)
        entries = read_journal(self.store)
        free = schedule.next_free_time(self.project, self.clock(), entries.last_live_issue)
        runs = unpublished_runs(self.project, self.store, entries, free) if free else {}
        if free and runs and self._triggered.is_due(runs, self.clock()):
            self._triggered.note(runs, self._start(run, at=format_time(free)), self.clock())

    def _watch(self) -> None:
        """Between issues: take in measurements, so that a silent input is noticed and the dashboard is fresh."""
        now = self.clock()
        if now - self._watched_at < WATCH_EVERY:
            return
        self._watched_at = now
        with suppress(StoreBusyError), self._session(urgent=False) as session:
            findings = intake.measurements(session, self._arrival_time())
            quality.note(session, findings, (), now)
            if alarms.have_changed(session, now):
                self.prefect.run(announce, self._places())

    def _start(self, flow: "Flow[..., Summary]", **parameters: Any) -> bool:
        began = False
        try:
            with self._session(urgent=True):
                began = True
                self.tell(self.prefect.run(flow, self._places() | parameters, self.deployment))
        except Exception as error:
            self.progress.warn(f"{flow.name} failed. {in_words(error)}")
            if not began and (
                trouble := call_webhook(self.project, self.store, [Alarm("run_failed", "run", in_words(error))])
            ):
                self.progress.warn(trouble)
            return False
        return True

    @contextmanager
    def _session(self, urgent: bool) -> Iterator[Session]:
        due, looked_s = schedule.latest_due(self.project, self.clock()), time.monotonic()

        def issue_due() -> bool:
            nonlocal looked_s
            if time.monotonic() - looked_s >= _LOOK_EVERY_S:
                looked_s = time.monotonic()
                self._weather.look(looked_s)
            return self._weather.waiting or schedule.latest_due(self.project, self.clock()) > due

        session = Session(self.project, self.store, self.workers, self.progress, issue_due)
        with session.holding(PATIENCE_S if urgent else 0, urgent), threadpool_limits(1):
            yield session

    def _arrival_time(self) -> datetime:
        """Now, or the time of an issue that waits out its grace: what comes meanwhile is what it waits for."""
        now = self.clock()
        scheduled = floor_time(now, self.project.forecast.every)
        is_waiting = scheduled > (self._caught_up_to or _LONG_AGO) and not schedule.is_late(
            self.project, scheduled, now
        )
        return scheduled if is_waiting else now

    def _is_out(self, time: datetime) -> bool:
        return any(self.store.forecasts(asset).issue_times(time, time) for asset in self.project.assets)

    def _places(self) -> dict[str, str]:
        return {"project": str(self.project.folder), "store": str(self.store.root)}
