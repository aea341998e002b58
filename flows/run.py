"""Live issues, from the inputs to their delivery."""

from datetime import UTC, datetime

from prefect import flow

from data_contracts.times import parse_time
from flows import rebuild
from flows.forecast import forecast
from flows.maintenance import maintain
from tasks.monitoring import due, history
from tasks.monitoring.announcements import announce, announcing
from tasks.runtime import deployments
from tasks.runtime.context import open_run
from tasks.runtime.progress import Summary
from tasks.runtime.stages import FLOW, is_last_try, name_run, scheduled_for


@flow(name="meltemi-run", flow_run_name="run {at}", **FLOW)
def run(
    project: str = ".",
    at: str = "now",
    overwrite: bool = False,
    store: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Summary:
    """Ingest new data and publish the issue of `at`: a time like 2011-01-01T00:00Z, or "now".

    With "due" it publishes what the schedule or a new weather run calls for, missed issues first.
    """
    with open_run(project, store, scheduler, workers, is_live=True) as run:
        now, name = datetime.now(UTC), deployments.own_name(run.project, run.store)
        if at == "due":
            is_paused = deployments.is_paused(name, run.store)
            requests = [] if is_paused else due.requests(run.project, run.store, now, scheduled_for())
        else:
            time = None if at == "now" else parse_time(at)
            requests = [due.request_at(run.project, run.store, time, now, scheduled_for(), overwrite)]
        if not requests:
            return run.summary([])
        times, last = [time for request in requests for time in request.times], requests[-1]
        with announcing(run, name_run("run", times), last.clock):
            for request in requests:
                forecast(run, request)
            # What a retry may still mend stays due.
            if last.clock and (is_last_try() or not run.failures()):
                due.note_published(run.project, run.store, times, on_schedule=at == "due")
            if at == "due":
                deployments.emit(deployments.ISSUE_PUBLISHED, name)
                if history.note_missing(run.project, run.store, datetime.now(UTC)):
                    deployments.emit(deployments.HISTORY_MISSING, name)
                if rebuild.is_due(run):
                    deployments.emit(deployments.REBUILD_DUE, name)
            elif last.clock:
                if last.is_live and rebuild.is_due(run):
                    # The alarms must not wait for it.
                    announce(run, last.clock)
                    rebuild.bring_up_to_date(run)
                maintain(run, times[-1], refit=last.arrived_at is not None)
        return run.summary(times)


# As it is deployed. A command has somebody to try again, and must not sit out the pauses.
unattended = run.with_options(retries=4, retry_delay_seconds=300, timeout_seconds=6 * 3600)
