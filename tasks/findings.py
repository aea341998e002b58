"""What a step has to tell the user about an input."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A `fault` fails `check` and is a warning in a run; a `warning` is shown by both; `info` only by `check`."""

    level: Literal["info", "warning", "fault"]
    subject: str  # The project file's key, such as "nwp.ecmwf" or "farms.ridge.scada".
    message: str
