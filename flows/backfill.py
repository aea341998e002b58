"""Every scheduled issue of a period, each from what was known at its time."""

from datetime import UTC, datetime

from prefect import flow

from data_contracts.times import format_time, parse_time
from tasks.operations.schedule import backfill_times
from tasks.runtime.session import session_of
from tasks.steps import alarms, intake, issues, quality
from tasks.summary import Summary


@flow(name="meltemi-backfill", flow_run_name="backfill {start} to {end}", persist_result=False)
def backfill(
    start: str,
    end: str,
    project: str = ".",
    assets: list[str] | None = None,
    overwrite: bool = False,
    store: str | None = None,
    scheduler: str | None = None,
) -> Summary:
    """Publish every scheduled issue from `start` to `end`, inclusive. Times are written like 2011-01-01T00:00Z."""
    with session_of(project, store, scheduler) as session:
        now = datetime.now(UTC)
        times = backfill_times(session.project, parse_time(start), parse_time(end), now)
        if parse_time(end) >= times[-1] + session.project.forecast.every:
            session.warn(f"The backfill ends at {format_time(times[-1])}, since later issue times have not come yet.")
        with alarms.watched(session, "backfill", clock=None):
            issues.start_workers(session, assets or ())
            intake.weather(session, span=(times[0], times[-1]))
            intake.measurements(session)
            quality.show(session)
            waves = issues.plan(session, times, assets or (), overwrite)
            statuses = issues.publish(session, waves, overwrite, can_wait=True)
        return issues.summary(session, times, assets or (), statuses)
