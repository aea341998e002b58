"""Every scheduled issue of a period, each from what was known at its time."""

from datetime import UTC, datetime

from prefect import flow

from data_contracts.times import format_time, parse_time
from flows.forecast import forecast
from tasks.monitoring.announcements import announcing
from tasks.runtime.context import Request, open_run
from tasks.runtime.progress import Summary
from tasks.runtime.schedule import backfill_times
from tasks.runtime.stages import FLOW


@flow(name="meltemi-backfill", flow_run_name="backfill {start} to {end}", **FLOW)
def backfill(
    start: str,
    end: str,
    project: str = ".",
    assets: list[str] | None = None,
    overwrite: bool = False,
    store: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Summary:
    """Publish every scheduled issue from `start` to `end`, inclusive. Times are written like 2011-01-01T00:00Z."""
    with open_run(project, store, scheduler, workers) as run:
        times = backfill_times(run.project, parse_time(start), parse_time(end), datetime.now(UTC))
        if parse_time(end) >= times[-1] + run.project.forecast.every:
            run.warn(f"The backfill ends at {format_time(times[-1])}, since later issue times have not come yet.")
        with announcing(run, "backfill", clock=None):
            forecast(run, Request(times, assets or (), overwrite=overwrite, is_backfill=True))
        return run.summary(times)
