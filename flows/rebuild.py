"""New state after an upgrade, an edit or an added farm, worked out beside the live issues."""

from datetime import UTC, datetime

from prefect import flow

from tasks.forecast import plan_rebuild, rebuild_state
from tasks.ingest import ingest_nwp, ingest_scada
from tasks.monitoring import due, history
from tasks.monitoring.announcements import announcing
from tasks.nwp.ingest import is_weather_left
from tasks.runtime import deployments
from tasks.runtime.context import Request, RunContext, open_run
from tasks.runtime.locks import is_fetching_history, is_rebuilding, rebuilding
from tasks.runtime.stages import FLOW, submit
from tasks.store.left import is_any_left
from tasks.store.waiting import read_waiting
from tasks.validate import validate_inputs


@flow(name="meltemi-rebuild", flow_run_name="rebuild", **FLOW)
def rebuild(
    project: str = ".", store: str | None = None, scheduler: str | None = None, workers: int | None = None
) -> list[str]:
    """Read the files that live issues have left, and work out the state that is missing. It publishes nothing."""
    with open_run(project, store, scheduler, workers) as run, announcing(run, "rebuild", clock=None):
        return bring_up_to_date(run)


def is_due(run: RunContext) -> bool:
    """Tell whether a live issue has left work for a rebuild."""
    return bool(read_waiting(run.store)) or is_any_left(run.store) or is_weather_left(run.project, run.store)


def bring_up_to_date(run: RunContext) -> list[str]:
    """Return the assets whose state was rebuilt. The store is lent to any live run that comes meanwhile."""
    if is_rebuilding(run.store):
        run.warn("Another rebuild is at work, and is left to it.")
        return []
    if is_fetching_history(run.store) or (history.is_due(run.store, datetime.now(UTC)) and deployments.is_deployed()):
        run.log("The history that is being fetched would outdate any state. An issue follows it, and then this flow.")
        return []
    run.lock.yields, request = True, Request([])
    with rebuilding(run.store):
        if not plan_rebuild(run) and not is_due(run):
            return []
        weather = [submit(ingest_nwp, run, request, source) for source in run.project.nwp]
        measurements = submit(ingest_scada, run, request, after=weather)
        submit(validate_inputs, run, request, after=[*weather, measurements]).wait()
        rebuilt = rebuild_state(run, plan_rebuild(run))
    if rebuilt and deployments.is_deployed():
        with run.lock.in_use():
            due.call_for_issue(run.store)
        deployments.emit(deployments.ISSUE_DUE, deployments.own_name(run.project, run.store))
    return list(rebuilt)
