"""What a step has to tell the user about an input."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A `fault` fails `check` and is a warning in a run; a `warning` is shown by both; `info` only by `check`."""

    level: Literal["info", "warning", "fault"]
    subject: str  # The project file's key, such as "nwp.ecmwf" or "farms.ridge.scada".
    message: str
    # Weather that a retry would bring is lacking for issues from this time on, so a backfill stops before it.
    incomplete_from: datetime | None = None
