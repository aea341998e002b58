"""Work that can wait until an issue is out: refits, the check of skill, and pruning."""

from datetime import UTC, datetime, timedelta

from prefect import flow

from tasks.forecast import plan_refits, refit_models
from tasks.monitoring import history
from tasks.monitoring.announcements import announce, announcing
from tasks.monitoring.run_state import read_run_state
from tasks.publish import check_skill, prune
from tasks.runtime.context import RunContext, open_run
from tasks.runtime.locks import is_fetching_history
from tasks.runtime.stages import FLOW, submit

_CHECK_EVERY = timedelta(days=1)


@flow(name="meltemi-maintenance", flow_run_name="maintenance", **FLOW)
def maintenance(
    project: str = ".", store: str | None = None, scheduler: str | None = None, workers: int | None = None
) -> None:
    """Make the fits that the next issues need. Once a day, check each asset's skill and prune old state."""
    with open_run(project, store, scheduler, workers) as run:
        if is_fetching_history(run.store) or history.is_due(run.store, datetime.now(UTC)):
            run.log("The history that is being fetched would outdate any fit. An issue follows it, and then this flow.")
        elif time := read_run_state(run.store).last_live_issue:
            with announcing(run, "maintenance", clock=None):
                maintain(run, time, refit=True)
            announce(run, datetime.now(UTC))


def maintain(run: RunContext, time: datetime, refit: bool) -> None:
    """Do what is due after the issue of `time`, and lend the store to any live run that comes meanwhile."""
    run.lock.yields = True
    for batch in plan_refits(run, time) if refit else ():
        submit(refit_models, run, batch).wait()
    checked_at = read_run_state(run.store).maintained_at
    if checked_at is None or time - checked_at >= _CHECK_EVERY:
        if run.project.operations.retention:
            prune(run, time - run.project.operations.retention)
        check_skill(run, time)
