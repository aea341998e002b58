"""The search for the best structure of the fuzzy systems and of SGP."""

from prefect import flow

from data_contracts.project.section import parse_duration
from data_contracts.times import parse_time
from tasks.forecasting.tuning import Tuned
from tasks.runtime.session import session_of
from tasks.steps import alarms, intake, searches


@flow(name="meltemi-tune", flow_run_name="tune for {budget}", persist_result=False)
def tune(
    project: str = ".",
    models: list[str] | None = None,
    assets: list[str] | None = None,
    budget: str = "10min",
    until: str | None = None,
    store: str | None = None,
    scheduler: str | None = None,
) -> list[Tuned]:
    """Search within a `budget` of time. What is found serves only issue times after the data that was seen."""
    with session_of(project, store, scheduler) as session, alarms.watched(session, "tune", clock=None):
        intake.weather(session)
        intake.measurements(session)
        last = parse_time(until) if until else None
        return searches.search(session, models or (), assets or (), last, parse_duration(budget))
