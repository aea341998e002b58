"""Noticing new weather files, at a cost that does not grow with the archive."""

import heapq
import math
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from stat import S_ISDIR
from typing import NamedTuple

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from tasks.nwp.listing import NOT_WEATHER, list_names
from tasks.nwp.locations import is_zarr
from tasks.store import Store
from tasks.store.paths import in_bucket, matching_objects

# A file that has not changed for so long is taken to be whole.
SETTLE_S = 5.0
# What happens in older files and folders is found by the ingest, a little later.
_FILES_WATCHED, _FOLDERS_WATCHED = 200, 20
# The pause between two listings of a bucket, as a multiple of the time that one takes.
_PAUSE_PER_LISTING = 10


class _State(NamedTuple):
    changed_ns: int
    size: int
    is_folder: bool


class NewFiles:
    """Watches the weather files. `clock_s` is any steady clock: a file's own times may be another machine's."""

    def __init__(self) -> None:
        self._globs: dict[str, _WatchedGlob | _WatchedBucket] = {}
        self._seen: dict[str, _State] = {}
        self._unchanged_since: dict[str, tuple[_State, float]] = {}
        self._settled: dict[str, _State] = {}

    def look(self, project: Project, store: Store, clock_s: float) -> bool:
        """Tell whether a new or changed file has settled since `mark_seen`."""
        patterns = {source.path for source in project.nwp.values() if source.path}
        patterns = {pattern for pattern in patterns if not is_zarr(project.folder, pattern)}
        self._globs = {each: self._globs.get(each) or _watched(project.folder, each) for each in patterns}
        # The run of a feed or a Zarr store is one folder, which changes with each part that comes.
        downloads = store.folder("downloads")
        if in_bucket(downloads):
            states = _object_states(downloads.glob("*/*/*"))
        else:
            states = _states(map(str, downloads.glob("*/*/")))
        for watched in self._globs.values():
            states |= watched.look(clock_s)
        found = {}
        for path, state in states.items():
            earlier = self._unchanged_since.get(path)
            found[path] = earlier if earlier and earlier[0] == state else (state, clock_s)
        self._unchanged_since = found
        self._settled = {path: state for path, (state, since_s) in found.items() if clock_s - since_s >= SETTLE_S}
        return any(self._seen.get(path) != state for path, state in self._settled.items())

    def mark_seen(self) -> None:
        self._seen = self._settled


class _WatchedGlob:
    """The files of a glob that came last. It is listed again only when one of its newest folders changes."""

    def __init__(self, folder: Path, pattern: str) -> None:
        self._folder, self._pattern = folder, pattern
        self._names: set[str] = set()
        # The one that came last is at the end.
        self._files: list[str] = []
        self._folders: list[str] = []
        self._folder_states: dict[str, _State] | None = None
        self._list_again_at: float | None = None

    def look(self, clock_s: float) -> dict[str, _State]:
        """Return the states of the watched files."""
        has_changed = _states(self._folders) != self._folder_states
        if has_changed or (self._list_again_at is not None and clock_s >= self._list_again_at):
            self._list()
            # A folder's time does not show a file that comes during the listing, or within the same tick of its clock.
            self._list_again_at = clock_s + SETTLE_S if has_changed else None
        return _states(self._files)

    def _list(self) -> None:
        names, folders, _ = list_names(self._folder, self._pattern)
        new = [name for name in names - self._names if not name.lower().endswith(NOT_WEATHER)]
        states = _states(os.path.join(self._folder, name) for name in new)  # noqa: PTH118 - for speed
        came = _newest({path: state for path, state in states.items() if not state.is_folder}, _FILES_WATCHED)
        self._names, self._files = names, [*self._files, *reversed(came)][-_FILES_WATCHED:]
        states = _states(folders)
        # A folder that is yet to be made shows by getting a state.
        chosen = [*_newest(states, _FOLDERS_WATCHED), *sorted(folders - states.keys())[-_FOLDERS_WATCHED:]]
        self._folders = sorted(folders & {str(each) for path in map(Path, chosen) for each in (path, *path.parents)})
        self._folder_states = {path: states[path] for path in self._folders if path in states}


class _WatchedBucket:
    """The files of a glob in a bucket, which has no folders whose times would show a change."""

    def __init__(self, pattern: str) -> None:
        self._pattern, self._list_again_at = pattern, -math.inf
        self._states: dict[str, _State] = {}

    def look(self, clock_s: float) -> dict[str, _State]:
        if clock_s >= self._list_again_at:
            began_s = time.monotonic()
            # The ingest reports a bucket that cannot be listed.
            with suppress(MeltemiError):
                self._states = _object_states(matching_objects(self._pattern))
            self._list_again_at = clock_s + max(SETTLE_S, _PAUSE_PER_LISTING * (time.monotonic() - began_s))
        return self._states


def _watched(folder: Path, pattern: str) -> _WatchedGlob | _WatchedBucket:
    return _WatchedBucket(pattern) if in_bucket(pattern) else _WatchedGlob(folder, pattern)


def _object_states(listed: Iterable[Path]) -> dict[str, _State]:
    found = {str(path): path.stat() for path in listed if not path.name.lower().endswith(NOT_WEATHER)}
    states = {name: _State(about.st_ctime_ns, about.st_size, False) for name, about in found.items()}
    return {name: states[name] for name in _newest(states, _FILES_WATCHED)}


def _newest(states: Mapping[str, _State], count: int) -> list[str]:
    return heapq.nlargest(count, states, key=lambda path: (states[path].changed_ns, path))


def _states(paths: Iterable[str]) -> dict[str, _State]:
    """Return the states of those paths that exist."""
    found = {}
    for path in paths:
        try:
            about = os.stat(path)  # noqa: PTH116 - for speed
        except OSError:
            continue
        found[path] = _State(about.st_mtime_ns, about.st_size, S_ISDIR(about.st_mode))
    return found
