"""Keeping the journal of a live run, and telling Prefect and the webhook which alarms came and went."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime

from data_contracts.errors import MeltemiError
from tasks.health import health
from tasks.operations.alarm import Alarm
from tasks.operations.journal import Journal, LastRun, journal, read_journal
from tasks.operations.webhook import call_webhook
from tasks.runtime.faults import in_words
from tasks.runtime.session import Session
from tasks.runtime.step import flow_run_id, record_event


@contextmanager
def watched(session: Session, name: str, clock: datetime | None) -> Iterator[None]:
    """Around a flow's steps, to end it with its failures and its alarms.

    `clock` is the time at which freshness is judged. Work on the past has none: it leaves the standing alarms alone,
    and tells only of its own failure.
    """
    failure: list[Alarm] = []
    try:
        yield
        session.raise_failures()
    except Exception as error:
        failure.append(Alarm("run_failed", "run" if clock else name, in_words(error).partition("\nTraceback")[0]))
        if clock:
            _close(session, name, clock, failure)
        else:
            _record_events(session, "raised", failure)
            _call(session, failure, [])
        raise
    if clock:
        _close(session, name, clock, failure)


def have_changed(session: Session, now: datetime) -> bool:
    standing = {alarm.key for alarm in health(session.project, session.store, now).alarms}
    entries = read_journal(session.store)
    return any(standing != {alarm.key for alarm in told} for told in (entries.announced, entries.called))


def announce(session: Session, now: datetime) -> None:
    with journal(session.store) as entries:
        _announce(session, entries, now)


def _close(session: Session, name: str, clock: datetime, failure: list[Alarm]) -> None:
    # On a full disk the journal cannot be written. The alarm goes out first, and the run's own error must stand.
    with suppress(*([MeltemiError] if failure else [])), journal(session.store) as entries:
        ended = datetime.now(UTC)
        entries.last_run = LastRun(name=name, finished_at=ended, failed=bool(failure), flow_run_id=flow_run_id())
        entries.replace_alarms("run_failed", failure)
        _announce(session, entries, clock)


def _announce(session: Session, entries: Journal, now: datetime) -> None:
    standing = list(health(session.project, session.store, now, entries).alarms)
    _record_events(session, "raised", _lacking(standing, entries.announced))
    _record_events(session, "cleared", _lacking(entries.announced, standing))
    entries.announced = standing
    if _call(session, _lacking(standing, entries.called), _lacking(entries.called, standing)):
        entries.called = standing


def _lacking(alarms: Sequence[Alarm], others: Sequence[Alarm]) -> list[Alarm]:
    keys = {alarm.key for alarm in others}
    return [alarm for alarm in alarms if alarm.key not in keys]


def _call(session: Session, raised: Sequence[Alarm], cleared: Sequence[Alarm]) -> bool:
    if trouble := call_webhook(session.project, session.store, raised, cleared):
        session.warn(trouble)
    return trouble is None


def _record_events(session: Session, change: str, alarms: Sequence[Alarm]) -> None:
    for alarm in () if session.store.is_trial(session.project) else alarms:
        resource = {
            "prefect.resource.id": f"meltemi.{session.project.folder.name}.{alarm.subject}",
            "prefect.resource.name": alarm.subject,
        }
        record_event(f"meltemi.{change}.{alarm.kind}", resource, asdict(alarm) | {"critical": alarm.critical})
