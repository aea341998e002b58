"""The tasks that bring new and changed inputs into the store. A bad input is a warning: the forecast goes without."""

from collections.abc import Callable
from datetime import datetime

from prefect import task

from data_contracts.errors import DamagedFileError
from data_contracts.findings import Finding
from data_contracts.times import format_time
from tasks.forecasting.planning import least_cost_s
from tasks.forecasting.power_curves import curve_findings
from tasks.nwp.ingest import LIVE_BUDGET_S, ingest_weather, is_weather_left
from tasks.nwp.locations import shown
from tasks.nwp.vendor import ingest_vendors
from tasks.runtime.context import Request, RunContext
from tasks.runtime.errors import TimeLimitError, describe, is_transient
from tasks.runtime.service import read_service
from tasks.runtime.stages import TASK
from tasks.scada.ingest import ingest_measurements
from tasks.store.series import Series

_MOST_LINES = 30


@task(task_run_name="ingest_nwp {source}", **TASK)
def ingest_nwp(run: RunContext, request: Request, source: str) -> None:
    """Decode a source's new files, downloading them if it is a feed, and store the weather at each site."""
    _start_workers(run, request)
    span = (request.times[0], request.times[-1]) if request.times and not request.arrived_at else None
    # `serve` downloads by itself, beside the flows. Only its very first issue is worth waiting for that.
    budget_s = 0 if request.arrived_at and read_service() and run.store.sites(source) else LIVE_BUDGET_S

    def tell(text: str) -> None:
        run.progress.say(text)
        run.progress.stage(text)
        run.log(text)

    def ingest(pause: Callable[[], None], issue: datetime | None) -> list[Finding]:
        return ingest_weather(
            run.project,
            run.store,
            source,
            arrived_at=request.arrived_at,
            issue=issue,
            parallel_map=run.workers.map,
            span=span,
            budget_s=budget_s,
            pause=pause,
            is_wanted=run.lock.is_wanted,
            tell=tell,
        )

    def work(pause: Callable[[], None]) -> list[Finding]:
        found = ingest(pause, request.clock and min([request.clock, *request.times]))
        if request.clock and not request.may_leave and is_weather_left(run.project, run.store):
            # Nobody waits for a past issue, so it gets all the weather that there is.
            found = [each for each in found if each.level == "warning" and not each.incomplete_from]
            found = list(dict.fromkeys(found + ingest(pause, None)))
        return found

    _ingest(run, request, f"nwp.{source}", work)
    sites, place = run.store.sites(source), run.project.nwp[source]
    held = f"runs {_span(run.store.weather(source, sites[0]))}, for {len(sites)} sites" if sites else "no run"
    run.log(f"Read {shown(place.path or '') or f'the {place.feed} feed'}. The store holds {held}.")


@task(task_run_name="ingest_scada", **TASK)
def ingest_scada(run: RunContext, request: Request) -> None:
    """Read the new measurement files and vendors' forecasts, and store each asset's flagged series."""
    _start_workers(run, request)

    def work(pause: Callable[[], None]) -> list[Finding]:
        project, store, arrived_at = run.project, run.store, request.arrived_at
        found = ingest_measurements(
            project,
            store,
            arrived_at=arrived_at,
            may_leave=request.may_leave,
            parallel_map=run.workers.map,
            pause=pause,
        )
        return found + ingest_vendors(project, store, arrived_at) + curve_findings(project)

    _ingest(run, request, "scada", work)
    meters = {name: meter for name, asset in run.project.assets.items() if (meter := getattr(asset, "scada", None))}
    lines = [
        f"{name}: read {meter.path}; the store holds measurements {_span(run.store.measurements(name))}."
        for name, meter in list(meters.items())[:_MOST_LINES]
    ]
    lines += [f"And {len(meters) - _MOST_LINES} more assets."] * (len(meters) > _MOST_LINES)
    run.log("\n".join(lines) or "No asset has measurements.")


def _start_workers(run: RunContext, request: Request) -> None:
    """Start those that the forecast will need in any case, so that they come up during the ingest and share it."""
    if request.times:
        run.workers.engage([least_cost_s(request.times)] * len(request.assets or run.project.assets))


def _ingest(
    run: RunContext, request: Request, subject: str, work: Callable[[Callable[[], None]], list[Finding]]
) -> None:
    run.progress.stage(f"Ingesting {subject}")
    try:
        run.findings[subject] = run.call_in_portions(work)
    except Exception as error:
        may_pass = request.times and (is_transient(error) or isinstance(error, TimeLimitError))
        run.findings[subject] = [Finding("fault", subject, describe(error), request.times[0] if may_pass else None)]
        run.tolerated.append(error)
        raise
    for finding in run.findings[subject]:
        run.report(finding)


def _span(series: Series) -> str:
    try:
        span: tuple[datetime, datetime] | None = series.span()
    except DamagedFileError:
        return "in a damaged file"
    return f"from {format_time(span[0])} to {format_time(span[1])}" if span else "of no time"
