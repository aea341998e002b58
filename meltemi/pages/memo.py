"""Results that are kept until the files behind them change."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

Result = TypeVar("Result")


class Memo:
    def __init__(self, size: int = 4000) -> None:
        self._size = size
        self._kept: OrderedDict[Hashable, tuple[Hashable, Any]] = OrderedDict()
        self._lock = Lock()

    def get(self, key: Hashable, version: Hashable, work: Callable[[], Result]) -> Result:
        with self._lock:
            kept = self._kept.get(key)
        if kept is None or kept[0] != version:
            kept = version, work()
        with self._lock:
            self._kept[key] = kept
            self._kept.move_to_end(key)
            if len(self._kept) > self._size:
                self._kept.popitem(last=False)
        result: Result = kept[1]
        return result


def files_version(folders: Iterable[Path]) -> int:
    """Changes when a Parquet file in one of the folders does."""
    stamps = []
    for path in (path for folder in folders for path in folder.glob("*.parquet")):
        with suppress(FileNotFoundError):
            stat = path.stat()
            stamps.append((path, stat.st_ino, stat.st_mtime_ns, stat.st_size))
    return hash(frozenset(stamps))
