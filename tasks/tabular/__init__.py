"""One tolerant reader of users' tables: delimited text, Parquet, Excel and HTML, however they were saved or packed.

    table = read_columns(path, ["time", "power"], optional=["wind"])
    table.times("time", timezone="Europe/Paris"), table.numbers("power"), table.notes

What cannot be interpreted raises a `MeltemiError` that names the file, the cause and the cure.
"""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from data_contracts.errors import MeltemiError
from tasks.store.bucket import BucketError
from tasks.store.paths import local_copy
from tasks.tabular.cells import AmbiguousError, Dialect, MissingColumnError, Source, fold
from tasks.tabular.delimited import DelimitedFile, text_encoding
from tasks.tabular.growth import Bookmark
from tasks.tabular.markup import is_markup
from tasks.tabular.packed import PackedTables, Scratch, is_packed
from tasks.tabular.table import MARKER_COLUMN, Table
from tasks.tabular.typed import ParquetFile, Workbook

__all__ = [
    "AmbiguousError", "Dialect", "MissingColumnError", "Table", "column_names", "fold", "read_columns",
]  # fmt: skip

LARGEST_BYTES = 4 * 10**9
_DETECTED = Dialect()
_DEEPEST_ARCHIVE = 3
_MARKER_NAMES = ("dstflag", "repeatedhourflag", "repeathourflag", "repeatedhour", "dst", "isdst", "timezone", "tz")


def column_names(path: Path, expected: Sequence[str] = (), dialect: Dialect = _DETECTED) -> list[str]:
    """The header, or "1", "2"... if there is none. Names that are `expected` help to find it."""
    with _opened(path, expected, dialect) as (source, _):
        return source.header.names


def read_columns(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    dialect: Dialect = _DETECTED,
    bookmark: Bookmark | None = None,
) -> Table:
    """Some columns, by name (letter case and spaces aside) or by position from 1, in one pass over the file.

    With a `bookmark`, the table's `growth` tells how far plain text was read, and from where.
    """
    with _opened(path, [*required, *optional], dialect) as (source, scratch):
        places = {name: source.header.place(name, path) for name in required}
        places |= {name: source.header.place(name, path) for name in optional if source.header.has(name)}
        for place, name in enumerate(source.header.names):
            if fold(name) in _MARKER_NAMES:
                places.setdefault(MARKER_COLUMN, place)
        growth = source.resume(bookmark) if bookmark and isinstance(source, DelimitedFile) else None
        cells = source.read(sorted(set(places.values())))
        cells.notes = [scratch.shown(note) if scratch else note for note in cells.notes]
    if bookmark and growth and growth.first_new_line:
        dialect = replace(dialect, dates=dialect.dates or bookmark.dates, decimal=dialect.decimal or bookmark.decimal)
    return Table(path, source.header, places, cells, dialect, growth)


@contextmanager
def _opened(path: Path, expected: Sequence[str], dialect: Dialect) -> Iterator[tuple[Source, Scratch | None]]:
    try:
        if path.exists() and not path.is_file():
            raise MeltemiError(f"{path} is not a file. Name a CSV, Parquet or Excel file.")
        if path.stat().st_size > LARGEST_BYTES:
            raise MeltemiError(f"{path} is over the limit of {LARGEST_BYTES // 10**9} GB. Split it, by year say.")
        with local_copy(path) as file:
            if not is_packed(file, _top(file)):
                yield _source(file, expected, dialect), None
                return
            with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
                scratch, unread = Scratch(Path(folder), LARGEST_BYTES), list[str]()
                try:
                    members = _members(file, expected, dialect, scratch, unread, _DEEPEST_ARCHIVE)
                    yield PackedTables(file, members, expected, unread), scratch
                except MeltemiError as error:
                    raise type(error)(scratch.shown(str(error))) from None
    except BucketError:
        raise
    except OSError as error:
        raise _unreadable(path, error) from None


def _members(
    path: Path, expected: Sequence[str], dialect: Dialect, scratch: Scratch, unread: list[str], depth: int
) -> list[Source]:
    """Return the tables in an archive, and add to `unread` why its other files are none."""
    files, named = scratch.unpack(path, _top(path), dialect.sheet)
    dialect, members = replace(dialect, sheet=None) if named else dialect, []
    for file in files:
        if depth and is_packed(file, _top(file)):
            members += _members(file, expected, dialect, scratch, unread, depth - 1)
            continue
        try:
            members.append(_source(file, expected, dialect))
        except MeltemiError as error:
            unread.append(str(error))
    return members


def _top(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(400)


def _source(path: Path, expected: Sequence[str], dialect: Dialect) -> Source:
    top = _top(path)
    if top.startswith(b"7z\xbc\xaf") or top[257:262] == b"ustar":
        raise MeltemiError(f"{path} is a 7z or tar archive. Unpack it first, or pack it as zip.")
    if top.startswith(b"PAR1"):
        return ParquetFile(path)
    if top.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return Workbook(path, expected, dialect)
    encoding = text_encoding(path)
    if is_markup(top.decode(encoding, errors="replace")):
        return Workbook(path, expected, dialect, markup=encoding)
    return DelimitedFile(path, expected, dialect)


def _unreadable(path: Path, error: OSError) -> MeltemiError:
    return MeltemiError(f"Cannot read {path}: {error.strerror or error}. Check the path and its permissions.")
