"""What a run or a backfill did."""

from dataclasses import dataclass, field
from datetime import datetime


@dataclass(frozen=True)
class Summary:
    """A forecast here is one issue of one asset."""

    issue_times: tuple[datetime, ...]
    published: int = 0
    already_published: int = 0
    # The new forecasts, counted by the gravest status among their rows.
    statuses: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
