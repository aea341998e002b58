"""Which of a source's new or changed files a live ingest reads. The others are left for a full ingest."""

from datetime import datetime
from typing import NamedTuple

from tasks.nwp.manifest import Files, WeatherManifest
from tasks.nwp.run_times import DAY_S

# Files that were never read are looked through for the runs of these last days, so many at a time.
_RECENT_S, FILES_A_LOOK = 3 * DAY_S, 16
# A new site gets the runs of this last span at once.
_NEWEST_S = DAY_S


class LiveChoice(NamedTuple):
    # Files that were read before, and must be now.
    due: list[str]
    # Files whose runs only their contents can tell.
    unknown: list[str]
    # The oldest run that is worth looking for.
    since_s: float


def choose(
    manifest: WeatherManifest, files: Files, fresh: list[str], now: datetime, delay_s: float, catch_up: bool
) -> LiveChoice:
    """Sort out the `fresh` files. With `catch_up`, all runs since the last stored one are wanted."""
    latest_s = now.timestamp() - delay_s
    latest_s = min(latest_s, manifest.newest_run) if catch_up and manifest.newest_run is not None else latest_s
    due, unknown, can_wait = list[str](), list[str](), list[str]()
    for name in fresh:
        if (record := manifest.files.get(name)) is None:
            unknown.append(name)
        elif record.size != files[name].size or record.fault or max(record.runs, default=0) >= latest_s - _NEWEST_S:
            due.append(name)
        else:
            # A name may be used again, for a new run of the same size.
            (can_wait if record.written_ns == files[name].written_ns else unknown).append(name)
    # A few old files that have changed are corrections. Many come of a chmod, an upgrade or a new site.
    return LiveChoice(due + can_wait * (len(can_wait) <= FILES_A_LOOK), unknown, latest_s - _RECENT_S)


def is_overdue(manifest: WeatherManifest, now: datetime, delay_s: float) -> bool:
    """Tell whether no run has come for so long that it may have been written over an old file."""
    return (manifest.newest_run or 0) + delay_s + DAY_S < now.timestamp()
