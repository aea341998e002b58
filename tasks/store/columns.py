"""The store's monthly input files as plain arrays, remembered while they stay the same."""

from datetime import UTC, datetime
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from models.replay.clock import NEVER
from models.replay.weather import Weather
from tasks.store.files import read_table
from tasks.store.series import Series

Columns = dict[str, NDArray[Any]]
Version = tuple[Path, tuple[int, int, int]]

# Neighbouring farms, and a farm's successive fits, read the same files.
_REMEMBERED_BYTES = 150 * 10**6
_SHORT_MONTHS = 2


def monthly_columns(series: Series, first: int, last: int) -> list[Columns]:
    """The files that hold a span. Times become seconds, and a missing time `NEVER`."""
    return [_columns(*version) for version in _versions(series, first, last)]


def stored_weather(series: Series, first: int, last: int) -> Weather:
    """At least the runs of a span. A short one is remembered with its hub winds, which each neighbour asks for."""
    versions = _versions(series, first, last)
    return _weather(versions) if len(versions) <= _SHORT_MONTHS else Weather(monthly_columns(series, first, last))


def file_columns(path: Path) -> Columns:
    return _columns(*file_version(path))


def _versions(series: Series, first: int, last: int) -> tuple[Version, ...]:
    return tuple(map(file_version, series.files(*(datetime.fromtimestamp(time, UTC) for time in (first, last)))))


def file_version(path: Path) -> Version:
    about = path.stat()
    return path, (about.st_ino, about.st_mtime_ns, about.st_size)


def _size(columns: Columns) -> int:
    return sum(column.nbytes for column in columns.values())


# Hub winds, made later, take about twice the room of the stored columns.
@cached(LRUCache(_REMEMBERED_BYTES, lambda weather: 1 + 3 * sum(map(_size, weather.chunks))), lock=Lock())
def _weather(versions: tuple[Version, ...]) -> Weather:
    return Weather([_columns(*version) for version in versions])


@cached(LRUCache(_REMEMBERED_BYTES, _size), lock=Lock())
def _columns(path: Path, version: tuple[int, int, int]) -> Columns:
    table, columns = read_table(path), {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        columns[name] = values = column.to_numpy()
        if values.dtype.kind == "M":
            # Rounded up: what arrives a moment after an issue time is not known at it.
            micros = values.astype("datetime64[us]").view(np.int64)
            columns[name] = np.where(np.isnat(values), NEVER, -(-micros // 10**6))
    if "run_time" in columns and "invalid_at" in columns:
        # A run that its contract rejects never becomes known.
        columns["known_at"] = np.where(columns.pop("invalid_at") == NEVER, columns["known_at"], NEVER)
    return columns
