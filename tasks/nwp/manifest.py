"""What has been ingested from a source: its files, its runs, and what each lacked."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple, Self

from data_contracts.project import Project
from tasks.store import Store
from tasks.store.files import DamagedFileError, read_json, write_json

# Added to a file's version, so that the file counts as changed.
TRANSIENT = " again"
# Raise it when a file is read to another result, and say in `may_be_misread` which files that can be.
READER_VERSION = 1
_NETCDF_NAME = re.compile(r"\.(nc\d?|netcdf|cdf|h5|hdf5?|zip)(\.\w+)?$", re.IGNORECASE)
_UNCHECKED_KEY = "unjudged"


class ListedFile(NamedTuple):
    """A file that a source has now, with its `file_version`."""

    path: Path
    version: str

    @property
    def size(self) -> int:
        return int(self.version.split()[0])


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
    # The settings that stored runs were stamped and checked with.
    timing: list[int] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)

    @classmethod
    def load(cls, store: Store, source: str) -> Self:
        try:
            stored = read_json(_path(store, source), {})
            manifest = cls(unchecked=stored.pop(_UNCHECKED_KEY, []), **stored)
            manifest.files = {name: WeatherFile(**record) for name, record in _items(manifest.files)}
            for name in ("runs", "lacking", "arrivals"):
                setattr(manifest, name, {int(run): item for run, item in _items(getattr(manifest, name))})
        except (DamagedFileError, TypeError, ValueError, AttributeError):
            return cls()
        return manifest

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

    def save(self, store: Store, source: str) -> None:
        files = {name: {key: item for key, item in vars(record).items() if item} for name, record in self.files.items()}
        stored = vars(self) | {"files": files}
        stored[_UNCHECKED_KEY] = stored.pop("unchecked")
        if not self.read_again:
            del stored["read_again"]
        write_json(_path(store, source), stored)


def timing_of(project: Project, source: str) -> list[int]:
    """Return in seconds the delay, and how far ahead a daily run must reach to serve every issue."""
    delay_s = int(project.nwp[source].delay.total_seconds())
    return [delay_s, delay_s + int((timedelta(days=1) + project.forecast.horizon).total_seconds())]


def newest_first(files: Files, names: Iterable[str]) -> list[str]:
    """Sort the names of files by the time at which they were last written."""
    return sorted(names, key=lambda name: (int(files[name].version.split()[1]), name), reverse=True)


def manifest_folder(store: Store, source: str) -> Path:
    return store.folder("intake", "nwp", source)


def file_version(path: Path, settings: str) -> str | None:
    """Return None for a file that has just gone. The time of change shows a rewrite that kept size and date."""
    try:
        about = path.stat()
    except OSError:
        return None
    return f"{about.st_size} {about.st_mtime_ns} {about.st_ctime_ns} {settings}"


def saved_bytes(store: Store, source: str) -> bytes:
    """Return the manifest as it is on disk, to tell whether another writer has changed it."""
    return _path(store, source).read_bytes() if _path(store, source).exists() else b""


def _path(store: Store, source: str) -> Path:
    return manifest_folder(store, source) / "ledger.json"


def _items(loaded: Any) -> Iterable[tuple[str, Any]]:
    return loaded.items()  # type: ignore[no-any-return]
