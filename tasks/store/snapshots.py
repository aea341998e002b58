"""Many small pieces of state in one Parquet file, since each file costs more to open than such a piece to read."""

import json
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from cachetools import LRUCache

from models.replay.cache import Snapshot
from tasks.store.columns import Version, file_version
from tasks.store.files import DamagedFileError, read_table, write_table


class _Row(NamedTuple):
    time: int
    # JSON: the snapshot's outline, and the type and length of each array in `arrays`.
    outline: str
    arrays: bytes


# A job reads its file again before it writes, and so do its neighbours' jobs.
_FILES = LRUCache[Version, dict[str, _Row]](100 * 10**6, lambda rows: sum(len(row.arrays) for row in rows.values()))
_FILES_LOCK = Lock()


class SnapshotFile:
    """Snapshots by name, each with a time. The file is read when first needed, and written only by `flush`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stored: dict[str, _Row] | None = None
        self._changed: dict[str, _Row | None] = {}

    def times(self) -> dict[str, int]:
        return {name: row.time for name, row in self._rows().items()}

    def time(self, name: str) -> int | None:
        return row.time if (row := self._rows().get(name)) else None

    def get(self, name: str) -> Snapshot | None:
        if not (row := self._rows().get(name)):
            return None
        (outline, sizes), arrays, start = json.loads(row.outline), [], 0
        for kind, count in sizes:
            arrays.append(np.frombuffer(row.arrays, kind, count, start))
            start += arrays[-1].nbytes
        return Snapshot(outline, arrays)

    def put(self, name: str, time: int, snapshot: Snapshot) -> None:
        outline = json.dumps([snapshot.outline, [(array.dtype.str, array.size) for array in snapshot.arrays]])
        row = _Row(time, outline, b"".join(array.tobytes() for array in snapshot.arrays))
        self._changed[name] = self._rows()[name] = row

    def remove(self, name: str) -> None:
        self._rows().pop(name, None)
        self._changed[name] = None

    def flush(self) -> None:
        """Write the changes. A neighbour's job may have written other rows meanwhile, and those are kept."""
        if not self._changed:
            return
        rows = {name: row for name, row in (self._read() | self._changed).items() if row}
        self._stored, self._changed = rows, {}
        # Renaming over a file makes some file systems flush the new one at once.
        self._path.unlink(missing_ok=True)
        if rows:
            table = pa.table([list(rows), *map(list, zip(*rows.values(), strict=True))], ["name", *_Row._fields])
            write_table(self._path, table, False, "none", use_dictionary=False, write_statistics=False)

    def _rows(self) -> dict[str, _Row]:
        if self._stored is None:
            self._stored = self._read()
        return self._stored

    def _read(self) -> dict[str, _Row]:
        try:
            version = file_version(self._path)
            with _FILES_LOCK:
                rows = _FILES.get(version)
            if rows is None:
                columns = [column.to_pylist() for column in read_table(self._path).columns]
                rows = {name: _Row(*row) for name, *row in zip(*columns, strict=True)}
                # The cache refuses what is larger than itself.
                with _FILES_LOCK, suppress(ValueError):
                    _FILES[version] = rows
        except (FileNotFoundError, DamagedFileError):
            return {}
        return dict(rows)
