"""Which issue times a command, the clock or a new weather run asks for."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.forecast import floor_time
from data_contracts.project.section import format_duration
from data_contracts.times import format_time

# An issue that is not out this long after its time and the grace is overdue, and is noted as late when it comes.
PUBLISHING_TIME = timedelta(minutes=15)
# The clock of whoever starts a scheduled issue may be so far ahead.
_CLOCK_ERROR = timedelta(minutes=1)
INGEST_EVERY = timedelta(minutes=5)


class Request:
    """The issues that a flow is to publish. A plain class, since Prefect would search and copy a dataclass.

    `clock` is the time at which the inputs' freshness is measured; work on the past has none. With `arrived_at`, new
    data counts as known from then, and not from its `delay`.
    """

    def __init__(
        self,
        times: Sequence[datetime],
        assets: Sequence[str] = (),
        *,
        overwrite: bool = False,
        is_backfill: bool = False,
        clock: datetime | None = None,
        arrived_at: datetime | None = None,
        notes: tuple[str, ...] = (),
    ) -> None:
        self.times, self.assets, self.overwrite, self.is_backfill = times, assets, overwrite, is_backfill
        self.clock, self.arrived_at, self.notes = clock, arrived_at, notes

    @property
    def may_leave(self) -> bool:
        """Whether older inputs are left for a rebuild: so by a live issue, and by an ingest between two."""
        return self.is_live or bool(self.clock and not self.times)

    @property
    def is_live(self) -> bool:
        """Whether somebody waits for these issues: they are of the present, or scheduled ones that were missed."""
        return self.arrived_at is not None or "late" in self.notes


def issue_time(project: Project, at: datetime | None, now: datetime, last_live: datetime | None = None) -> datetime:
    """The time of a `run`. A future one is refused, since it would stand in the way of the real issue."""
    step = project.forecast.step
    if at is None:
        return floor_time(now, step)
    if (before := floor_time(at, step)) != at:
        raise MeltemiError(
            f"{at.isoformat()} is not on the grid of {format_duration(step)} steps. "
            f"Use {format_time(before)} or {format_time(before + step)}."
        )
    if at > (now + _CLOCK_ERROR if is_scheduled(project, at) else max(now, last_live or now) + step):
        raise MeltemiError(f"{format_time(at)} has not come yet; it is {format_time(now)}. Leave out --at for now.")
    return at


def is_present(project: Project, time: datetime, now: datetime) -> bool:
    return now - time < max(project.forecast.step, project.operations.grace + PUBLISHING_TIME)


def backfill_times(project: Project, start: datetime, end: datetime, now: datetime) -> list[datetime]:
    if start > end:
        raise MeltemiError(f"The start, {format_time(start)}, is after the end, {format_time(end)}. Swap them.")
    if start > now:
        raise MeltemiError(f"{format_time(start)} has not come yet; it is {format_time(now)}. Choose an earlier start.")
    if not (times := project.forecast.scheduled(start, min(end, now))):
        raise MeltemiError(
            f"No issue is scheduled from {format_time(start)} to {format_time(min(end, now))}: they come every "
            f"{format_duration(project.forecast.every)} from 00:00 UTC. Widen the period, or use `meltemi run --at`."
        )
    return times


def latest_due(project: Project, now: datetime) -> datetime:
    return floor_time(now - project.operations.grace, project.forecast.every)


def is_late(project: Project, time: datetime, now: datetime) -> bool:
    return now - time > project.operations.grace + PUBLISHING_TIME or time < latest_due(project, now)


def due_times(project: Project, last_done: datetime | None, now: datetime) -> list[datetime]:
    """The scheduled issues since `last_done`, as far back as `catch_up` goes. At first, only the latest."""
    latest = latest_due(project, now)
    first = min(latest, now - project.operations.catch_up) if last_done else latest
    return [time for time in project.forecast.scheduled(first, latest) if last_done is None or time > last_done]


def next_free_time(project: Project, now: datetime, last_live: datetime | None) -> datetime | None:
    """Where a new weather run is published; None if it must wait for the scheduled issue, which is next.

    The time is not in the past, so nothing in the issue comes from after it.
    """
    time = floor_time(max(now, last_live or now), project.forecast.step) + project.forecast.step
    return None if is_scheduled(project, time) else time


def is_scheduled(project: Project, time: datetime) -> bool:
    return floor_time(time, project.forecast.every) == time
