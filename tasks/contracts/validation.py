"""From batches to verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from data_contracts.findings import Finding
from data_contracts.suites import Suite
from tasks.contracts.runner import validate
from tasks.contracts.verdicts import Check, Quarantined, State, Verdict, write_verdict
from tasks.store import Store


@dataclass(frozen=True)
class Batch:
    subject: str
    name: str
    suite: Suite
    rows: pd.DataFrame
    as_of: datetime | None
    quarantined: tuple[Quarantined, ...] = ()
    # Whether the last of those is recent. An old one stays listed, but no longer decides.
    quarantine_stands: bool = False


def validate_batches(batches: Sequence[Batch], store: Store | None = None) -> list[Verdict]:
    """The verdicts; a store keeps them for `status`, the dashboard and the Data Docs."""
    outcomes = validate({batch.subject: (batch.suite, batch.rows) for batch in batches})
    verdicts = []
    for batch in batches:
        checks = tuple(
            Check(each.rule.name, each.rule.fault, each.share, each.rule.tolerated, not each.broken)
            for each in outcomes[batch.subject]
        )
        state: State = "pass" if len(batch.rows) and all(check.passed for check in checks) else "degrade"
        state = "quarantine" if batch.quarantine_stands else state
        about = (batch.subject, batch.name, batch.suite.name)
        verdicts.append(Verdict(*about, state, batch.as_of, len(batch.rows), checks, batch.quarantined))
        if store:
            write_verdict(store, verdicts[-1])
    return verdicts


def verdict_findings(verdicts: Sequence[Verdict]) -> list[Finding]:
    """A quarantine is reported with its file, so only what degrades is reported here."""
    degraded = [verdict for verdict in verdicts if verdict.state == "degrade" and verdict.rows]
    return [Finding("warning", each.subject, f"The contract's verdict is degrade: {each.reason}") for each in degraded]
