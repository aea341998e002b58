"""Columns of time stamps as seconds on the clock that wrote them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from data_contracts.arrays import Floats
from data_contracts.times import YEARS
from tasks.tabular.cells import DateOrder, decode
from tasks.tabular.dates import DAY_S, SERIAL_DAYS, SERIAL_OF_EPOCH, clock_seconds, days_by_order

# Given the distinct dates and their readings, chooses an order.
ChooseOrder = Callable[[list[str], dict[DateOrder, Floats]], DateOrder]

_FIRST_S, _LAST_S = (np.datetime64(str(year), "s").astype(np.int64) for year in (YEARS.start, YEARS.stop))
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SPLIT = re.compile(
    r"(?P<date>\d{8})[T _-]?(?P<clock>\d\d(?::?\d\d){0,2}(?:\D.*)?)"
    r"|(?P<day>.*?\d\D{0,2}?)[T\s_,-]+(?P<time>\d{1,2}[:hH]\d\d.*)"
    r"|(?P<on>\d+[-/.]\w+[-/.]\d+)[T\s_,]+(?P<hour>\d.*)"
)


@dataclass(frozen=True)
class Stamps:
    clock_s: Floats  # Seconds since 1970 as if the clock showed UTC; NaN if unreadable.
    offset_s: Floats  # NaN if the stamp has none.


def parse_stamps(dates: pa.Array, clocks: pa.Array | None, choose: ChooseOrder) -> Stamps:
    stamps = _typed(dates) or _iso(dates) or _counted(dates) or _written(dates, choose)
    clock_s, offset_s = stamps.clock_s, stamps.offset_s
    if clocks is not None:
        texts, rows = distinct_texts(clocks)
        # A spreadsheet may give a bare time the date of its day zero.
        read = [clock_seconds(re.sub(r"^\d{4}-\d\d-\d\d[T ]", "", text)) for text in texts]
        seconds, offset_s = np.array(read, dtype=float).reshape(-1, 2)[rows].T
        seconds[np.array([not text for text in texts], dtype=bool)[rows]] = np.nan
        clock_s = clock_s // DAY_S * DAY_S + seconds
    return Stamps(np.where((clock_s >= _FIRST_S) & (clock_s < _LAST_S), clock_s, np.nan), offset_s)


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


def _written(cells: pa.Array, choose: ChooseOrder) -> Stamps:
    texts, rows = distinct_texts(cells)
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    codes = np.empty((len(texts), 2), dtype=np.int64)
    for at, text in enumerate(texts):
        # Nearly every stamp is a date and a time that were both seen before.
        day, _, clock = text.rpartition(" ")
        if day not in dates or clock not in clocks:
            match = _SPLIT.fullmatch(text[:100])
            day, clock = filter(None, match.groups()) if match else (text, "")
        codes[at] = dates.setdefault(day, len(dates)), clocks.setdefault(clock, len(clocks))
    readings = days_by_order(list(dates))
    days = readings[choose(list(dates), readings)]
    seconds, offset_s = np.array([clock_seconds(clock) for clock in clocks], dtype=float).reshape(-1, 2).T
    return Stamps((days[codes[:, 0]] * DAY_S + seconds[codes[:, 1]])[rows], offset_s[codes[:, 1]][rows])
