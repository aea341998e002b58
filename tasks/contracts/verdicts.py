"""The contracts' latest verdicts, as the store keeps them. Reading them is cheap: one small JSON file each."""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

from tasks.store import Store
from tasks.store.files import atomic, path_part, read_record

State = Literal["pass", "degrade", "quarantine"]


@dataclass(frozen=True)
class Check:
    name: str
    fault: str  # Follows a share of the rows: "are missing".
    share: float
    tolerated: float
    passed: bool


@dataclass(frozen=True)
class Quarantined:
    file: str
    reason: str


@dataclass(frozen=True)
class Verdict:
    subject: str  # The project file's key, such as "farms.ridge.scada".
    name: str  # The asset, or the weather source.
    suite: str  # "wind_scada", "solar_scada", "load", "nwp", "vendor" or "forecasts".
    state: State
    # The end of the window that was validated; None if there were no rows.
    as_of: datetime | None
    rows: int
    checks: tuple[Check, ...] = ()
    quarantined: tuple[Quarantined, ...] = ()

    @property
    def reason(self) -> str:
        """Why it did not pass; empty if it did."""
        if self.state == "quarantine":
            return self.quarantined[-1].reason
        if self.state == "degrade" and not self.rows:
            return "There is nothing to validate yet."
        broken = [check for check in self.checks if not check.passed]
        return " ".join(f"{c.share:.1%} of the rows {c.fault}; the limit is {100 * c.tolerated:g}%." for c in broken)


def read_verdicts(store: Store) -> list[Verdict]:
    """By subject. A damaged one is left out; the next validation writes it again."""
    verdicts = []
    for path in sorted(store.folder("contracts").glob("*.json")):
        if stored := read_record(path, None):
            stored["as_of"] = stored["as_of"] and datetime.fromisoformat(stored["as_of"])
            stored["checks"] = tuple(Check(**check) for check in stored["checks"])
            stored["quarantined"] = tuple(Quarantined(**file) for file in stored["quarantined"])
            verdicts.append(Verdict(**stored))
    return verdicts


def write_verdict(store: Store, verdict: Verdict) -> None:
    stored = vars(verdict) | {"as_of": verdict.as_of and verdict.as_of.isoformat()}
    with atomic(verdict_path(store, verdict.subject)) as scratch:
        scratch.write_text(json.dumps(stored, default=vars), encoding="utf-8")


def verdict_path(store: Store, subject: str) -> Path:
    return store.folder("contracts") / f"{path_part(subject)}.json"
