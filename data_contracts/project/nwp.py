"""An `[nwp.NAME]` table."""

from datetime import timedelta

from data_contracts.project.section import Duration, Section


class NwpSource(Section):
    path: str
    delay: Duration = timedelta(0)
    # A run older than this is stale. By default: as soon as the next run is overdue.
    stale_after: Duration | None = None
