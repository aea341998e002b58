"""The store: Parquet and JSON files in a folder or a bucket, with a format version and one writer at a time."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self
from urllib.parse import unquote

from filelock import Timeout

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from tasks.store.bucket import BucketError
from tasks.store.files import UNFINISHED, path_part, read_json, write_json
from tasks.store.forecasts import Forecasts
from tasks.store.leases import lock_at
from tasks.store.paths import in_bucket, located
from tasks.store.series import Series

FORMAT_VERSION = 1
DEFAULT_FOLDER = "store"
_HEADER = "store.json"
_LOCK = "writer.lock"


class StoreBusyError(MeltemiError):
    """Another command is writing to the store."""


def own_root(project: Project) -> Path:
    """Return the place of the project's own store."""
    return located(project.operations.store or DEFAULT_FOLDER, project.folder)


@dataclass(frozen=True)
class Store:
    # In a bucket it is a `BucketPath`, so files are written, copied and removed through `tasks.store.files`.
    root: Path

    @classmethod
    def open(cls, project: Project, folder: Path | str | None = None) -> Self:
        """The project's store, or the one in `folder`. It need not exist yet, and opening writes nothing."""
        root = located(folder) if folder else own_root(project)
        header = read_json(root / _HEADER) if root.is_dir() else None
        if header is None and root.exists() and not root.is_dir():
            raise MeltemiError(f"{root} is a file, so it cannot be the store. Choose a folder with --store.")
        if header is None:
            if root.is_dir() and any(path.name != _LOCK and path.name[0] != "." for path in root.iterdir()):
                raise MeltemiError(f"{root} holds files but no {_HEADER}. Choose an empty folder with --store.")
        elif not isinstance(header, dict) or not isinstance(header.get("format"), int):
            raise MeltemiError(f"{root / _HEADER} names no format version. Restore it from a backup.")
        elif header["format"] > FORMAT_VERSION:
            raise MeltemiError(
                f"{root} was written by a newer Meltemi (store format {header['format']}; "
                f"this one reads up to {FORMAT_VERSION}). Upgrade Meltemi."
            )
        return cls(root)

    def is_trial(self, project: Project) -> bool:
        """Whether this is not the project's own store. A trial delivers and announces nothing."""
        return self.root.resolve() != own_root(project).resolve()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the writer's lock. If the process dies, the system frees it, or in a bucket it runs out."""
        lock = lock_at(self.root / _LOCK, timeout=0, guards=self.root)
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise StoreBusyError(f"Another meltemi is writing to {self.root}. Wait for it, then try again.") from None
        except BucketError:
            raise
        except OSError as error:
            raise MeltemiError(f"Cannot write to {self.root}: {error.strerror}. Mend that and run again.") from None
        try:
            if not (self.root / _HEADER).exists():
                write_json(self.root / _HEADER, {"format": FORMAT_VERSION})
            # A write to a bucket that is cut short leaves no file.
            with nullcontext() if in_bucket(self.root) else self._without_leftovers():
                yield
        finally:
            lock.release()

    @contextmanager
    def _without_leftovers(self) -> Iterator[None]:
        at_work = self.root / ".writing"
        try:
            if at_work.exists():
                for leftover in self.root.rglob(f".*{UNFINISHED}"):
                    leftover.unlink(missing_ok=True)
            write_json(at_work, "A writer is at work, or was killed.")
            yield
        finally:
            at_work.unlink(missing_ok=True)

    def measurements(self, asset: str) -> Series:
        return self._series(("end",), "measurements", asset)

    def weather(self, source: str, site: str) -> Series:
        return self._series(("run_time", "valid_time"), "weather", source, site)

    def sites(self, source: str) -> list[str]:
        return self._names(self.root / "weather" / path_part(source))

    def forecasts(self, asset: str) -> Forecasts:
        return Forecasts(self.root / "forecasts" / path_part(asset))

    def published_assets(self) -> list[str]:
        return self._names(self.root / "forecasts")

    def folder(self, *names: str) -> Path:
        """A place for a step's own records, such as `folder("intake", "nwp", source)`."""
        return self.root.joinpath(*map(path_part, names))

    def _series(self, keys: tuple[str, ...], *names: str) -> Series:
        return _series(self, keys, names)

    @staticmethod
    def _names(folder: Path) -> list[str]:
        return sorted(unquote(path.name) for path in folder.glob("*") if path.is_dir())


# A live issue asks for each site's series once for every neighbour, and joining the paths is most of that cost.
@lru_cache(4096)
def _series(store: Store, keys: tuple[str, ...], names: tuple[str, ...]) -> Series:
    return Series(store.folder(*names), keys, store.folder("changes", *names) / "since.json")
