"""Keeping the alarms that only a run can find, and telling Prefect and the webhook which came and went."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime

from prefect.events import emit_event
from prefect.runtime import flow_run

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from tasks.contracts.forecasts import SUBJECT
from tasks.contracts.verdicts import read_verdicts
from tasks.monitoring.alarms import Alarm
from tasks.monitoring.health import health
from tasks.monitoring.run_state import LastRun, RunState, run_state
from tasks.monitoring.webhook import call_webhook
from tasks.runtime.context import RunContext
from tasks.runtime.errors import describe
from tasks.store import Store


@contextmanager
def announcing(run: RunContext, name: str, clock: datetime | None) -> Iterator[None]:
    """End a flow's tasks with their failures and their alarms.

    `clock` is the time at which freshness is measured. Work on the past has none: it leaves the active alarms
    alone, and tells only of its own failure.
    """
    try:
        yield
        run.raise_failures()
    except Exception as error:
        failure = [Alarm("run_failed", "run" if clock else name, describe(error).partition("\nTraceback")[0])]
        if clock:
            _close(run, name, clock, failure)
        else:
            _record_events(run, "raised", failure)
            _call(run, failure, [])
        raise
    if clock:
        _close(run, name, clock, [])


def announce(run: RunContext, now: datetime) -> None:
    """Tell of the alarms that came or went since the last time."""
    with run_state(run.store) as state:
        _announce(run, state, now)


def note_inputs(store: Store, findings: Sequence[Finding], seen_at: datetime) -> None:
    """Renew the alarms of the inputs, all of which were just ingested."""
    faults: dict[str, Alarm] = {}
    for finding in findings:
        if finding.level == "fault":
            faults.setdefault(finding.subject, Alarm("bad_input", finding.subject, finding.message))
    with run_state(store) as state:
        state.inputs_seen_at = seen_at
        state.replace_alarms("bad_input", faults.values())


def _close(run: RunContext, name: str, clock: datetime, failure: list[Alarm]) -> None:
    # On a full disk nothing can be written. The alarm goes out first, and the run's own error must stand.
    with suppress(*([MeltemiError] if failure else [])), run_state(run.store) as state:
        state.last_run = LastRun(
            name=name, finished_at=datetime.now(UTC), failed=bool(failure), flow_run_id=flow_run.id
        )
        state.replace_alarms("run_failed", failure)
        _announce(run, state, clock)


def _announce(run: RunContext, state: RunState, now: datetime) -> None:
    state.replace_alarms("broken_contract", _broken_contracts(run.project, run.store))
    active = list(health(run.project, run.store, now, state).alarms)
    _record_events(run, "raised", _lacking(active, state.announced))
    _record_events(run, "cleared", _lacking(state.announced, active))
    state.announced = active
    if _call(run, _lacking(active, state.called), _lacking(state.called, active)):
        state.called = active


def _broken_contracts(project: Project, store: Store) -> list[Alarm]:
    known = {*project.assets, *project.nwp}
    return [
        Alarm("broken_contract", verdict.subject, f"{verdict.state}: {verdict.reason}")
        for verdict in read_verdicts(store)
        # With no rows there is nothing to validate, and the input is stale anyway.
        if (verdict.name in known or verdict.subject == SUBJECT)
        and (verdict.state == "quarantine" or (verdict.state == "degrade" and verdict.rows))
    ]


def _lacking(alarms: Sequence[Alarm], others: Sequence[Alarm]) -> list[Alarm]:
    keys = {alarm.key for alarm in others}
    return [alarm for alarm in alarms if alarm.key not in keys]


def _call(run: RunContext, raised: Sequence[Alarm], cleared: Sequence[Alarm]) -> bool:
    if trouble := call_webhook(run.project, run.store, raised, cleared):
        run.warn(trouble)
    return trouble is None


def _record_events(run: RunContext, change: str, alarms: Sequence[Alarm]) -> None:
    for alarm in () if run.store.is_trial(run.project) else alarms:
        resource = {
            "prefect.resource.id": f"meltemi.{run.project.folder.name}.{alarm.subject}",
            "prefect.resource.name": alarm.subject,
        }
        with suppress(Exception):
            emit_event(f"meltemi.{change}.{alarm.kind}", resource, payload=asdict(alarm) | {"critical": alarm.critical})
