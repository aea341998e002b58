"""Results that are kept until the files behind them change."""

import os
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
    """Changes when a file in one of the folders is written. The store only ever renames a new file into place."""
    stamps: list[object] = []
    for folder in folders:
        # The inodes tell apart two writes within one tick of the folder's clock, and cost no call for each file.
        with suppress(FileNotFoundError), os.scandir(folder) as entries:
            stamps += [folder.stat().st_mtime_ns, frozenset((entry.name, entry.inode()) for entry in entries)]
    return hash(tuple(stamps))
