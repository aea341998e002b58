"""Between two issues: new inputs, their alarms, and the call for an extra issue."""

from datetime import UTC, datetime

from prefect import flow

from tasks.ingest import ingest_nwp, ingest_scada
from tasks.monitoring import due, history
from tasks.monitoring.announcements import announce
from tasks.runtime import deployments
from tasks.runtime.context import open_run
from tasks.runtime.stages import FLOW, submit
from tasks.validate import validate_inputs


@flow(name="meltemi-ingest", flow_run_name="ingest", timeout_seconds=6 * 3600, **FLOW)
def ingest(
    project: str = ".", store: str | None = None, scheduler: str | None = None, workers: int | None = None
) -> None:
    """Ingest and validate what has arrived, and trigger `meltemi-run` if a new weather run or an issue waits."""
    with open_run(project, store, scheduler, workers, is_live=True) as run:
        name = deployments.own_name(run.project, run.store)
        is_paused = deployments.is_paused(name, run.store)
        request = due.ingest_request(run.project, run.store, datetime.now(UTC))
        weather = [submit(ingest_nwp, run, request, source) for source in run.project.nwp]
        measurements = submit(ingest_scada, run, request, after=weather)
        submit(validate_inputs, run, request, after=[*weather, measurements]).wait()
        if not is_paused and due.is_waiting(run.project, run.store, datetime.now(UTC)):
            # That run announces the alarms, once it has cleared those that it can.
            deployments.emit(deployments.ISSUE_DUE, name)
        else:
            announce(run, datetime.now(UTC))
        if history.note_missing(run.project, run.store, datetime.now(UTC)):
            deployments.emit(deployments.HISTORY_MISSING, name)
        run.raise_failures()
