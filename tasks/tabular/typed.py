"""Formats whose cells have types: Parquet and Excel, and the web pages that pass for Excel."""

import zipfile
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from data_contracts.errors import MeltemiError
from data_contracts.project.section import suggestion
from tasks.tabular.cells import MOST_ROWS, Cells, Dialect, Header, columns_of, decode, fold, too_many_rows
from tasks.tabular.header import find_layout
from tasks.tabular.markup import markup_tables

LARGEST_WORKBOOK_BYTES = 10**9


class ParquetFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with pq.ParquetFile(path) as file:
                self.header = Header(file.schema_arrow.names)
                if file.metadata.num_rows > MOST_ROWS:
                    raise too_many_rows(path)
        except pa.ArrowException as error:
            raise _damaged(path, error) from None

    def read(self, places: Sequence[int]) -> Cells:
        names = [self.header.names[place] for place in places]
        try:
            with pq.ParquetFile(self.path) as file:
                table = file.read(names, use_threads=False)
            columns = {place: _plain(table.column(name)) for place, name in zip(places, names, strict=True)}
        except (pa.ArrowException, KeyError) as error:
            raise _damaged(self.path, error) from None
        return Cells(columns, np.arange(table.num_rows) + 1, line_word="row")


def _plain(column: pa.ChunkedArray) -> pa.Array:
    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column.combine_chunks()
    return column.cast(pa.large_string()).cast(pa.large_binary()).fill_null(b"").combine_chunks()


class Workbook:
    """The named sheet; or else the first with most of the expected columns, and all others with the same header."""

    def __init__(self, path: Path, expected: Sequence[str], dialect: Dialect, markup: str | None = None) -> None:
        """`markup` is the encoding of a file that is HTML or XML."""
        every = _markup_sheets(path, markup, dialect) if markup else _sheets(path, dialect.sheet)
        self._is_text = bool(markup)
        sheets = [(find_layout(rows[:200], expected), rows) for rows in every if rows]
        if not sheets:
            raise MeltemiError(f"{path} is empty. Export it again.")
        self.header = max((layout.header for layout, _ in sheets), key=lambda header: sum(map(header.has, expected)))
        self._sheets = [(layout.first_row, rows) for layout, rows in sheets if layout.header == self.header]

    def read(self, places: Sequence[int]) -> Cells:
        rows = [row for first, sheet in self._sheets for row in sheet[first:]]
        lines = np.concatenate([np.arange(first, len(sheet)) + 1 for first, sheet in self._sheets])
        notes = [f"{len(self._sheets)} sheets with one header are read as one table. Set `sheet` to read only one."]
        cells = Cells(columns_of(rows, places), lines, line_word="row", notes=notes * (len(self._sheets) > 1))
        if self._is_text:  # As with semicolons, either mark may be the decimal one.
            cells.separator, cells.sample = ";", [cell for row in rows[:50] for cell in row[:40]]
        return cells


def _markup_sheets(path: Path, encoding: str, dialect: Dialect) -> list[list[list[str]]]:
    if path.stat().st_size > LARGEST_WORKBOOK_BYTES:
        raise MeltemiError(f"{path} is over 1 GB, the limit for a workbook. Export it as CSV.")
    raw = path.read_bytes()
    text = decode(raw, dialect.encoding or "cp1252") if encoding == "utf-8" else raw.decode(encoding, "replace")
    if not (tables := markup_tables(text)):
        raise MeltemiError(f"{path} is a web page or XML with no table, perhaps a login page. Export it again, as CSV.")
    return sorted(tables, key=lambda rows: len(rows) < 3)  # Titles are often tables of their own.


def _sheets(path: Path, only: str | None) -> list[list[list[str]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > LARGEST_WORKBOOK_BYTES:
                    raise MeltemiError(f"{path} unpacks to over 1 GB, the limit for a workbook. Export it as CSV.")
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [name for name in book.sheet_names if only is None or fold(name) == fold(only)]
        if only and not names:
            raise MeltemiError(f"{path} has no sheet {only!r}. {suggestion(only, book.sheet_names)}")
        sheets = [book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise _damaged(path, error) from None
    return [[[_text(cell) for cell in row] for row in sheet] for sheet in sheets]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # With an exponent, the point cannot be taken for a thousands mark.
        return str(int(cell)) if cell.is_integer() else repr(cell) + "e0" * ("e" not in repr(cell))
    if isinstance(cell, timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return cell.isoformat() if isinstance(cell, datetime) else str(cell)


def _damaged(path: Path, error: Exception) -> MeltemiError:
    return MeltemiError(f"{path} is damaged or only partly written ({error}). Export it again.")
