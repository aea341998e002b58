"""Columns of time stamps as seconds on the clock that wrote them.

Every layout is a day, a position or a span within it, and perhaps a marker of the repeated hour. These parts may
share a cell or have columns of their own.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Integers, Mask
from data_contracts.times import YEARS
from tasks.tabular.cells import DateOrder, decode
from tasks.tabular.clocks import SPAN_MARK, Marker, are_tight_spans, marker_of, read_clocks
from tasks.tabular.dates import DAY_S, SERIAL_DAYS, SERIAL_OF_EPOCH, days_by_order
from tasks.tabular.local_time import is_newest_first
from tasks.tabular.positions import PositionError, Positions, RowContext, read_numbering, read_parts, read_positions

# Given the distinct dates and their readings, chooses an order.
ChooseOrder = Callable[[list[str], dict[DateOrder, Floats]], DateOrder]

_FIRST_S, _LAST_S = (np.datetime64(str(year), "s").astype(np.int64) for year in (YEARS.start, YEARS.stop))
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SPLIT = re.compile(
    r"(?P<date>\d{8})[T _-]?(?P<clock>\d\d(?::?\d\d){0,2}(?:\D.*)?)"
    r"|(?P<day>.*?\d\D{0,2}?)[T\s_,-]+(?P<time>\d{1,2}[:hH]\d\d.*)"
    r"|(?P<on>\d+[-/.]\w+[-/.]\d+)[T\s_,]+(?P<hour>(?:HE? ?)?\d.*)"
)
_SPAN = re.compile(rf"(.*?\d[AB]?[:hH]\d\d[^/]*?)(?:{SPAN_MARK}|/(?=\d{{4}}-)|-(?=\d+[-/.]\d+[-/.]))(\w.*)")
_CLOCK_ALONE = re.compile(r"\d{1,2}[AB]?:\d\d(?!.*\d{4}).*")


@dataclass(frozen=True)
class Stamps:
    clock_s: Floats  # Seconds since 1970 as if the clock showed UTC; NaN if unreadable.
    offset_s: Floats  # NaN if the stamp has none.
    markers: Integers | None = None
    zone: str | None = None  # The zone that the cells name.
    # Spans are given by their starts, and numbered periods by their ends.
    length_s: Floats | None = None
    period_s: int | None = None


def parse_stamps(
    columns: Sequence[pa.Array], names: Sequence[str], marker: pa.Array | None, choose: ChooseOrder, context: RowContext
) -> Stamps:
    """Read the day from the first column or the first three, and the time of day from the others."""
    columns = list(columns)
    if len(columns) > 2 and _holds_markers(columns[-1]):
        marker = columns.pop()
    day_columns = _year_month_day(columns)
    rest = columns[3 if day_columns is not None else 1 :]
    first = columns[0] if day_columns is None else day_columns
    stamps = _typed(first) or _iso(first) or _counted(first) or _written(first, choose, context, alone=not rest)
    if rest:
        stamps = _with_time_of_day(stamps, _is_blank(first), rest, names[len(columns) - len(rest)], choose, context)
    if marker is not None and (stamps.markers is None or not stamps.markers.any()):
        texts, rows = distinct_texts(marker)
        stamps = replace(stamps, markers=np.array([marker_of(text) for text in texts], dtype=np.int64)[rows])
    clock_s = np.where((stamps.clock_s >= _FIRST_S) & (stamps.clock_s < _LAST_S), stamps.clock_s, np.nan)
    if context.stamp == "end" and stamps.length_s is None and stamps.period_s is None:
        clock_s[_closing_midnights(clock_s, context.series)] += DAY_S
    return replace(stamps, clock_s=clock_s)


def _holds_markers(cells: pa.Array) -> bool:
    texts = [text for text in distinct_texts(cells)[0] if text]
    return all(map(marker_of, texts)) and not all(map(str.isdecimal, texts))


def _is_blank(cells: pa.Array) -> Mask:
    texts, rows = distinct_texts(cells)
    return np.array([not text for text in texts], dtype=bool)[rows]


def _from_above(blank: Mask) -> NDArray[np.intp]:
    """Return each row, or for a blank one the last row above it that is not."""
    return np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))


def _year_month_day(columns: list[pa.Array]) -> pa.Array | None:
    """Return three columns as one of dates, if they are a year, a month and a day in any order."""
    if len(columns) < 3:
        return None
    texts, rows = distinct_texts(columns[0])
    if 2 * np.array([len(text) > 4 for text in texts], dtype=bool)[rows].sum() > np.sum(~_is_blank(columns[0])):
        return None
    parts = [as_bytes(cells).take(_from_above(_is_blank(cells))) for cells in columns[:3]]
    return pc.binary_join_element_wise(*parts, pa.scalar(b"/", pa.large_binary()))


def _with_time_of_day(
    dates: Stamps, undated: Mask, columns: list[pa.Array], name: str, choose: ChooseOrder, context: RowContext
) -> Stamps:
    days = (dates.clock_s // DAY_S)[_from_above(undated)]
    coded = [distinct_texts(cells) for cells in columns]
    texts, rows = coded[0]
    if (
        len(columns) == 1
        and sum(bool(_SPLIT.fullmatch(text[:100])) and len(text) > 12 for text in texts) > len(texts) / 2
    ):
        ends = _typed(columns[0]) or _iso(columns[0]) or _written(columns[0], choose, RowContext(context.timezone))
        length_s = ends.clock_s - dates.clock_s
        if np.mean((length_s > 0) & (length_s <= DAY_S)) > 0.5 and (dates.clock_s % DAY_S > 0).any():
            return replace(dates, length_s=length_s % DAY_S)
    if len(columns) > 1:
        numberings = [numbering for each in coded if (numbering := read_numbering(*each))]
        if len(numberings) == len(columns) and not _are_bounds(numberings[0].numbers, numberings[1].numbers):
            return _at_positions(days, read_parts(numberings[0], numberings[1:], days, context))
        if len(columns) > 2:
            raise PositionError("is one column too many. Name the day, and then the time of day or its start and end.")
        pairs, rows = np.unique(np.column_stack([each[1] for each in coded]), axis=0, return_inverse=True)  # type: ignore[assignment]
        texts = [f"{_undated(texts[start])} - {_undated(coded[1][0][end])}" for start, end in pairs]
    elif numbering := read_numbering(texts, rows):
        return _at_positions(days, read_positions(numbering, days, name, context))
    stamps = _at_clocks(days, [_undated(text) for text in texts], rows, context, own_column=True)
    stamps.clock_s[_is_blank(columns[0])] = np.nan
    return stamps


def _undated(clock: str) -> str:
    """A spreadsheet may give a bare time the date of its day zero."""
    return re.sub(r"^\d{4}-\d\d-\d\d[T ]", "", clock)


def _are_bounds(first: Floats, second: Floats) -> bool:
    """Say whether two columns are the hours at which intervals start and end."""
    return bool(np.mean((second - first) % 24 == 1) > 0.9)


def _at_positions(days: Floats, positions: Positions) -> Stamps:
    offset_s = np.full(len(days), np.nan) if positions.offset_s is None else positions.offset_s
    return Stamps(days * DAY_S + positions.seconds, offset_s, positions.markers, period_s=positions.period_s)


def _at_clocks(
    days: Floats, texts: list[str], rows: NDArray[np.integer], context: RowContext, own_column: bool
) -> Stamps:
    clocks, zone = read_clocks(texts, context.timezone, own_column)
    seconds, offset_s, length_s, markers = np.array(clocks, dtype=float).reshape(-1, 4).T
    spans = length_s[rows] if np.isfinite(length_s).any() else None
    marked = markers.astype(np.int64)[rows] if (markers != Marker.NONE).any() else None
    return Stamps(days * DAY_S + seconds[rows], offset_s[rows], marked, zone, spans)


def _closing_midnights(clock_s: Floats, series: NDArray[np.integer] | None) -> NDArray[np.intp]:
    """Return the rows in which 00:00 closes the day that it is dated with, as their place in the file shows."""
    if not (np.diff(clock_s) < 0).any() and not np.isnan(clock_s).any():
        return np.empty(0, dtype=np.intp)
    series = np.zeros(len(clock_s), dtype=int) if series is None else series
    rows = np.argsort(series, kind="stable")[:: -1 if is_newest_first(clock_s, series) else 1]
    rows = rows[np.isfinite(clock_s[rows])]
    # Each series gets days of its own, and rows with one time count once.
    keys = clock_s[rows].astype(np.int64) + series[rows].astype(np.int64) * DAY_S * 10**6
    is_new = np.diff(keys, prepend=-1) != 0
    times = keys[is_new]
    day, midnight = times // DAY_S, times % DAY_S == 0
    closing = midnight & (np.diff(day, prepend=-1) == 0) & (np.diff(day, append=-1) != 0)
    closing &= ~np.isin(times, times[midnight & ~closing])
    is_shuffled = np.sum((np.diff(times) < 0) & ~closing[1:]) > 0.1 * len(times)
    return np.asarray(rows[closing[np.cumsum(is_new) - 1] & (not is_shuffled)])


def distinct_texts(cells: pa.Array, code_page: str = "cp1252") -> tuple[list[str], NDArray[np.int32]]:
    """A column's distinct cells, trimmed, and which of them each row holds."""
    coded = as_bytes(cells).dictionary_encode()
    texts = [decode(raw, code_page).strip().strip("\x00\ufeff") for raw in coded.dictionary.to_pylist()]
    return texts, coded.indices.to_numpy()


