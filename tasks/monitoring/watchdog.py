"""What `serve` does beside Prefect: it notices new files, and stands in while Prefect does not start the flows."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import IO

from data_contracts.project import Project
from tasks.monitoring import due, history
from tasks.monitoring.alarms import Alarm
from tasks.monitoring.new_files import NewFiles
from tasks.monitoring.rebuild import rebuild_health
from tasks.monitoring.run_state import read_run_state
from tasks.monitoring.webhook import call_webhook
from tasks.nwp.ingest import download_feed
from tasks.runtime import deployments
from tasks.runtime.children import Child
from tasks.runtime.client import connected
from tasks.runtime.schedule import INGEST_EVERY, PUBLISHING_TIME
from tasks.runtime.server import START_LIMIT_S, Api, UnreachableError, check_reachable
from tasks.store import Store

_ASK_FEEDS_EVERY_S = 30
# Prefect's scheduler is first given this long, then sent an event, and after `_PATIENCE` passed over.
_HEAD_START, _PATIENCE = timedelta(seconds=30), timedelta(minutes=3)
_TRY_AGAIN_AFTER, _REBUILD_AGAIN_AFTER = timedelta(minutes=1), timedelta(minutes=30)
_LONG_AGO = datetime.min.replace(tzinfo=UTC)


class Watchdog:
    """`environment` and `log` are those of its child processes, which are `flows.serve`."""

    def __init__(
        self,
        store: Store,
        find_api: Callable[[], Api],
        environment: dict[str, str],
        log: IO[bytes],
        warn: Callable[[str], None],
    ) -> None:
        self._store, self._find_api, self._environment, self._log, self._warn = store, find_api, environment, log, warn
        self._children: dict[str, Child] = {}
        self._started_at: dict[str, datetime] = {}
        self._files = NewFiles()
        self._began = datetime.now(UTC)
        self._called_at: datetime | None = None
        self._history_called_at = self._rebuild_started_at = _LONG_AGO
        # The settings for which a rebuild was called. A new `serve` may be of a new version.
        self._rebuilt_for: Project | None = None
        self._has_raised_alarm = self._is_paused = False
        self._untold: Callable[[], None] | None = None

    def start(self) -> Api | None:
        """Start Prefect's runner, and return its server if that can be had."""
        try:
            return self._runner_api()
        except UnreachableError as error:
            self._warn_of(error)
            return None

    def once_reachable(self, tell_prefect: Callable[[], None]) -> None:
        """Call a function now or, if Prefect is down, as soon as it is back."""
        self._untold = tell_prefect

    def check(self, project: Project, now: datetime) -> None:
        """Look once. Call this every few seconds."""
        has_files = self._files.look(project, self._store, time.monotonic())
        overdue, api = due.overdue_by(project, self._store, now), None
        if overdue < timedelta(0):
            self._called_at, self._has_raised_alarm = None, False
        try:
            api = self._runner_api()
            with connected(api, flush=False):
                is_failing = self._leave_to_prefect(project, now, has_files, overdue)
                self._resume_history(project, now)
                self._call_for_rebuild(project)
        except Exception as error:
            self._warn_of(error)
            self._called_at = self._called_at or (now if overdue >= timedelta(0) else None)
            is_failing = has_files or overdue >= timedelta(0) or self._unseen_for(now) > INGEST_EVERY
            if history.is_due(self._store, now):
                # In a process of its own, so that it holds up no issue.
                self._start("history", api)
            elif now - self._rebuild_started_at > _REBUILD_AGAIN_AFTER and rebuild_health(self._store):
                self._rebuild_started_at = now
                self._start("rebuild", api)
        if is_failing and self._start("stand-in", api):
            self._files.mark_seen()
        if self._called_at and now - self._called_at > 2 * PUBLISHING_TIME and not self._has_raised_alarm:
            # No flow can tell of this, if none gets the store.
            alarm = Alarm("forecast_overdue", "schedule", "A scheduled issue is not out. See the log of `serve`.")
            self._has_raised_alarm = call_webhook(project, self._store, [alarm]) is None

    def close(self) -> None:
        for child in self._children.values():
            child.stop()

    def _runner_api(self) -> Api:
        """Return Prefect's server, once a runner is serving the deployments on it."""
        api, runner = self._find_api(), self._children.get("runner")
        if runner and runner.alive:
            return api
        check_reachable(api)
        if not (runner := self._start("runner", api)) or not runner.answer(START_LIMIT_S):
            raise UnreachableError("its runner has stopped")
        return api

    def _warn_of(self, error: Exception) -> None:
        cause = error if isinstance(error, UnreachableError) else type(error).__name__
        self._warn(f"Prefect is out of reach ({cause}). Forecasts go out without it until it is back.")

    def _leave_to_prefect(self, project: Project, now: datetime, has_files: bool, overdue: timedelta) -> bool:
        """Send Prefect its events, and tell whether it answers but starts no flow."""
        name = deployments.served_name(project, self._store)
        if not (deployed := deployments.read_deployment("meltemi-run", name)):
            # The server has come back with another database, or somebody has deleted the deployment.
            self._children["runner"].stop()
            raise UnreachableError("it has lost the deployments")
        if self._untold:
            self._untold()
            self._untold = None
        was_paused, is_paused = self._is_paused, deployments.is_paused(name, self._store, deployed)
        self._is_paused = is_paused
        # A weather run may have come during a pause.
        if has_files or (was_paused and not is_paused):
            deployments.emit(deployments.INPUTS_ARRIVED, name)
            self._files.mark_seen()
        is_overdue = not is_paused and overdue > _HEAD_START
        is_silent = self._unseen_for(now) > 2 * INGEST_EVERY + _PATIENCE
        if is_overdue and self._called_at is None:
            self._called_at = now
            if not deployments.open_runs([deployed.id]):
                deployments.emit(deployments.ISSUE_DUE, name)
        is_late = is_overdue and now - (self._called_at or now) > _PATIENCE
        return (is_late or is_silent) and not deployments.open_runs([deployed.id])

    def _resume_history(self, project: Project, now: datetime) -> None:
        """Call for a history that a restart or a spent quota has stopped, sooner than the next ingest would."""
        if now - self._history_called_at < _HEAD_START or not history.is_due(self._store, now):
            return
        self._history_called_at, name = now, deployments.served_name(project, self._store)
        deployed = deployments.read_deployment("meltemi-history", name)
        if deployed and not deployments.open_runs([deployed.id]):
            deployments.emit(deployments.HISTORY_MISSING, name)

    def _call_for_rebuild(self, project: Project) -> None:
        """After a start or an edit, the state may well be ready before the next issue is due."""
        if project is not self._rebuilt_for:
            self._rebuilt_for = project
            if self._store.published_assets():
                deployments.emit(deployments.REBUILD_DUE, deployments.served_name(project, self._store))

    def _unseen_for(self, now: datetime) -> timedelta:
        return now - max(read_run_state(self._store).inputs_seen_at or _LONG_AGO, self._began)

    def _start(self, role: str, api: Api | None) -> Child | None:
        """Start a child, unless the last one of its role is at work or was started only just now."""
        now, last = datetime.now(UTC), self._children.get(role)
        if last and (last.alive or now - self._started_at[role] < _TRY_AGAIN_AFTER):
            return None
        if last:
            last.stop()
        orders = {"role": role, "api": api and [api.url, api.credential]}
        self._children[role] = Child("flows.serve", orders, self._environment, self._log)
        self._started_at[role] = now
        return self._children[role]


@contextmanager
def download_feeds(project: Callable[[], Project], store: Store) -> Iterator[None]:
    """Keep asking the feeds' hosts for new runs, beside the flows, so that a slow host holds up none of them."""
    done = threading.Event()

    def keep_downloading() -> None:
        while not done.is_set():
            for source in (settings := project()).nwp:
                # The next ingest tells of the host's last fault.
                with suppress(Exception):
                    download_feed(settings, store, source, datetime.now(UTC))
            done.wait(_ASK_FEEDS_EVERY_S)

    threading.Thread(target=keep_downloading, daemon=True).start()
    try:
        yield
    finally:
        done.set()
