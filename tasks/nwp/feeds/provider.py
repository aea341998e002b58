"""What a free feed looks like: when it runs, where its files are, and how its indexes read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from tasks.nwp.quantities import Quantity


class IndexEntry(NamedTuple):
    """One message of a file. `stop` is None where it runs to the file's end."""

    quantity: Quantity
    start: int
    stop: int | None


@dataclass(frozen=True)
class Provider:
    base_url: str
    credit: str
    cycle: timedelta
    # No part of a run is on the host sooner than this after its time.
    earliest: timedelta
    leads_h: Callable[[datetime], Sequence[int]]
    # From a run and a lead, the paths of the GRIB file and of its index.
    paths: Callable[[datetime, int], tuple[str, str]]
    # From an index's text, the messages that Meltemi can use.
    entries: Callable[[str], list[IndexEntry]]