def as_bytes(cells: pa.Array) -> pa.Array:
    if cells.type == pa.large_binary():
        return cells
    return cells.cast(pa.large_string()).cast(pa.large_binary()).fill_null(b"")


def _uniform(seconds: Floats, utc: bool) -> Stamps:
    return Stamps(np.round(seconds), np.full(len(seconds), 0 if utc else np.nan, dtype=float))


def _typed(cells: pa.Array) -> Stamps | None:
    if not pa.types.is_timestamp(cells.type):
        return None
    ticks = cells.cast(pa.int64()).to_numpy(zero_copy_only=False)
    return _uniform(ticks / _PER_SECOND[cells.type.unit], utc=cells.type.tz is not None)


def _iso(cells: pa.Array) -> Stamps | None:
    if cells.type != pa.large_binary():
        return None
    if are_tight_spans([(raw or b"")[11:].decode("latin-1") for raw in cells[:200].to_pylist()], own_column=False):
        return None
    text = pc.if_else(pc.equal(pc.binary_length(cells), 0), None, cells).view(pa.large_string())
    for zone in ("UTC", None):
        try:
            text[:50].cast(pa.timestamp("us", zone))  # A cast that fails is slow on a long column.
            return _typed(text.cast(pa.timestamp("us", zone)))
        except (pa.ArrowInvalid, UnicodeDecodeError):
            continue
    return None


