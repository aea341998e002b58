"""Work that can wait until an issue is out: refits, the watch on skill, and pruning."""

import logging
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from data_contracts.times import format_time
from tasks import forecasting
from tasks.forecasting import Job
from tasks.operations import publishing
from tasks.operations.journal import journal, read_journal
from tasks.operations.skill import checked_skill
from tasks.runtime.faults import in_words
from tasks.runtime.session import Session
from tasks.runtime.step import log, step
from tasks.steps.issues import Waves, subject
from tasks.steps.jobs import run_jobs

TIDY_EVERY = timedelta(days=1)
_REFIT_S = 5.0


def refit_ahead(session: Session, waves: Waves) -> None:
    """Make the fits that later issues will need. What is left when an issue is due waits for the next turn."""
    session.progress.stage("Refitting")
    for wave in waves:
        due = [[replace(jobs[-1], cost_s=_REFIT_S)] for jobs in wave.values() if _is_due(session, jobs[-1])]
        for job, ended in run_jobs(session, "refit", due, publishing.refit, subject, until=session.must_end):
            if error := ended.exception():
                session.warn(f"{job.asset}: a refit failed. {in_words(error)}")


def tidy(session: Session, time: datetime) -> None:
    """Once a day."""
    last = read_journal(session.store).tidied_at
    if not session.must_end() and (last is None or time - last >= TIDY_EVERY):
        session.progress.stage("Checking skill")
        step("tidy", format_time(time), lambda: _tidy(session, time))


def _is_due(session: Session, job: Job) -> bool:
    return job.asset not in session.failures and not session.must_end() and forecasting.refit_due(job)


def _tidy(session: Session, time: datetime) -> None:
    project, store = session.project, session.store
    if project.operations.retention:
        count = forecasting.prune(project, store, time - project.operations.retention)
        log(logging.INFO, f"Pruned {count} old checkpoints and fits.")
    with journal(store) as entries:
        losses = []
        for found in session.workers.spread(partial(checked_skill, project, store, time), list(project.assets)):
            if session.must_end():
                return
            if isinstance(found, str):
                session.warn(found)
            else:
                losses.append(found)
        entries.replace_alarms("skill_loss", filter(None, losses))
        entries.tidied_at = time
