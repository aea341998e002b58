"""Live issues, from the inputs to their delivery."""

from collections.abc import Sequence
from datetime import UTC, datetime

from prefect import flow

from data_contracts.times import parse_time
from tasks.operations.journal import read_journal
from tasks.operations.schedule import backfill_times, is_present, issue_time
from tasks.runtime.session import Session, session_of
from tasks.steps import alarms, handover, intake, issues, quality, upkeep
from tasks.summary import Summary


@flow(name="meltemi-run", flow_run_name="run {at}", persist_result=False)
def run(project: str = ".", at: str = "now", overwrite: bool = False, store: str | None = None) -> Summary:
    """Take in new data and publish the issue of `at`: a time like 2011-01-01T00:00Z, or the present step."""
    with session_of(project, store, urgent=True) as session:
        now, last_live = datetime.now(UTC), read_journal(session.store).last_live_issue
        time = issue_time(session.project, None if at == "now" else parse_time(at), now, last_live)
        if is_present(session.project, time, now):
            # Whatever is there when an issue is made belongs to it, also if the clock is a little past its time.
            return _issue(session, "run", [time], now, arrived_at=min(time, now), overwrite=overwrite)
        is_newest = last_live is None or time >= last_live
        return _issue(session, "run", [time], time if is_newest else None, overwrite=overwrite)


@flow(name="meltemi-catch-up", flow_run_name="catch up {start} to {end}", persist_result=False)
def catch_up(start: str, end: str, project: str = ".", store: str | None = None) -> Summary:
    """Publish and deliver scheduled issues that were missed, noted as late."""
    with session_of(project, store, urgent=True) as session:
        now = datetime.now(UTC)
        times = backfill_times(session.project, parse_time(start), parse_time(end), now)
        return _issue(session, "catch up", times, now, notes=("late",))


@flow(name="meltemi-alarms", flow_run_name="alarms changed", persist_result=False)
def announce(project: str = ".", store: str | None = None) -> None:
    """Tell of alarms that came or went between two issues."""
    with session_of(project, store) as session:
        alarms.announce(session, datetime.now(UTC))


def _issue(
    session: Session,
    name: str,
    times: Sequence[datetime],
    clock: datetime | None,
    arrived_at: datetime | None = None,
    overwrite: bool = False,
    notes: tuple[str, ...] = (),
) -> Summary:
    """With no `clock`, the issue lies behind the live ones, and leaves their journal alone."""
    with alarms.watched(session, f"{name} {issues.period(times)}", clock):
        issues.start_workers(session)
        findings = intake.weather(session, arrived_at, span=None if arrived_at else (times[0], times[-1]))
        findings += intake.measurements(session, arrived_at)
        waves = issues.plan(session, times, overwrite=overwrite)
        handover.promise_delivery(session, issues.planned_times(waves))
        statuses = issues.publish(session, waves, overwrite, notes)
        rows = handover.deliver(session, times[-1])
        if clock and statuses:
            quality.judge_issue(session, rows, times[-1])
        quality.show(session)
        if clock:
            quality.note(session, findings, list(session.project.nwp), clock)
            handover.note_issue(session, times[-1])
            upkeep.tidy(session, times[-1])
        if arrived_at:
            upkeep.refit_ahead(session, waves)
    return issues.summary(session, times, (), statuses)
