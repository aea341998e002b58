"""What a worker does with a job. Nothing here imports Prefect, so that workers start quickly."""

from dataclasses import replace

from tasks import forecasting
from tasks.forecasting import Job, Outcome
from tasks.runtime.turns import asset_turn


def publish(job: Job, overwrite: bool) -> Outcome:
    store = job.workspace.store
    with asset_turn(store, job.asset):
        if not overwrite:
            # A live issue may have had its turn since the job was planned, and what it published is final.
            out = set(store.forecasts(job.asset).issue_times(job.issues[0], job.issues[-1]))
            job = replace(job, issues=tuple(time for time in job.issues if time not in out))
        return forecasting.forecast(job) if job.issues else Outcome(job.asset, 0, {}, ())


def refit(job: Job) -> None:
    with asset_turn(job.workspace.store, job.asset):
        forecasting.refit_ahead(job)
