"""The tasks that hand forecasts out, and that look after what was published."""

from datetime import datetime
from functools import partial

import pandas as pd
from prefect import task

from data_contracts.tables import STATUSES, quantile_levels
from data_contracts.times import format_time
from tasks.forecasting import jobs, pruning
from tasks.forecasting.batches import AssetBatch
from tasks.monitoring.alarms import Alarm
from tasks.monitoring.run_state import read_run_state, run_state
from tasks.monitoring.skill import skill_loss
from tasks.outputs import delivery
from tasks.runtime.context import Request, RunContext
from tasks.runtime.errors import describe
from tasks.runtime.stages import TASK, record_table


@task(task_run_name="publish {batch}", **TASK)
def publish(run: RunContext, batch: AssetBatch) -> None:
    """Add the validated rows to the store's forecasts, where they are final."""

    def count(job: jobs.Job, outcome: jobs.Outcome) -> None:
        run.statuses.update(outcome.statuses)
        run.progress.advance(len(job.issues), job.cost_s)

    batch.run(run, jobs.publish, count)


@task(task_run_name="deliver", **TASK)
def deliver(run: RunContext, request: Request) -> None:
    """Write each live issue that is owed to `deliver_to`, newest first, and show the newest in Prefect."""
    if request.is_backfill:
        run.log("A backfill delivers nothing. `meltemi export` writes its issues to a file.")
        return
    newest = request.times[-1]
    rows = run.call(partial(delivery.issue_rows, run.project, run.store), newest)
    if len(rows):
        record_table("forecast-summary", f"The issue of {format_time(newest)}, over its horizon", _summaries(rows))
    if run.project.operations.deliver_to and not run.delivers:
        run.warn(f"{run.store.root} is a trial store, so nothing is delivered or announced.")
    owed, alarms = read_run_state(run.store).undelivered if run.delivers else [], list[Alarm]()
    if not owed:
        run.log("Nothing is owed to `deliver_to`.")
    try:
        while owed:
            known = rows if owed[-1] == newest else None
            if out := run.call(partial(delivery.deliver, run.project, run.store, rows=known), owed[-1]):
                run.log(f"Delivered {out}")
            owed.pop()
    except Exception as error:
        # The issue is published, so the flow goes on, and the next run delivers it.
        run.tolerated.append(error)
        alarms.append(Alarm("delivery_failed", "operations.deliver_to", describe(error)))
        run.warn(f"{format_time(owed[-1])} is published but not delivered. {describe(error)}")
        raise
    finally:
        with run_state(run.store) as state:
            state.undelivered = owed
            state.replace_alarms("delivery_failed", alarms)


@task(task_run_name="check_skill", **TASK)
def check_skill(run: RunContext, now: datetime) -> None:
    """Raise an alarm for each asset whose forecasts have been poor for weeks."""
    run.progress.stage("Checking skill")
    assets, losses = list(run.project.assets), []
    on_dask = run.workers.engage([0.05] * len(assets))
    for asset, ended in run.call_each(partial(skill_loss, run.project, run.store, now), assets, on_dask):
        if error := ended.exception():
            run.warn(f"{asset}: its skill could not be checked. {describe(error)}")
        elif alarm := ended.result():
            losses.append(alarm)
    with run.lock.in_use(), run_state(run.store) as state:
        state.replace_alarms("skill_loss", sorted(losses, key=lambda alarm: alarm.key))
        state.maintained_at = now
    run.log(f"{len(losses)} of {len(assets)} assets have lost their skill.")


@task(task_run_name="prune", **TASK)
def prune(run: RunContext, before: datetime) -> None:
    """Remove checkpoints, fits and results that are older than `retention`."""
    count = run.call(partial(pruning.prune, run.project, run.store), before)
    run.log(f"Pruned {count} checkpoints, fits and months of results from before {format_time(before)}.")


def _summaries(rows: pd.DataFrame) -> list[dict[str, object]]:
    """Return a line for each asset. They may have been published with different levels."""
    quantiles = rows[list(quantile_levels(rows.columns))].astype(float)
    ranks = rows["status"].map({status: rank for rank, status in enumerate(STATUSES)})
    rows = rows.assign(rank=ranks, band=quantiles.max(axis=1) - quantiles.min(axis=1), notes=rows["notes"].fillna(""))
    assets = rows.groupby("asset", sort=False).agg(
        rank=("rank", "min"),
        mean=("mean", "mean"),
        lowest=("mean", "min"),
        highest=("mean", "max"),
        band=("band", "mean"),
        run=("nwp_run", "max"),
        notes=("notes", "first"),
    )
    return [
        {
            "asset": each.Index,
            "status": STATUSES[each.rank],
            "mean MW": round(each.mean, 2),
            "lowest MW": round(each.lowest, 2),
            "highest MW": round(each.highest, 2),
            "widest band, mean MW": None if pd.isna(each.band) else round(each.band, 2),
            "weather run": None if pd.isna(each.run) else format_time(each.run),
            "notes": each.notes,
        }
        for each in assets.itertuples()
    ]
