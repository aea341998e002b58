"""Forecasting and publishing issues."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from data_contracts.tables import STATUSES
from data_contracts.times import format_time
from tasks import forecasting
from tasks.forecasting import Job
from tasks.operations import publishing
from tasks.runtime.session import Session
from tasks.runtime.step import log, step
from tasks.steps.jobs import run_jobs
from tasks.summary import Summary


def publish(
    session: Session,
    times: Sequence[datetime],
    assets: Sequence[str] = (),
    overwrite: bool = False,
    notes: tuple[str, ...] = (),
    can_wait: bool = False,
) -> Summary:
    """Farms and loads first, then what is made from them. Failures are left in the session."""
    project, progress = session.project, session.progress
    progress.stage("Planning")
    waves = step("plan", period(times), lambda: forecasting.plan(project, session.store, times, assets, overwrite))
    jobs = [job for wave in waves for chain in wave.values() for job in chain]
    planned = sum(len(job.issues) for job in jobs)
    progress.begin(planned, sum(job.cost_s for job in jobs))
    statuses: Counter[str] = Counter()
    work = partial(publishing.publish, overwrite=overwrite)
    for wave in waves:
        chains = [[replace(job, notes=notes) for job in chain] for chain in wave.values()]
        for job, ended in run_jobs(session, "forecast", chains, work, subject, can_wait):
            progress.advance(len(job.issues), job.cost_s)
            if error := ended.exception():
                session.fail_later(job.asset, error)
                continue
            statuses.update(ended.result().statuses)
            for warning in ended.result().warnings:
                session.warn(warning)
    already = len(times) * len(set(assets) or project.assets) - planned
    log(logging.INFO, f"Published {statuses.total()} forecasts; {already} were out already.")
    by_status: dict[str, int] = {status: statuses[status] for status in reversed(STATUSES) if statuses[status]}
    return Summary(tuple(times), statuses.total(), already, by_status, tuple(session.warnings))


def subject(job: Job) -> str:
    return f"{job.asset} {period(job.issues)}"


def period(times: Sequence[datetime]) -> str:
    return " to ".join(dict.fromkeys([format_time(times[0]), format_time(times[-1])]))
