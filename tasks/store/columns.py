"""The store's monthly input files as plain arrays, remembered while they stay the same."""

from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from models.replay.clock import NEVER
from tasks.store.files import read_table
from tasks.store.series import Series

Columns = dict[str, NDArray[Any]]

# Neighbouring farms, and a farm's successive fits, read the same files.
_FILES_REMEMBERED = 512


def monthly_columns(series: Series, first: int, last: int) -> list[Columns]:
    """The files that hold a span. Times become seconds, and a missing time `NEVER`."""
    files = series.files(*(datetime.fromtimestamp(time, UTC) for time in (first, last)))
    return [file_columns(path) for path in files]


def file_columns(path: Path) -> Columns:
    about = path.stat()
    return _columns(path, (about.st_ino, about.st_mtime_ns, about.st_size))


@lru_cache(_FILES_REMEMBERED)
def _columns(path: Path, version: tuple[int, int, int]) -> Columns:
    table, columns = read_table(path), {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_timestamp(column.type):
            # Rounded up: what arrives a moment after an issue time is not known at it.
            micros = column.cast(pa.timestamp("us", "UTC")).cast(pa.int64()).fill_null(NEVER).to_numpy()
            columns[name] = np.where(micros == NEVER, NEVER, -(-micros // 10**6))
        else:
            columns[name] = column.to_numpy()
    return columns
