"""The search for the best structure of the fuzzy systems and of SGP."""

from prefect import flow

from data_contracts.project.section import parse_duration
from data_contracts.times import parse_time
from tasks.forecast import search_models
from tasks.forecasting.tuning import Tuned
from tasks.ingest import ingest_nwp, ingest_scada
from tasks.monitoring.announcements import announcing
from tasks.runtime.context import Request, open_run
from tasks.runtime.stages import FLOW, submit
from tasks.validate import validate_inputs


@flow(name="meltemi-tune", flow_run_name="tune for {budget}", **FLOW)
def tune(
    project: str = ".",
    models: list[str] | None = None,
    assets: list[str] | None = None,
    budget: str = "10min",
    until: str | None = None,
    store: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> list[Tuned]:
    """Search within a `budget` of time. What is found serves only issue times after the data that was seen."""
    with open_run(project, store, scheduler, workers) as run, announcing(run, "tune", clock=None):
        request, last = Request([]), parse_time(until) if until else None
        weather = [submit(ingest_nwp, run, request, source) for source in run.project.nwp]
        measurements = submit(ingest_scada, run, request, after=weather)
        inputs = submit(validate_inputs, run, request, after=[*weather, measurements])
        search = submit(search_models, run, models or (), assets or (), last, parse_duration(budget), after=[inputs])
        return search.result()
