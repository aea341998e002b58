"""Taking in new and changed inputs. A bad one is a warning: the forecast goes out without it."""

import logging
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial

from tasks.findings import Finding
from tasks.nwp.intake import take_in_weather
from tasks.runtime.faults import ends_all_work, in_words
from tasks.runtime.session import Session
from tasks.runtime.step import log, step
from tasks.scada.intake import take_in_measurements
from tasks.vendor import take_in_vendors


def weather(
    session: Session,
    arrived_at: datetime | None = None,
    span: tuple[datetime, datetime] | None = None,
    sources: Sequence[str] = (),
) -> list[Finding]:
    """`arrived_at` is given for data seen arriving live; `span` holds the past issue times that a feed must cover."""
    take_in = partial(
        take_in_weather, session.project, session.store, arrived_at=arrived_at, spread=session.workers.spread, span=span
    )
    names = sources or list(session.project.nwp)
    return [found for name in names for found in _guarded(session, f"nwp.{name}", partial(take_in, name))]


def measurements(session: Session, arrived_at: datetime | None = None) -> list[Finding]:
    take_in = partial(take_in_measurements, arrived_at=arrived_at, spread=session.workers.spread)
    findings = _guarded(session, "scada", partial(take_in, session.project, session.store))
    if any(farm.vendor for farm in session.project.farms.values()):
        findings += _guarded(session, "vendor", partial(take_in_vendors, session.project, session.store, arrived_at))
    return findings


def _guarded(session: Session, subject: str, take_in: Callable[[], list[Finding]]) -> list[Finding]:
    session.progress.stage(f"Taking in {subject}")
    try:
        findings = step("take in", subject, take_in)
    except Exception as error:
        if ends_all_work(error):
            raise
        findings = [Finding("fault", subject, in_words(error))]
    for finding in findings:
        if finding.level == "info":
            log(logging.INFO, f"{finding.subject}: {finding.message}")
        else:
            session.warn(f"{finding.subject}: {finding.message}")
    return findings
