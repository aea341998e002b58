"""The tasks that run the models. Each does its stage for a batch of assets, on Dask, and stores what it made."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import groupby

from prefect import task

from data_contracts.errors import MeltemiError
from data_contracts.times import format_time
from tasks.forecasting import built, jobs, planning, rebuilding, tuning
from tasks.forecasting.batches import AssetBatch, Batches, depth, in_batches
from tasks.monitoring.run_state import read_run_state, run_state
from tasks.runtime.context import Request, RunContext
from tasks.runtime.stages import TASK, record_table


@task(task_run_name="plan", **TASK)
def plan(run: RunContext, request: Request) -> Batches:
    """Cut the issues that are not out yet into batches of assets and months, parts before their wholes."""
    run.progress.stage("Planning")
    times = _with_their_weather(run, request)
    find = partial(planning.plan, assets=request.assets, overwrite=request.overwrite, notes=request.notes)
    found = run.call(partial(find, run.project, run.store, is_live=request.is_live), times)
    if interim := {job.asset for job in found if job.interim}:
        run.warn(f"The issues of {len(interim)} of {len(run.project.assets)} assets are interim ones, until a rebuild.")
    batches, wanted = in_batches(found, run.workers), sum(len(job.issues) for job in found)
    already = len(times) * len(set(request.assets) or run.project.assets) - wanted
    run.already_published += already
    run.progress.skip(already)
    run.progress.begin(wanted, sum(job.cost_s for job in found))
    if not request.is_backfill and run.delivers:
        # Noted before publishing, so that a run which is killed in between leaves the delivery to the next.
        with run.lock.in_use(), run_state(run.store) as state:
            state.undelivered = sorted({*state.undelivered, *(time for job in found for time in job.issues)})
    run.log(f"{wanted:,} forecasts to make, in {len(batches)} batches; {already:,} are out already.")
    return batches


@task(task_run_name="correct_wind {batch}", **TASK)
def correct_wind(run: RunContext, batch: AssetBatch) -> None:
    """Correct each source's wind at the farms with the Kalman filter, and downscale it from the points around."""
    batch.run(run, jobs.correct_wind)


@task(task_run_name="forecast_farms {batch}", **TASK)
def forecast_farms(run: RunContext, batch: AssetBatch) -> None:
    """Turn the corrected wind, or a solar plant's radiation, into possible power with each member, and combine them."""
    batch.run(run, jobs.run_members)


@task(task_run_name="forecast_loads {batch}", **TASK)
def forecast_loads(run: RunContext, batch: AssetBatch) -> None:
    """Forecast each load with its members, and combine them."""
    batch.run(run, jobs.run_members)


@task(task_run_name="upscale_regions {batch}", **TASK)
def upscale_regions(run: RunContext, batch: AssetBatch) -> None:
    """Make each region's forecast from those of its farms, or a system's net load from its load and its wind."""
    batch.run(run, jobs.run_members)


@task(task_run_name="compute_intervals {batch}", **TASK)
def compute_intervals(run: RunContext, batch: AssetBatch) -> None:
    """Put calibrated quantiles around each forecast, apply limits and stops, and make the rows to publish."""
    batch.run(run, jobs.compute_intervals)


@task(task_run_name="plan_refits", **TASK)
def plan_refits(run: RunContext, after_issue: datetime) -> Batches:
    """Find the assets whose next fit can be made now."""
    due = run.call(partial(planning.refits, run.project, run.store), after_issue)
    run.log(f"{len(due)} assets are due for a refit.")
    return in_batches([job for job in due if job.asset not in {asset for asset, _ in run.errors}], run.workers)


@task(task_run_name="refit_models {batch}", **TASK)
def refit_models(run: RunContext, batch: AssetBatch) -> None:
    """Make the fits that later issues will need, so that none of those has to wait for one."""
    run.progress.stage("Refitting")
    batch.run(run, jobs.refit, may_fail=True)


