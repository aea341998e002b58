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

Waves = list[dict[str, list[Job]]]


def start_workers(session: Session, assets: Sequence[str] = ()) -> None:
    """Those that the fleet will need in any case: they start during the intake, and then share it."""
    session.workers.engage([forecasting.JOB_START_S] * len(assets or session.project.assets))


def plan(session: Session, times: Sequence[datetime], assets: Sequence[str] = (), overwrite: bool = False) -> Waves:
    """The jobs for what is not out yet: farms and loads first, then what is made from them."""
    session.progress.stage("Planning")
    return step(
        "plan", period(times), partial(forecasting.plan, session.project, session.store, times, assets, overwrite)
    )


def planned_times(waves: Waves) -> list[datetime]:
    return sorted({time for wave in waves for jobs in wave.values() for job in jobs for time in job.issues})


def publish(
    session: Session, waves: Waves, overwrite: bool = False, notes: tuple[str, ...] = (), can_wait: bool = False
) -> Counter[str]:
    """Count the new forecasts by status. Failures are left in the session."""
    progress = session.progress
    jobs = [job for wave in waves for chain in wave.values() for job in chain]
    progress.begin(sum(len(job.issues) for job in jobs), sum(job.cost_s for job in jobs))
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
    return statuses


def summary(session: Session, times: Sequence[datetime], assets: Sequence[str], statuses: Counter[str]) -> Summary:
    """Of a flow that did not fail, so all that it did not publish was out already."""
    already = len(times) * len(set(assets) or session.project.assets) - statuses.total()
    log(logging.INFO, f"Published {statuses.total()} forecasts; {already} were out already.")
    by_status: dict[str, int] = {status: statuses[status] for status in reversed(STATUSES) if statuses[status]}
    return Summary(tuple(times), statuses.total(), already, by_status, tuple(session.warnings))


def subject(jobs: Sequence[Job]) -> str:
    times = sorted(time for job in jobs for time in job.issues)
    return f"{', '.join(job.asset for job in jobs)} {period(times)}"


def period(times: Sequence[datetime]) -> str:
    return " to ".join(dict.fromkeys([format_time(times[0]), format_time(times[-1])]))
