"""What can need a person's attention. Each kind has an entry in docs/runbook.md."""

from dataclasses import dataclass
from typing import Literal

AlarmKind = Literal[
    "run_failed",
    "forecast_overdue",
    "store_damaged",
    "delivery_failed",
    "paused",
    "stale_nwp",
    "stale_scada",
    "bad_input",
    "broken_contract",
    "skill_loss",
]
# With these, someone is not getting a forecast. With the others, it goes out but is worse than it could be.
CRITICAL: frozenset[AlarmKind] = frozenset({"run_failed", "forecast_overdue", "store_damaged", "delivery_failed"})


@dataclass(frozen=True)
class Alarm:
    kind: AlarmKind
    subject: str  # An asset, a flow, or a key of the project file.
    message: str

    @property
    def critical(self) -> bool:
        return self.kind in CRITICAL

    @property
    def key(self) -> tuple[str, str]:
        """Return what stays the same while an alarm is raised; its message may not."""
        return self.kind, self.subject
