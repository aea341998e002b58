"""Times as users write them."""

from collections.abc import Sequence
from datetime import UTC, datetime

from data_contracts.errors import MeltemiError

YEARS = range(1900, 2200)


def parse_time(value: str | datetime) -> datetime:
    """Return an ISO 8601 time in UTC. One without an offset is taken as UTC.

    >>> parse_time("2025-07-01T03:00+03:00").isoformat()
    '2025-07-01T00:00:00+00:00'
    """
    try:
        time = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        raise MeltemiError(f"{value!r} is not a time. Write it like 2011-01-01T00:00Z.") from None
    if time.year not in YEARS:
        raise MeltemiError(f"{value!r} is outside the years {YEARS[0]} to {YEARS[-1]}.")
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def format_time(time: datetime) -> str:
    """Return a time as commands and messages write it.

    >>> format_time(datetime(2025, 3, 1, 6, tzinfo=UTC))
    '2025-03-01T06:00Z'
    """
    return time.astimezone(UTC).strftime("%Y-%m-%dT%H:%MZ")


def format_period(times: Sequence[datetime]) -> str:
    """Name the first and last of some times, or the only one.

    >>> format_period([parse_time("2025-03-01T00:00Z"), parse_time("2025-03-02T06:00Z")])
    '2025-03-01T00:00Z to 2025-03-02T06:00Z'
    """
    return " to ".join(dict.fromkeys([format_time(times[0]), format_time(times[-1])]))
