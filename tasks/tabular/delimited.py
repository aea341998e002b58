"""Delimited text: its encoding and separator are found from its top, and Arrow parses the rest."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from data_contracts.errors import MeltemiError
from tasks.tabular.cells import (
    MOST_ROWS,
    Cells,
    Dialect,
    Header,
    columns_of,
    decode,
    fold,
    likeliest_code_page,
    too_many_rows,
)
from tasks.tabular.growth import Bookmark, Growth, growth_since
from tasks.tabular.header import filled, find_layout, looks_like_date

LONGEST_LINE_BYTES = 2**20
_HEAD_LINES = 200
_SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",")  # A comma last: it may also be a decimal mark.
_MOST_ROWS_IN_A_CELL = 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip


class DelimitedFile:
    def __init__(self, path: Path, expected: Sequence[str], dialect: Dialect) -> None:
        self.path = path
        self.encoding = text_encoding(path)
        self._growth = Growth(0, 0)
        head = self._head()
        if not any(line.strip() for line in head):
            raise MeltemiError(f"{path} is empty. Export it again.")
        self.separator = _separator(head, expected)
        numbered = list(self._rows(head, strict=False))
        rows = [row for _, row in numbered]
        raw = {cell: cell.encode(errors="surrogateescape") for row in rows for cell in row if not cell.isascii()}
        page = dialect.encoding or likeliest_code_page(raw.values(), expected)
        rows = [[decode(raw[cell], page) if cell in raw else cell for cell in row] for row in rows] if raw else rows
        layout = find_layout(rows, expected)
        self.header: Header = layout.header
        self.width = layout.width
        self.skipped_lines = numbered[layout.first_row][0] - 1 if layout.first_row < len(rows) else len(head)
        self.skipped_bytes = len("".join(head[: self.skipped_lines]).encode(errors="surrogateescape"))
        self.skipped_bytes += len(codecs.BOM_UTF8) * (self.encoding == "utf-8-sig")
        data = rows[layout.first_row :]
        self.sample = [cell for row in data[:50] for cell in row[:40]]
        self.padded = any(f'{self.separator} "' in line for line in head)
        names = len(self.header.names)
        if 2 * sum(any(cell.strip() for cell in row[names:]) for row in data) > len(data):
            raise MeltemiError(
                f"{path}: line {self.skipped_lines + 1} on has more cells than the header's {names}, as when a decimal "
                "comma or a date holds the separator. Export it with semicolons, or with quotes around such cells."
            )

    def resume(self, bookmark: Bookmark) -> Growth | None:
        """Have `read` start shortly before a bookmark, if the file has only grown since. None if it can have none."""
        if not self.encoding.startswith("utf-8") or self.separator == _SPACES:
            return None
        self._growth = growth_since(self.path, bookmark, self.skipped_bytes)
        if self._growth.text is not None:
            self.skipped_lines = self._growth.lines_before
        return self._growth

    def read(self, places: Sequence[int]) -> Cells:
        cells = None
        if self.separator != _SPACES and not self.padded:
            try:
                cells = self._read_with_arrow(places, mend_rows=True)
            except UnicodeDecodeError:
                # Arrow can hand over an irregular row only as UTF-8.
                cells = self._read_with_arrow(places, mend_rows=False)
        cells = cells or self._read_row_by_row(places)
        cells.separator, cells.sample = self.separator, self.sample
        return cells

    def _text(self, part: bytes | None = None) -> io.TextIOWrapper:
        errors = "surrogateescape" if self.encoding.startswith("utf-8") else "replace"
        return io.TextIOWrapper(self.path.open("rb") if part is None else io.BytesIO(part), self.encoding, errors, "")

    def _lines(self, text: io.TextIOWrapper) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE_BYTES + 1), ""), 1):
            if len(line) > LONGEST_LINE_BYTES:
                raise MeltemiError(f"{self.path}: line {number} is over the limit of 1 MB. Is this a table?")
            yield line

    def _head(self) -> list[str]:
        lines, size, dated = [], 0, 0
        with self._text() as text:
            for line in islice(self._lines(text), _HEAD_LINES):
                lines.append(line)
                size += len(line)
                dated += looks_like_date(line[:40].lstrip('"'))
                if dated > 30 or (size > 100_000 and len(lines) > 30):
                    break
        top = "".join(lines)[:2000]
        if len(re.findall(r"[\x01-\x08\x0e-\x1a]", top)) > 2 + len(top) // 100:
            raise MeltemiError(f"{self.path} is not text, Parquet or Excel. Export it as one of them.")
        return lines

    def _rows(self, lines: Iterable[str], strict: bool) -> Iterator[tuple[int, list[str]]]:
        """Each row with the number of its first line."""
        if self.separator == _SPACES:
            yield from enumerate(_split_at_spaces(list(lines)), 1)
            return
        reader, number = csv.reader(lines, delimiter=self.separator, skipinitialspace=True), 1
        try:
            for row in reader:
                if strict and reader.line_num > number and self._swallowed_rows(row):
                    raise csv.Error
                yield number, row or [""]
                number = reader.line_num + 1
        except csv.Error:
            raise MeltemiError(
                f"{self.path}: line {number} has a quote that is never closed, or a cell of over 128 kB. Correct it."
            ) from None

    def _swallowed_rows(self, row: list[str]) -> bool:
        inner = [line for cell in row for line in cell.splitlines()[1:]]
        whole_rows = any(line.count(self.separator) >= max(self.width - 1, 1) for line in inner)
        return len(inner) > _MOST_ROWS_IN_A_CELL or (whole_rows and len(row) != self.width)

    def _read_row_by_row(self, places: Sequence[int]) -> Cells:
        kept, lines, notes = [], [], list[str]()
        part = self._growth.text
        with self._text(part) as text:
            for count, row in self._rows(self._lines(text), strict=True):
                number = count if part is None else count + self.skipped_lines
                if number > self.skipped_lines:
                    row = self._fitted(row, number, notes)
                    kept.append([row[place] if place < len(row) else "" for place in places])
                    lines.append(number)
                if number > MOST_ROWS:
                    raise too_many_rows(self.path)
        columns = dict(zip(places, columns_of(kept, range(len(places))).values(), strict=True))
        return Cells(columns, np.array(lines, dtype=np.int64), notes=notes)

    def _fitted(self, row: list[str], number: int, notes: list[str]) -> list[str]:
        """A row with cells to spare has shifted, so that only its dates can be trusted."""
        if row[0].startswith("#") and not any(map(looks_like_date, row[1:])):
            return []
        if not filled(row[max(self.width, len(self.header.names)) :]):
            return row
        if not notes:
            notes.append(f"{self.path}: line {number} has more cells than the header; such rows are unreadable.")
        return [cell if looks_like_date(cell) else "(shifted)" for cell in row]

    def _read_with_arrow(self, places: Sequence[int], mend_rows: bool) -> Cells | None:
        """None if the file is too irregular, and must be read row by row."""
        odd: list[tuple[int, str]] = []

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            odd.append((row.number, row.text))
            return "skip" if len(odd) < 10_000 and "\n" not in row.text and "\r" not in row.text else "error"

        start = self.skipped_bytes
        if max(places, default=0) >= self.width:
            return None
        stream: io.BufferedIOBase
        if self._growth.text is not None:
            stream = io.BytesIO(self._growth.text)
        elif self.encoding.startswith("utf-8"):
            if start >= self.path.stat().st_size:
                return Cells(columns_of([], places), np.empty(0, np.int64))
            stream = self.path.open("rb")
            stream.seek(start)
        else:
            with self._text() as text:
                stream = io.BytesIO(text.read().encode()[start:])
        names = [str(place) for place in places]
        with stream:
            watched = _WatchedStream(stream, only_utf8=mend_rows)
            try:
                table = arrow_csv.read_csv(
                    watched,
                    arrow_csv.ReadOptions(
                        use_threads=False, block_size=LONGEST_LINE_BYTES, column_names=list(map(str, range(self.width)))
                    ),
                    arrow_csv.ParseOptions(
                        delimiter=self.separator,
                        ignore_empty_lines=False,
                        invalid_row_handler=set_aside if mend_rows else None,
                    ),
                    arrow_csv.ConvertOptions(
                        include_columns=names, column_types=dict.fromkeys(names, pa.large_binary())
                    ),
                )
            except pa.ArrowInvalid:
                return None
        total = table.num_rows + len(odd)
        if total > MOST_ROWS:
            raise too_many_rows(self.path)
        if watched.quoted_line_ends > total:
            return None
        columns = {place: table.column(str(place)).combine_chunks() for place in places}
        cells = Cells(columns, np.arange(total) + self.skipped_lines + 1)
        if odd:
            at = np.array([number - 1 for number, _ in odd])
            split = [next(self._rows([text], strict=False))[1] for _, text in odd]
            rows = [self._fitted(row, int(line), cells.notes) for row, line in zip(split, cells.lines[at], strict=True)]
            order = np.argsort(np.concatenate([np.delete(np.arange(total), at), at]))
            for place, extra in columns_of(rows, places).items():
                columns[place] = pc.take(pa.concat_arrays([columns[place], extra]), order)
        return cells


class _WatchedStream(io.RawIOBase):
    """Counts line ends as Arrow reads, to notice rows that a stray quote swallowed."""

    def __init__(self, stream: io.BufferedIOBase, only_utf8: bool) -> None:
        self._decoder = codecs.getincrementaldecoder("utf-8")() if only_utf8 else None
        self._stream = stream
        self._line_ends = 0
        self._quotes = False

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        block = self._stream.read(size)
        if self._decoder and (not block.isascii() or self._decoder.getstate()[0]):
            self._decoder.decode(block, final=not block)
        self._quotes = self._quotes or b'"' in block
        self._line_ends += int(np.count_nonzero(np.frombuffer(block, np.uint8) == (10 if b"\n" in block else 13)))
        return block

    @property
    def quoted_line_ends(self) -> int:
        return self._line_ends if self._quotes else 0


def text_encoding(path: Path) -> str:
    with path.open("rb") as file:
        top = file.read(400)
    for mark, encoding in _MARKS.items():
        if top.startswith(mark):
            return encoding
    even, odd = top[::2].count(0), top[1::2].count(0)
    if abs(even - odd) > len(top) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _separator(head: list[str], expected: Sequence[str]) -> str:
    if declared := re.fullmatch(r'"?sep=([^"\w])"?', head[0].strip("\r\n"), re.IGNORECASE):
        return declared[1]
    wanted = {fold(name) for name in expected if not name.isdecimal()}
    lines = [line for line in head if line.strip()]

    def merit(separator: str) -> tuple[bool, float]:
        if not any(separator in line for line in lines):
            return False, 0
        rows = [next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True)) for line in lines]
        named = any(len(row) > 1 and wanted.intersection(map(fold, row[:400])) for row in rows[:5])
        lower = rows[len(rows) // 2 :]
        return named, round(sum(len(row) > 1 for row in lower) / len(lower), 1)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=lambda separator: (merits[separator][1] >= 0.5, *merits[separator]))
    if merits[best][0] or merits[best][1] >= 0.5:
        return best
    return _SPACES if any(len(line.split()) > 1 for line in lines) else ","


def _split_at_spaces(lines: list[str]) -> list[list[str]]:
    """Cells between runs of spaces. A date and its time stay together if the header has one name for both."""
    rows = [[cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] or [""] for line in lines]
    dated = Counter(len(row) for row in rows[:_HEAD_LINES] if any(map(looks_like_date, row)))
    width = dated.most_common(1)[0][0] if dated else 0
    above = [[cell for cell in row if cell != "#"] for row in rows[:_HEAD_LINES] if not any(map(looks_like_date, row))]
    if any(len(row) == width for row in above) or not any(len(row) == width - 1 for row in above):
        return rows
    for row in rows:
        for at in range(len(row) - 2, -1, -1):
            if looks_like_date(row[at]) and ":" in row[at + 1]:
                row[at : at + 2] = [f"{row[at]} {row[at + 1]}"]
    return rows
