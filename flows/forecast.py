"""The pipeline. `run` and `backfill` both call it, and Prefect's UI draws it.

ingest_nwp ───┐                    ┌─► correct_wind ─► forecast_farms ─► upscale_regions ─┐
              ├─► validate_inputs ─┤                                                      ├─► compute_intervals
ingest_scada ─┘                    └─► forecast_loads ────────────────────────────────────┘          │
                                                            deliver ◄─ publish ◄─ validate_forecasts ◄┘
"""

from typing import Any

from prefect.futures import PrefectFuture

from tasks.forecast import (
    compute_intervals,
    correct_wind,
    forecast_farms,
    forecast_loads,
    note_built,
    plan,
    upscale_regions,
)
from tasks.ingest import ingest_nwp, ingest_scada
from tasks.publish import deliver, publish
from tasks.runtime.context import Request, RunContext
from tasks.runtime.stages import submit
from tasks.validate import validate_forecasts, validate_inputs


def forecast(run: RunContext, request: Request) -> None:
    """Ingest what is new, and publish the issues that are asked for. A broken asset stops no other."""
    weather = [submit(ingest_nwp, run, request, source) for source in run.project.nwp]
    # A stop is told from a calm by the weather, so that comes first.
    measurements = submit(ingest_scada, run, request, after=weather)
    inputs = submit(validate_inputs, run, request, after=[*weather, measurements])
    batches = submit(plan, run, request, after=[inputs])

    # By asset, the task that worked on it last. A batch waits for its own earlier months, and for its parts.
    latest: dict[str, PrefectFuture[Any]] = {}
    published = []
    for batch in batches.result():
        ready = [latest[asset] for asset in batch.reads if asset in latest] or [batches]
        if batch.kind == "farm":
            wind = submit(correct_wind, run, batch, after=ready)
            means = submit(forecast_farms, run, batch, after=[wind])
        elif batch.kind == "solar":
            means = submit(forecast_farms, run, batch, after=ready)
        elif batch.kind == "load":
            means = submit(forecast_loads, run, batch, after=ready)
        else:
            means = submit(upscale_regions, run, batch, after=ready)
        intervals = submit(compute_intervals, run, batch, after=[means])
        valid = submit(validate_forecasts, run, request, batch, after=[intervals])
        published.append(submit(publish, run, batch, after=[valid]))
        latest |= dict.fromkeys(batch.assets, intervals)

    submit(deliver, run, request, after=published or [batches]).wait()
    note_built(run, batches.result())
