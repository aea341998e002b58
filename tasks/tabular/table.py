"""Columns of a user's table as numbers, texts and times."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Mask
from data_contracts.errors import MeltemiError
from data_contracts.times import YEARS
from tasks.tabular.cells import (
    AmbiguousError,
    Cells,
    DateOrder,
    DecimalMark,
    Dialect,
    Header,
    decode,
    likeliest_code_page,
)
from tasks.tabular.clocks import UnknownZoneError, prevailing_zone
from tasks.tabular.dates import DAY_S
from tasks.tabular.growth import Growth
from tasks.tabular.local_time import place_in_utc
from tasks.tabular.numbers import cleaned, parse_numbers, shown_mark
from tasks.tabular.positions import PositionError, RowContext
from tasks.tabular.stamps import Stamps, as_bytes, distinct_texts, parse_stamps

# The key of a column that marks the repeated hour, which is read without being asked for.
MARKER_COLUMN = "\0marker"


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where the cell is empty, a missing-value marker or unreadable.
    unreadable: Mask


@dataclass(frozen=True)
class Times:
    seconds: NDArray[np.int64]  # Since 1970, UTC; 0 where not `valid`.
    valid: Mask  # False for blank rows, totals and times that do not exist. Leave those rows out.
    assumed_utc: bool  # Some had no offset, and no time zone was given.
    twice: Mask  # Local times that the clock showed twice.
    lone_s: Floats  # For those that the file has only once: seconds to the second occurrence. Else 0.
    unreadable: Mask  # Rows that should have a time and have none. Blank rows, notes and totals are not among them.
    # The file gives spans or numbered periods, and `seconds` are their starts. Their length, if all have the same.
    are_spans: bool = False
    length_s: int | None = None


class Table:
    """Columns go by the names that they were asked for. What the user should know collects in `notes`."""

    def __init__(
        self,
        path: Path,
        header: Header,
        places: dict[str, int],
        cells: Cells,
        dialect: Dialect,
        growth: Growth | None = None,
    ) -> None:
        self.path, self.growth = path, growth
        self.header = header
        self.notes = list(cells.notes)
        # What the file showed about itself, where it mattered.
        self.dates: DateOrder | None = None
        self.decimal: DecimalMark | None = None
        self.has_guessed_dates = False
        self._columns = {name: cells.columns[place] for name, place in places.items()}
        self._cells = cells
        self.dialect = dialect

    def __len__(self) -> int:
        return len(self._cells.lines)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def is_new(self) -> Mask:
        """Return which rows come after the bookmark, where only the end of the file was parsed."""
        return self._cells.lines >= ((self.growth and self.growth.first_new_line) or 0)

    def where(self, row: int) -> str:
        """Like "data.csv: line 12", to begin a message."""
        return f"{self.path}: {self._cells.line_word} {self._cells.lines[row]}"

    def cell(self, name: str, row: int) -> str:
        return decode(as_bytes(self._column(name)[row : row + 1])[0].as_py(), "cp1252")[:60]

    def texts(self, name: str, known: Iterable[str] = ()) -> NDArray[np.object_]:
        texts, rows = self.categories(name, known)
        return np.array(texts, dtype=object)[rows]

    def categories(self, name: str, known: Iterable[str] = ()) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct texts, trimmed and sorted, and each row's index into them. `known` ones reveal a code page."""
        cells = as_bytes(self._column(name))
        page = self.dialect.encoding or likeliest_code_page(pc.unique(cells)[:1000].to_pylist(), known)
        texts, rows = distinct_texts(cells, page)
        texts = [unicodedata.normalize("NFC", text) for text in texts]
        places = {text: place for place, text in enumerate(sorted(set(texts)))}
        return list(places), np.array([places[text] for text in texts], dtype=np.intp)[rows]

    def numbers(self, name: str, sentinels: Sequence[float] = ()) -> Numbers:
        """`sentinels`, such as `numbers.SENTINELS`, stand for a missing value."""
        cells = self._column(name)
        if pa.types.is_timestamp(cells.type):
            raise MeltemiError(f"{self.path}: column {name!r} holds times, not numbers. Name another column.")
        mark = self.dialect.decimal or self._sample_mark
        self.decimal = self.decimal or mark
        plain = mark == "." or (mark is None and self._cells.separator != ";")
        values, unreadable = parse_numbers(cells, lambda text, row: self._decimal_mark(name, text, row), plain)
        if len(sentinels):
            values[np.isin(values, sentinels)] = np.nan
        return Numbers(values, unreadable)

    def times(
        self,
        name: str | Sequence[str],
        timezone: str | None = None,
        series: NDArray[np.integer] | None = None,
        values: Floats | None = None,
        may_be_empty: bool = False,
        stamp: str | None = None,
        interval_s: int | None = None,
    ) -> Times:
        """One column of stamps, or the columns of a day and a time of day. `timezone` applies where no offset is given.

        In the hour that autumn repeats, `series` tells turbines or sites apart and `values` tell repeated rows.
        For rows that are intervals, `stamp` is "start" or "end", and `interval_s` is their length if it is known.
        """
        names = [name] if isinstance(name, str) else list(name)
        headers = [self.header.names[self.header.place(one, self.path)] for one in names]
        timezone = self._zone(headers, timezone)
        stamps = self._stamps(names, headers, RowContext(timezone, stamp, interval_s, series, values))
        timezone = stamps.zone or timezone
        unreadable = self._note_unreadable_times(names, np.isnan(stamps.clock_s), may_be_empty)
        bare = np.isnan(stamps.offset_s) & ~np.isnan(stamps.clock_s)
        seconds = stamps.clock_s - np.nan_to_num(stamps.offset_s)
        twice: Mask = np.zeros(len(self), dtype=bool)
        lone_s: Floats = np.zeros(len(self))
        if timezone not in (None, "UTC") and bare.any():
            ends = bool(stamps.period_s) or (stamp == "end" and stamps.length_s is None)
            markers = np.zeros(len(self), np.int64) if stamps.markers is None else stamps.markers
            placed = place_in_utc(np.where(bare, stamps.clock_s, np.nan), str(timezone), series, values, markers, ends)
            seconds, twice, lone_s = np.where(bare, placed.utc_s, seconds), placed.twice, placed.lone_s
            skipped = f"does not exist in {timezone}, as the clocks went forward"
            self._note(bare & np.isnan(seconds), names, skipped, "dropped")
            once = f"came twice in {timezone}, and the file has it once"
            self._note(lone_s > 0, names, once, "read as the first occurrence")
        valid, assumed_utc = ~np.isnan(seconds), bool(bare.any()) and not timezone
        whole = np.nan_to_num(seconds - (stamps.period_s or 0)).astype(np.int64)
        are_spans = bool(stamps.period_s) or stamps.length_s is not None
        return Times(whole, valid, assumed_utc, twice, lone_s, unreadable, are_spans, _common_length_s(stamps))

    def _zone(self, headers: list[str], timezone: str | None) -> str | None:
        """Return the user's zone, or else the one that a header like "Time (UTC)" names."""
        text = " ".join(headers)
        if re.search(r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+]\s*\d)", text, re.IGNORECASE):
            return timezone or "UTC"
        return timezone or prevailing_zone(text)

    def _stamps(self, names: list[str], headers: list[str], context: RowContext) -> Stamps:
        columns, marker = [self._column(one) for one in names], self._columns.get(MARKER_COLUMN)
        try:
            stamps = parse_stamps(columns, headers, marker, self._date_order, context)
        except PositionError as error:
            raise AmbiguousError(f"{self.path}: column {names[-1]!r} {error}") from None
        except UnknownZoneError as error:
            raise AmbiguousError(
                f"{self.path}: {error} in its times stands for more than one zone. Set `timezone` to the file's zone, "
                "like America/Chicago or Asia/Kolkata (--timezone on the command line)."
            ) from None
        if context.timezone != "UTC" == self._zone(headers, None) and np.isnan(stamps.offset_s).all():
            self.notes.append(f"{self.path}: the header says UTC, but `timezone` has it read as {context.timezone}.")
        return stamps

    def _column(self, name: str) -> pa.Array:
        if name not in self._columns:
            self.header.place(name, self.path)
        return self._columns[name]

    def _note(self, rows: Mask, names: list[str], what: str, outcome: str) -> None:
        if count := int(rows.sum()):
            row = int(rows.argmax())
            text = " ".join(self.cell(name, row) for name in names)
            note = f"{self.where(row)}: {text!r} {what}. {count} such row{'s' * (count > 1)} {outcome}."
            self.notes += [note] * (note not in self.notes)

    def _note_unreadable_times(self, names: list[str], unreadable: Mask, may_be_empty: bool) -> Mask:
        if not unreadable.any():
            return unreadable
        texts, rows = distinct_texts(self._column(names[0]).filter(unreadable))
        harmless = np.array([text.startswith(("#", "```", "\x1a")) or text in self.header.names for text in texts])
        blank = np.array([not text for text in texts])[rows]
        for cells in () if may_be_empty else self._columns.values():
            others, at = distinct_texts(cells.filter(unreadable))
            blank &= np.array([not text for text in others])[at]
        wrong = unreadable.copy()
        wrong[unreadable] = ~harmless[rows] & ~blank
        what = f"is not a time in the years {YEARS[0]} to {YEARS[-1]}"
        if wrong.sum() > np.sum(~unreadable):
            row = int(wrong.argmax())
            text = " ".join(self.cell(name, row) for name in names)
            raise MeltemiError(
                f"{self.where(row)}: {text!r} {what}, nor is most of column {names[0]!r}. "
                "Name the right column, or write times like 2011-01-31T14:00Z."
            )
        self._note(wrong, names, what, "left out")
        wrong[unreadable] &= np.array([not text or any(map(str.isdecimal, text)) for text in texts])[rows]
        for name in names[1:2]:  # A day's total may have the date, and a word in place of the time.
            texts, rows = distinct_texts(self._column(name))
            wrong &= np.array([not text or any(map(str.isdecimal, text)) for text in texts])[rows]
        return wrong

    @cached_property
    def _sample_mark(self) -> DecimalMark | None:
        sample = pa.array([cell.encode(errors="replace") for cell in self._cells.sample], pa.large_binary())
        return shown_mark(cleaned(sample)) if len(sample) else None

    def _decimal_mark(self, name: str, text: pa.Array, row: int) -> DecimalMark:
        mark = self.dialect.decimal or shown_mark(text) or self._sample_mark
        if mark is None and self._cells.separator != ";" and not pc.any(pc.match_substring(text, ",")).as_py():
            return "."
        if mark is None:
            raise AmbiguousError(
                f"{self.where(row)}: {self.cell(name, row)!r} may have a decimal mark or a thousands mark, and no "
                'other number tells which. Set decimal = "." or "," (--decimal on the command line).'
            )
        self.decimal = mark
        return mark

    def _date_order(self, texts: list[str], readings: dict[DateOrder, Floats]) -> DateOrder:
        """The order that reads most dates; then the one under which the days follow one another."""
        if self.dialect.dates:
            return self.dialect.dates
        cure = 'Set dates = "day_first", "month_first" or "year_first" (--dates on the command line).'
        counts = {order: int(np.isfinite(days).sum()) for order, days in readings.items()}
        best = max(counts, key=lambda order: counts[order])
        if all(np.array_equal(readings[best], days, equal_nan=True) for days in readings.values()):
            return best
        rivals = [order for order in readings if counts[order] == counts[best]]
        rivals = [best, *(o for o in rivals if not np.array_equal(readings[o], readings[best], equal_nan=True))]
        if len(rivals) == 1:
            other = np.isnan(readings[best]) & np.isfinite(np.fmax(readings["day_first"], readings["month_first"]))
            if other.sum() > 0.05 * counts[best]:
                raise AmbiguousError(f"{self.path} has dates in two orders, as {texts[other.argmax()]!r} shows. {cure}")
            if not np.array_equal(readings["day_first"], readings["month_first"], equal_nan=True):
                self.dates = best
            return best
        spans = {order: np.nanmax(readings[order]) - np.nanmin(readings[order]) for order in rivals}
        rivals.sort(key=lambda order: spans[order])
        example = texts[int(np.isfinite(readings[best]).argmax())]
        if spans[rivals[0]] < 3 * counts[best] and 5 * spans[rivals[0]] < spans[rivals[1]]:
            chosen, reason = rivals[0], "only then do the days follow one another"
        elif "day_first" in rivals and example.count(".") == 2:
            chosen, reason = "day_first", "they have dots"
        else:
            raise AmbiguousError(f"{self.path}: dates like {example!r} can be read in more than one order. {cure}")
        self.notes.append(f"{self.path}: dates like {example!r} are read {chosen.replace('_', ' ')}: {reason}. {cure}")
        self.dates, self.has_guessed_dates = chosen, True
        return chosen


def _common_length_s(stamps: Stamps) -> int | None:
    if stamps.length_s is None:
        return stamps.period_s
    lengths, counts = np.unique(stamps.length_s[np.isfinite(stamps.length_s)], return_counts=True)
    usual = int(lengths[counts.argmax()])
    # On the clock, a span across a change is an hour longer or shorter.
    same = np.isin((lengths - usual) % DAY_S, (0, 3600, DAY_S - 3600)).all()
    return usual if same and 0 < usual <= 3600 and 3600 % usual == 0 and usual % 300 == 0 else None