@task(task_run_name="plan_rebuild", **TASK)
def plan_rebuild(run: RunContext) -> Batches:
    """Find the assets whose state is not ready for the next issue."""
    found = run.call(partial(rebuilding.plan, run.project, run.store), datetime.now(UTC))
    run.log(f"The state of {len(found)} assets is to be rebuilt.")
    return in_batches(found, run.workers)


@task(task_run_name="rebuild_state", **TASK)
def rebuild_state(run: RunContext, batches: Batches) -> tuple[str, ...]:
    """Work out the assets' state, parts before their wholes, and then hand it to the live issues all at once."""
    if not (planned := batches.jobs()):
        return ()
    on_dask, done = run.workers.engage([job.cost_s for job in planned]), []
    run.progress.begin(len(planned), sum(job.cost_s for job in planned), "Rebuilt")
    for _, group in groupby(planned, lambda job: depth(run.project, job.asset)):
        waiting = list(group)
        while waiting:
            tried, waiting = waiting, []
            for job, ended in run.call_each(rebuilding.rebuild, tried, on_dask):
                if error := ended.exception():
                    run.fail_later(job.asset, error)
                elif ended.result():
                    done.append(job.asset)
                    run.progress.advance(1, job.cost_s)
                else:
                    waiting.append(job)
    run.call(partial(built.note_built, planned[0].workspace), done)
    run.log(f"Rebuilt the state of {len(done)} of {len(planned)} assets.")
    return tuple(asset for asset in run.project.assets if asset in done)


def note_built(run: RunContext, batches: Batches) -> None:
    """After a forecast: an asset whose state has reached the live issues needs no rebuild."""
    last_live, failed = read_run_state(run.store).last_live_issue, {asset for asset, batch in run.errors if batch}
    exact = [job for job in batches.jobs() if not job.interim and job.asset not in failed]
    if recent := [job for job in exact if job.issues[-1] + run.project.forecast.every >= (last_live or job.issues[-1])]:
        run.call(partial(built.note_built, recent[0].workspace), {job.asset for job in recent})


@task(task_run_name="search_models", **TASK)
def search_models(
    run: RunContext, models: Sequence[str], assets: Sequence[str], until: datetime | None, budget: timedelta
) -> list[tuning.Tuned]:
    """Search for each model's best structure, in rounds, until the budget is spent."""
    budget_s = budget.total_seconds()
    with run.lock.in_use():
        searches, rounds = tuning.plan_searches(
            run.project, run.store, models, assets, until, budget_s, run.workers.slots
        )
    on_dask = run.workers.engage([search.cost_s * rounds for search in searches])
    run.progress.begin(len(searches) * rounds, sum(search.cost_s for search in searches) * rounds, "Search round")
    deadline, done = time.monotonic() + budget_s, set[tuple[str, str]]()
    for search, ended in run.call_each(
        tuning.search, searches * rounds, on_dask, len(searches), lambda: time.monotonic() > deadline
    ):
        run.progress.advance(1, search.cost_s)
        if error := ended.exception():
            run.fail_later(search.asset, error)
        else:
            done.add((search.asset, search.model))
    with run.lock.in_use():
        found = [tuning.conclude(search) for search in searches if (search.asset, search.model) in done]
    if (unreached := len(searches) - len(found) - len(run.errors)) > 0:
        run.warn(f"The budget ran out before {unreached} searches began. Run it again, or give more.")
    record_table("tuning", "What the searches found", [vars(each) | {"until": str(each.until)} for each in found])
    return found


def _with_their_weather(run: RunContext, request: Request) -> Sequence[datetime]:
    """A published row is final, so a backfill stops before an issue whose inputs a retry would bring."""
    lacks = [(at, each) for found in run.findings.values() for each in found if (at := each.incomplete_from)]
    if not request.is_backfill or not lacks or (first := min(lacks, key=lambda lack: lack[0]))[0] > request.times[-1]:
        return request.times
    times = [time for time in request.times if time < first[0]]
    stop = f"The backfill stops before {format_time(request.times[len(times)])}; run it again to go on."
    run.fail_later(first[1].subject, MeltemiError(f"{first[1].message} {stop}"))
    return times
