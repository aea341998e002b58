"""What the intake found: as alarms in the journal, and as an artifact in Prefect."""

from collections.abc import Sequence
from datetime import datetime

import pandas as pd

from data_contracts.times import format_time
from tasks.contracts.forecasts import SUBJECT, forecast_batch
from tasks.contracts.judging import judge_batches, verdict_findings
from tasks.contracts.verdicts import read_verdicts
from tasks.findings import Finding
from tasks.operations.alarm import Alarm
from tasks.operations.journal import journal
from tasks.runtime.session import Session
from tasks.runtime.step import record_table, step


def judge_issue(session: Session, rows: pd.DataFrame, time: datetime) -> None:
    """Hold the rows of a published issue to the forecasts' contract."""
    if len(rows):
        batch = forecast_batch(session.project, rows, time)
        for finding in verdict_findings(
            step("judge", format_time(time), lambda: judge_batches([batch], session.store))
        ):
            session.warn(f"{finding.subject}: {finding.message}")


def show(session: Session) -> None:
    rows = [
        {
            "input": verdict.subject,
            "verdict": verdict.state,
            "as of": verdict.as_of and format_time(verdict.as_of),
            "rows": verdict.rows,
            "reason": verdict.reason,
        }
        for verdict in sorted(read_verdicts(session.store), key=lambda verdict: verdict.state == "pass")
    ]
    record_table("data-quality", "The verdicts of the data contracts", rows)


def note(
    session: Session,
    findings: Sequence[Finding],
    sources: Sequence[str],
    measurements_seen_at: datetime | None,
) -> None:
    """Renew the alarms of the inputs that were just taken in: some weather `sources`, and perhaps the measurements."""
    looked_at = {f"nwp.{name}" for name in sources}
    faults: dict[str, Alarm] = {}
    for finding in findings:
        if finding.level == "fault":
            faults.setdefault(finding.subject, Alarm("bad_input", finding.subject, finding.message))
    known = {*session.project.assets, *session.project.nwp}
    broken = [
        Alarm("broken_contract", verdict.subject, f"{verdict.state}: {verdict.reason}")
        for verdict in read_verdicts(session.store)
        # With no rows there is nothing to judge, and the input is stale anyway.
        if (verdict.name in known or verdict.subject == SUBJECT)
        and (verdict.state == "quarantine" or (verdict.state == "degrade" and verdict.rows))
    ]
    with journal(session.store) as entries:
        if measurements_seen_at:
            entries.inputs_seen_at = measurements_seen_at
            not_looked_at = {f"nwp.{name}" for name in session.project.nwp} - looked_at
            looked_at |= {alarm.subject for alarm in entries.alarms} - not_looked_at
        entries.replace_alarms("bad_input", faults.values(), looked_at | set(faults))
        entries.replace_alarms("broken_contract", broken)
