"""Finding the header among titles, notes, group names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from tasks.tabular.cells import Header, fold

_DATE = re.compile(
    r"\d{1,4}[-/. ]+(\d{1,2}|[^\W\d]{3,9}\.?)[-/. ]+\d{2,4}|([^\W\d]{3,9}[., ]+){1,2}\d{1,2},? \d{4}"
    r"|(19|20)\d{6}|\d{4}\s?[年년]"
)
_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
_UNIT = re.compile(r"[\[(].*[\])]|[kMG]?Wh?|m/s|deg|°.?|%|-|UTC|units?|[ymdhs:/. -]{8,}", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    header: Header
    first_row: int  # The first row of data, counted from 0.
    width: int  # How many cells most rows of data have.


def looks_like_date(cell: str) -> bool:
    return bool(_DATE.match(cell.strip()))


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_layout(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> Layout:
    """The layout of a table whose first rows these are."""
    is_data = _data_rows(rows)
    wanted = {fold(name) for name in expected if not name.isdecimal()}
    hits = [
        len(wanted.intersection(map(fold, row))) if wanted and not data else 0
        for row, data in zip(rows, is_data, strict=True)
    ]
    # A note above the table may hold a date too, so the expected names come first.
    named_at = max(range(len(rows)), key=lambda at: (hits[at], hits[at] and filled(rows[at]))) if any(hits) else -1
    first = next((at for at in range(named_at + 1, len(rows)) if is_data[at]), len(rows))
    widths = Counter(len(row) for row, data in zip(rows[first:], is_data[first:], strict=True) if data)
    width = widths.most_common(1)[0][0] if widths else max(map(len, rows))
    if named_at < 0:
        used = max(map(filled, rows[first : first + 20]), default=0)
        candidates = [at for at in range(first) if _could_name(rows[at], used)]
        if not candidates:
            return Layout(Header([str(place + 1) for place in range(width)], named=False), first, width)
        named_at = max(candidates, key=lambda at: (not _is_units(rows[at]), len(set(rows[at]) - {""}), at))
        if not widths:
            named_at = candidates[0] if filled(rows[candidates[0]]) >= filled(rows[named_at]) else named_at
    names = [cell.strip(" \t\ufeff\x00") for cell in rows[named_at]]
    if names[0] == "#" and len(names) == width + 1:
        del names[0]
    # Rows that are neither data nor units stay in the table, so that they are reported and not silently lost.
    first = named_at + 1
    while first < len(rows) and not is_data[first] and (not filled(rows[first]) or _is_units(rows[first])):
        first += 1
    return Layout(Header(names), first, width if widths else len(names))


def _data_rows(rows: Sequence[Sequence[str]]) -> list[bool]:
    """Rows with a date where most rows have one; in a table without dates, rows of numbers."""
    dated = [next((at for at, cell in enumerate(row) if looks_like_date(cell)), -1) for row in rows]
    places = Counter(place for place in reversed(dated) if place >= 0)
    if places and 3 * places.total() >= min(sum(map(any, rows)), 12) - 1:
        place = places.most_common(1)[0][0]
        return [len(row) > place and looks_like_date(row[place]) and not _is_comment(row) for row in rows]
    numbers = [sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in row[:20]) for row in rows]
    usual = Counter(count for count in reversed(numbers) if count).most_common(1)
    least = min(usual[0][0], 2) if usual else 1
    return [count >= least and not _is_comment(row) for row, count in zip(rows, numbers, strict=True)]


def _is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith("#") and not row[0].startswith("#N/A")


def _could_name(row: Sequence[str], used: int) -> bool:
    unnamed_index = len(row) == 2 and not row[0].strip() and filled(row) == 1
    return unnamed_index or (filled(row) >= max(1, min(2, used), used / 2) and not any(map(looks_like_date, row)))


def _is_units(row: Sequence[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell.strip())) for cell in row) >= max(filled(row), 1)
