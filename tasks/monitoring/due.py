"""Which issues are due, by the schedule and by the weather runs that no issue has had yet."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from data_contracts.errors import DamagedFileError
from data_contracts.project import Project
from data_contracts.project.forecast import floor_time
from tasks.monitoring.health import latest_runs
from tasks.monitoring.run_state import RunState, read_run_state, run_state
from tasks.runtime import schedule
from tasks.runtime.pause import read_pause
from tasks.runtime.schedule import Request
from tasks.store import Store

_LONG_AGO = datetime.min.replace(tzinfo=UTC)
# Prefect's own retries of a failed run come sooner than this.
_AFTER_FAILURE = timedelta(minutes=10)


def request_at(
    project: Project, store: Store, at: datetime | None, now: datetime, planned: datetime | None, overwrite: bool
) -> Request:
    """Return the request for one issue: that of `at`, or else of the time that Prefect `planned`, or of `now`."""
    last_live = read_run_state(store).last_live_issue
    time = schedule.issue_time(project, at, now if at else planned or now, last_live)
    if schedule.is_present(project, time, now):
        # Whatever is there when an issue is made belongs to it, also if the clock is a little past its time.
        return Request([time], overwrite=overwrite, clock=now, arrived_at=min(time, now))
    is_newest, notes = last_live is None or time >= last_live, ("late",) * bool(planned and not at)
    return Request([time], overwrite=overwrite, clock=time if is_newest else None, notes=notes)


def requests(project: Project, store: Store, now: datetime, planned: datetime | None = None) -> list[Request]:
    """Return what to publish now. A run that the schedule `planned` covers its own issue, however late it is."""
    state = read_run_state(store)
    times = _owed(project, store, state, now)
    if planned and state.caught_up_to is None:
        times = sorted({schedule.latest_due(project, planned), *times})
    if not times and (extra := _extra_time(project, store, state, now)):
        return [Request([extra], clock=now, arrived_at=now)]
    late = [time for time in times if schedule.is_late(project, time, now)]
    # The late ones go first: a live issue would count all that came meanwhile as arriving only now.
    missed = [Request(late, clock=now, notes=("late",))] if late else []
    return missed + [Request([time], clock=now, arrived_at=min(time, now)) for time in times[len(late) :]]


def ingest_request(project: Project, store: Store, now: datetime) -> Request:
    """Return the request for an ingest between issues, which must not hide data from an issue that is still owed."""
    state = read_run_state(store)
    if any(schedule.is_late(project, time, now) for time in _owed(project, store, state, now)):
        return Request([], clock=now)
    # An issue that waits out its grace is waiting for just this data.
    scheduled = floor_time(now, project.forecast.every)
    waits = scheduled > (state.caught_up_to or _LONG_AGO) and not schedule.is_late(project, scheduled, now)
    return Request([], clock=now, arrived_at=scheduled if waits else now)


def is_waiting(project: Project, store: Store, now: datetime) -> bool:
    """Tell whether a weather run, or a scheduled issue that no run is about to take, waits for an issue."""
    state = read_run_state(store)
    if _failed_lately(state, now):
        return False
    owed = _owed(project, store, state, now)
    return (
        overdue_by(project, store, now) > timedelta(minutes=1)
        if owed
        else bool(_extra_time(project, store, state, now))
    )


def overdue_by(project: Project, store: Store, now: datetime) -> timedelta:
    """Return how long the oldest scheduled issue has been waiting with no run at it; negative if none is."""
    state = read_run_state(store)
    owed = [] if _failed_lately(state, now) else _owed(project, store, state, now)
    return now - owed[0] - project.operations.grace if owed else timedelta.min


def note_published(project: Project, store: Store, times: Sequence[datetime], on_schedule: bool) -> None:
    """Keep what live issues have had, so that only a later time or a newer weather run calls for another."""
    time = times[-1]
    # One asset that keeps failing is given up on. If nothing at all went out, the issue stays due.
    if not any(_is_out(store, asset, time) for asset in project.assets):
        return
    with run_state(store) as state:
        state.last_live_issue = max(time, state.last_live_issue or time)
        state.newest_runs |= _unpublished_runs(project, store, state, time)
        if on_schedule and schedule.is_scheduled(project, time):
            state.caught_up_to = max(time, state.caught_up_to or time)


def call_for_issue(store: Store) -> None:
    """Have the newest weather runs published again at the next free time, since the models have changed."""
    with run_state(store) as state:
        state.newest_runs = {}


def _owed(project: Project, store: Store, state: RunState, now: datetime) -> list[datetime]:
    """Issues that a pause left out are not made up for, but for the latest."""
    pause = read_pause(store)
    if pause.since:
        return []
    times = schedule.due_times(project, state.caught_up_to, now)
    first = schedule.latest_due(project, pause.resumed_at) if pause.resumed_at else _LONG_AGO
    return [time for time in times if time >= first]


def _extra_time(project: Project, store: Store, state: RunState, now: datetime) -> datetime | None:
    time = schedule.next_free_time(project, now, state.last_live_issue)
    return time if time and _unpublished_runs(project, store, state, time) else None


def _unpublished_runs(project: Project, store: Store, state: RunState, time: datetime) -> dict[str, datetime]:
    """Return by source the newest run that an issue at `time` can use, if no live issue has had it."""
    found = {}
    for source in project.nwp:
        with suppress(DamagedFileError):
            for run in latest_runs(project, store, source, time)[-1:]:
                if run > state.newest_runs.get(source, _LONG_AGO):
                    found[source] = run
    return found


def _failed_lately(state: RunState, now: datetime) -> bool:
    return bool(state.last_run and state.last_run.failed and now - state.last_run.finished_at < _AFTER_FAILURE)


def _is_out(store: Store, asset: str, time: datetime) -> bool:
    with suppress(DamagedFileError):
        return bool(store.forecasts(asset).issue_times(time, time))
    return False
