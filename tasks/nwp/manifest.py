"""What has been ingested from a source: its files, its runs, and what each lacked.

The records of a large archive's older files are kept apart, so that a live ingest neither reads nor writes them.
"""

import heapq
import json
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from stat import S_ISREG
from typing import Any, NamedTuple, Self

from data_contracts.project import Project
from tasks.nwp.run_times import DAY_S
from tasks.store import Store
from tasks.store.bucket import BucketError
from tasks.store.files import DamagedFileError, atomic, read_json, read_record

# Added to a file's version, so that the file counts as changed.
TRANSIENT = " again"
# Raise it when a file is read to another result, and say in `may_be_misread` which files that can be.
READER_VERSION = 1
_NETCDF_NAME = re.compile(r"\.(nc\d?|netcdf|cdf|h5|hdf5?|zip)(\.\w+)?$", re.IGNORECASE)
_UNCHECKED_KEY = "unjudged"
_RECENT, _OLDER, _OLDER_NAMES = "ledger.json", "older.json", "older_names.json"
# A live ingest checks at least so many files, and those of the last days, whose names may be used again each week.
RECENT_FILES, _RECENT_S = 1000, 8 * DAY_S


class ListedFile(NamedTuple):
    """A file that a source has now, with its `file_version`."""

    path: Path
    version: str

    @property
    def size(self) -> int:
        return int(self.version.split()[0])

    @property
    def written_ns(self) -> int:
        return int(self.version.split()[1])


# By the name in the manifest.
Files = dict[str, ListedFile]


@dataclass
class WeatherFile:
    # Size and times, and the settings that it was read with.
    version: str
    runs: list[int] = field(default_factory=list)
    # For a table: the sites that it holds. Gridded files have none.
    sites: list[str] = field(default_factory=list)
    fault: str | None = None
    notes: list[str] = field(default_factory=list)
    reader: int = 0
    # Tells a file that was only touched or copied. The first release kept none.
    checksum: int | None = None

    @property
    def size(self) -> int:
        return int(self.version.split()[0])

    @property
    def read_with(self) -> str:
        """Return the fingerprint of the settings that the file was read with."""
        return self.version.split()[3]

    @property
    def written_ns(self) -> int:
        return int(self.version.split()[1])

    @property
    def changed_ns(self) -> int:
        return int(self.version.split()[2])

    @property
    def is_transient(self) -> bool:
        """Tell whether the fault was the system's, so that the same file is worth another try."""
        return self.version.endswith(TRANSIENT)


