"""One issue, from the inputs to its delivery."""

from datetime import UTC, datetime

from prefect import flow

from data_contracts.times import parse_time
from tasks.operations.schedule import is_present, issue_time
from tasks.runtime.session import session_of
from tasks.steps import intake, issues
from tasks.summary import Summary


@flow(name="meltemi-run", flow_run_name="run {at}", persist_result=False)
def run(project: str = ".", at: str | None = None, overwrite: bool = False, store: str | None = None) -> Summary:
    """Take in new data and publish the issue of `at`, by default the present one."""
    with session_of(project, store, urgent=True) as session:
        now = datetime.now(UTC)
        time = issue_time(session.project, parse_time(at) if at else None, now)
        arrived_at = min(time, now) if is_present(session.project, time, now) else None
        intake.weather(session, arrived_at, span=None if arrived_at else (time, time))
        intake.measurements(session, arrived_at)
        summary = issues.publish(session, [time], overwrite=overwrite)
        session.raise_failures()
        return summary
