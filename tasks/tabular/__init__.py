"""One tolerant reader of users' tables: delimited text, Parquet and Excel, however they were saved.

    table = read_columns(path, ["time", "power"], optional=["wind"])
    table.times("time", timezone="Europe/Paris"), table.numbers("power"), table.notes

What cannot be interpreted raises a `MeltemiError` that names the file, the cause and the cure.
"""

from collections.abc import Sequence
from pathlib import Path

from data_contracts.errors import MeltemiError
from tasks.tabular.cells import AmbiguousError, Dialect, MissingColumnError, Source, fold
from tasks.tabular.delimited import DelimitedFile
from tasks.tabular.table import Table
from tasks.tabular.typed import ParquetFile, Workbook

__all__ = [
    "AmbiguousError", "Dialect", "MissingColumnError", "Table", "column_names", "fold", "read_columns",
]  # fmt: skip

LARGEST_BYTES = 4 * 10**9
_DETECTED = Dialect()
_PACKED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")


def column_names(path: Path, expected: Sequence[str] = (), dialect: Dialect = _DETECTED) -> list[str]:
    """The header, or "1", "2"... if there is none. Names that are `expected` help to find it."""
    return _open(path, expected, dialect).header.names


def read_columns(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), dialect: Dialect = _DETECTED
) -> Table:
    """Some columns, by name (letter case and spaces aside) or by position from 1, in one pass over the file."""
    source = _open(path, [*required, *optional], dialect)
    places = {name: source.header.place(name, path) for name in required}
    places |= {name: source.header.place(name, path) for name in optional if source.header.has(name)}
    try:
        cells = source.read(sorted(set(places.values())))
    except OSError as error:
        raise _unreadable(path, error) from None
    return Table(path, source.header, places, cells, dialect)


def _open(path: Path, expected: Sequence[str], dialect: Dialect) -> Source:
    try:
        if path.exists() and not path.is_file():
            raise MeltemiError(f"{path} is not a file. Name a CSV, Parquet or Excel file.")
        if path.stat().st_size > LARGEST_BYTES:
            raise MeltemiError(f"{path} is over the limit of {LARGEST_BYTES // 10**9} GB. Split it, by year say.")
        with path.open("rb") as file:
            magic = file.read(8)
        if magic.startswith(_PACKED):
            raise MeltemiError(f"{path} is compressed. Unpack it first.")
        if magic.startswith(b"PAR1"):
            return ParquetFile(path)
        if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return Workbook(path, expected, dialect)
        return DelimitedFile(path, expected, dialect)
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> MeltemiError:
    return MeltemiError(f"Cannot read {path}: {error.strerror or error}. Check the path and its permissions.")