@dataclass
class WeatherManifest:
    """It follows from the files, so one that is lost or damaged costs only a new reading."""

    files: dict[str, WeatherFile] = field(default_factory=dict)
    # Gridded runs: the position of each one's contents in `contents`, and what the incomplete ones lack.
    runs: dict[int, int] = field(default_factory=dict)
    contents: list[Any] = field(default_factory=list)
    lacking: dict[int, str] = field(default_factory=dict)
    # Runs whose samples are on disk and have yet to be checked for completeness.
    unchecked: list[int] = field(default_factory=list)
    # Those of them that new settings have read again. They keep the stored steps whose files are gone.
    read_again: list[int] = field(default_factory=list)
    # When runs were seen arriving, where that was not at their run time plus the delay.
    arrivals: dict[int, int] = field(default_factory=dict)
    newest_run: int | None = None
    # By site, why it gets no weather from this source.
    unserved: dict[str, str] = field(default_factory=dict)
    # Of the runs that were stored last: the sites that need radiation and got none, and by site the columns that
    # were left out for their values.
    without_radiation: list[str] = field(default_factory=list)
    implausible: dict[str, list[str]] = field(default_factory=dict)
    # When a run became whole for the sites that need no wind, if the farms had it earlier.
    completions: dict[int, int] = field(default_factory=dict)
    # The settings that stored runs were stamped and checked with.
    timing: list[int] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)
    # How many files a live ingest has left unread, and when a full one last checked them all.
    left: int = 0
    checked_at: float = 0
    # An edit has changed what files are read as. Models must not learn from a mix, so nothing is left for later.
    is_edited: bool = False
    # While the records of the older files are not in `files`: the newest run that those hold.
    older_until: int | None = None
    # The number of files at which a live ingest next moves the older ones out.
    split_at: int = 0

    @classmethod
    def load(cls, store: Store, source: str, *, with_older: bool = True) -> Self:
        try:
            stored = read_json(_path(store, source), {})
            manifest = cls(unchecked=stored.pop(_UNCHECKED_KEY, []), **stored)
            manifest.files = _parsed(manifest.files)
            for name in ("runs", "lacking", "arrivals", "completions"):
                setattr(manifest, name, {int(run): item for run, item in _items(getattr(manifest, name))})
        except (DamagedFileError, TypeError, ValueError, AttributeError):
            return cls()
        if with_older:
            manifest.load_older(store, source)
        return manifest

    def load_older(self, store: Store, source: str) -> dict[str, WeatherFile]:
        """Add the older files' records to `files`, unless they are there, and return the added ones."""
        if self.older_until is None:
            return {}
        try:
            older = _parsed(read_record(_path(store, source, _OLDER), {}))
        except (TypeError, AttributeError):
            older = {}
        older = {name: record for name, record in older.items() if name not in self.files}
        self.files, self.older_until = older | self.files, None
        return older

    def without_older(self, store: Store, source: str, names: set[str]) -> set[str]:
        """Return those of the names whose records are loaded, or that have none."""
        if self.older_until is None:
            return names
        return names.difference(read_record(_path(store, source, _OLDER_NAMES), ())) | (self.files.keys() & names)

    def unread(self, files: Files) -> list[str]:
        return [
            name
            for name, file in files.items()
            if name not in self.files or self.files[name].version != file.version or self.may_be_misread(name)
        ]

    def may_be_misread(self, name: str) -> bool:
        """Tell whether an earlier reader may have got a file wrong. An archive of whole GRIB runs is not read again."""
        record = self.files[name]
        if record.reader >= READER_VERSION:
            return False
        gave_no_whole_runs = not record.runs or any(run in self.lacking for run in record.runs)
        return bool(record.sites or record.fault or gave_no_whole_runs or _NETCDF_NAME.search(name))

    def is_only_touched(self, name: str, file: ListedFile) -> bool:
        """Tell whether a file needs no decoding if its checksum is still the same."""
        record = self.files.get(name)
        if record is None or record.checksum is None or record.fault or self.may_be_misread(name):
            return False
        return (record.size, record.read_with) == (file.size, file.version.split()[3])

    def save(self, store: Store, source: str) -> None:
        if len(self.files) > self.split_at:
            self.load_older(store, source)
        stored = vars(self) | {"files": _plain(self.files)}
        if self.older_until is None and (older := self._older()):
            _write(_path(store, source, _OLDER), {name: stored["files"].pop(name) for name in older})
            _write(_path(store, source, _OLDER_NAMES), list(older))
            stored |= {"older_until": max(older.values()), "split_at": len(stored["files"]) + RECENT_FILES}
        stored[_UNCHECKED_KEY] = stored.pop("unchecked")
        _write(_path(store, source), stored)

    def _older(self) -> dict[str, int]:
        """Return the files that a live ingest need not check, each with its newest run."""
        if len(self.files) <= RECENT_FILES:
            return {}
        newest = {name: max(record.runs, default=0) for name, record in self.files.items()}
        since = (self.newest_run or 0) - _RECENT_S
        # A file without wind has no run, and counts as old as the files that were written beside it.
        since_ns = min((self.files[name].written_ns for name, run in newest.items() if run >= since), default=0)
        recent = set(heapq.nlargest(RECENT_FILES, newest, key=newest.__getitem__))
        return {
            name: newest[name]
            for name, record in self.files.items()
            if newest[name] < since and (record.runs or record.written_ns < since_ns)
            if name not in recent and not record.fault
        }


def timing_of(project: Project, source: str) -> list[int]:
    """Return in seconds the delay, and how far ahead a daily run must reach to serve every issue."""
    delay_s = int(project.nwp[source].delay.total_seconds())
    return [delay_s, delay_s + int((timedelta(days=1) + project.forecast.horizon).total_seconds())]


def newest_first(files: Files, names: Iterable[str]) -> list[str]:
    """Sort the names of files by the time at which they were last written."""
    return sorted(names, key=lambda name: (files[name].written_ns, name), reverse=True)


def manifest_folder(store: Store, source: str) -> Path:
    return store.folder("intake", "nwp", source)


def file_version(path: Path, settings: str) -> str | None:
    """Return None for a folder, or a file that has just gone. The time of change shows any rewrite."""
    try:
        about = path.stat()
    except BucketError:
        raise
    except OSError:
        return None
    return f"{about.st_size} {about.st_mtime_ns} {about.st_ctime_ns} {settings}" if S_ISREG(about.st_mode) else None


def checksum(path: Path) -> int | None:
    """Return the CRC-32 of all of a file, or None if it cannot be read."""
    found = 0
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                found = zlib.crc32(block, found)
    except BucketError:
        raise
    except OSError:
        return None
    return found


def checksums(paths: list[Path]) -> list[int | None]:
    return [checksum(path) for path in paths]


def saved_bytes(store: Store, source: str) -> bytes:
    """Return the manifest as it is on disk, to tell whether another writer has changed it."""
    return _path(store, source).read_bytes() if _path(store, source).exists() else b""


def _path(store: Store, source: str, name: str = _RECENT) -> Path:
    return manifest_folder(store, source) / name


def _parsed(stored: Any) -> dict[str, WeatherFile]:
    return {name: WeatherFile(**record) for name, record in _items(stored)}


def _plain(files: dict[str, WeatherFile]) -> dict[str, dict[str, Any]]:
    return {name: {key: item for key, item in vars(record).items() if item} for name, record in files.items()}


def _write(path: Path, content: object) -> None:
    # Without indents, which take Python's encoder ten times as long.
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(content), encoding="utf-8")


def _items(loaded: Any) -> Iterable[tuple[str, Any]]:
    return loaded.items()  # type: ignore[no-any-return]
