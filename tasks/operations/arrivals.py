"""Noticing that input files have come, and weather runs with them."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from data_contracts.project import Project
from tasks.health import latest_runs
from tasks.operations.journal import Journal
from tasks.project_file import matching_files
from tasks.store import Store
from tasks.store.files import DamagedFileError

# A file that has not changed for so long is taken to be whole.
SETTLE_S = 5.0


class Arrivals:
    """Watches globs. `clock_s` is any steady clock: a file's own times may be those of another machine."""

    def __init__(self, folder: Path, patterns: Iterable[str]) -> None:
        self._folder, self._patterns = folder, sorted(set(patterns))
        self._taken: dict[Path, tuple[int, int]] = {}
        self._seen: dict[Path, tuple[tuple[int, int], float]] = {}
        self._settled: dict[Path, tuple[int, int]] = {}
        # Whether a new or changed file has settled since `mark_taken`.
        self.waiting = False

    def look(self, clock_s: float) -> None:
        seen = {}
        for path in (path for pattern in self._patterns for path in matching_files(self._folder, pattern)):
            with suppress(OSError):
                facts = path.stat()
                state = facts.st_size, facts.st_mtime_ns
                earlier = self._seen.get(path)
                seen[path] = earlier if earlier and earlier[0] == state else (state, clock_s)
        self._seen = seen
        self._settled = {path: state for path, (state, since_s) in seen.items() if clock_s - since_s >= SETTLE_S}
        self.waiting = any(self._taken.get(path) != state for path, state in self._settled.items())

    def mark_taken(self) -> None:
        self._taken, self.waiting = self._settled, False


def unpublished_runs(project: Project, store: Store, entries: Journal, time: datetime) -> dict[str, datetime]:
    """By source, the newest run that an issue at `time` can use, if no live issue has had it."""
    found = {}
    for source in project.nwp:
        with suppress(DamagedFileError):
            for run in latest_runs(project, store, source, time)[-1:]:
                if source not in entries.newest_runs or run > entries.newest_runs[source]:
                    found[source] = run
    return found