def _counted(cells: pa.Array) -> Stamps | None:
    """Spreadsheet serial numbers, and Unix time in seconds or finer."""
    cells = as_bytes(cells)
    pattern = r"^\s*\d+([.,]\d+)?([eE]\+?\d+)?\s*$"
    if not pc.any(pc.match_substring_regex(cells[:200], pattern)).as_py():
        return None
    numeric = pc.match_substring_regex(cells, pattern)
    if 2 * pc.sum(numeric).as_py() < pc.sum(pc.greater(pc.binary_length(cells), 0)).as_py():
        return None
    text = pc.if_else(numeric, cells, None).view(pa.large_string())
    counts = pc.replace_substring(pc.utf8_trim_whitespace(text), ",", ".").cast(pa.float64()).to_numpy(False)
    usual = np.nanmedian(counts)
    if SERIAL_DAYS[0] < usual < SERIAL_DAYS[1]:
        return _uniform((counts - SERIAL_OF_EPOCH) * DAY_S, utc=False)
    spelled = pc.match_substring_regex(text, r"^\s*(19[7-9]|20\d)\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?\s*$")
    if pc.mean(spelled).as_py() < 0.9:
        for ticks in _PER_SECOND.values():
            if 3e8 < usual / ticks < 5e9:
                return _uniform(counts / ticks, utc=True)
    return None


def _written(cells: pa.Array, choose: ChooseOrder, context: RowContext, alone: bool = False) -> Stamps:
    texts, rows = distinct_texts(cells)
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    codes = np.empty((len(texts), 2), dtype=np.int64)
    for at, text in enumerate(texts):
        # Nearly every stamp is a date and a time that were both seen before.
        day, _, clock = text.rpartition(" ")
        if day not in dates or clock not in clocks:
            day, clock = _day_and_clock(text[:120])
        codes[at] = dates.setdefault(day, len(dates)), clocks.setdefault(clock, len(clocks))
    readings: dict[DateOrder, Floats] = {**days_by_order(list(dates))}
    days = readings[choose(list(dates), readings)]
    day, clock = codes[rows].T
    # A time with no date is on the day of the row above.
    undated = (day == dates.get("", -1)) & (clock != clocks.get("", -1))
    days = days[day[_from_above(undated)] if undated.any() else day]
    numbering = read_numbering(list(clocks), clock) if alone and context.stamp else None
    if numbering and numbering.digits < 4 and np.nanmax(numbering.numbers) >= 24:
        return _at_positions(days, read_positions(numbering, days, "", context))
    return _at_clocks(days, list(clocks), clock, context, own_column=False)


def _day_and_clock(text: str) -> tuple[str, str]:
    if _CLOCK_ALONE.fullmatch(text):
        return "", text
    if span := _SPAN.fullmatch(text):
        (day, start), (_, end) = map(_day_and_clock, span.groups())
        return day, f"{start} - {end}"
    match = _SPLIT.fullmatch(text)
    day, clock = filter(None, match.groups()) if match else (text, "")
    return day, clock
