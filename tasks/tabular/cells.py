"""What every file format hands over: a header and columns of raw cells."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from data_contracts.errors import MeltemiError
from data_contracts.project.section import suggestion

DateOrder = Literal["day_first", "month_first", "year_first"]
DecimalMark = Literal[".", ","]

MOST_ROWS = 50_000_000
# A file does not say which of these it is in. The one that spells a name that the user gave is right.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "gbk", "cp932", "cp949", "big5", "mac_roman")


class MissingColumnError(MeltemiError):
    """The file lacks a column that was asked for."""


class AmbiguousError(MeltemiError):
    """The file can be read in two ways, and a setting must choose."""


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file. Whatever is None is detected."""

    dates: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None


def fold(name: str) -> str:
    """A name without what people vary: letter case, spaces, underscores, a leading `#`, the form of accents."""
    return re.sub(r"[\s_\-\x00\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


def decode(raw: bytes, code_page: str) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode(code_page, errors="replace")


def likeliest_code_page(raw: Iterable[bytes], known: Iterable[str]) -> str:
    """The code page under which most of `raw` are `known` names."""
    foreign, names = [text for text in raw if not text.isascii()], set(map(fold, known))
    return max(CODE_PAGES, key=lambda page: sum(fold(decode(text, page)) in names for text in foreign))


@dataclass(frozen=True)
class Header:
    names: list[str]
    named: bool = True

    @cached_property
    def _by_folded_name(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            places.setdefault(fold(name), []).append(place)
        return places

    def _matches(self, name: str) -> list[int]:
        alike = self._by_folded_name.get(fold(name), [])
        if not alike and name.isdecimal() and 1 <= int(name) <= len(self.names):
            return [int(name) - 1]
        return [place for place in alike if self.names[place] == name] or alike

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def place(self, name: str, path: Path) -> int:
        found = self._matches(name)
        if len(found) > 1:
            positions = " and ".join(str(place + 1) for place in found[:5])
            raise MeltemiError(f"{path}: columns {positions} are all named {name!r}. Give one's position instead.")
        if not found:
            cure = f"It has no header: give a position from 1 to {len(self.names)}."
            if self.named:
                cure = suggestion(name, [known[:60] for known in self.names if known.isprintable()])
            raise MissingColumnError(f"{path} has no column {name!r}. {cure}")
        return found[0]


@dataclass
class Cells:
    """Columns by position. Text is undecoded bytes, and anything else has its Arrow type."""

    columns: dict[int, pa.Array]
    lines: NDArray[np.int64]
    line_word: str = "line"
    separator: str | None = None
    # Cells of all columns from the top of the file, which may show its decimal mark.
    sample: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)


class Source(Protocol):
    header: Header

    def read(self, places: Sequence[int]) -> Cells: ...


def columns_of(rows: Sequence[Sequence[str]], places: Sequence[int]) -> dict[int, pa.Array]:
    return {
        place: pa.array([row[place].encode(errors="surrogateescape") if place < len(row) else b"" for row in rows],
                        pa.large_binary())
        for place in places
    }  # fmt: skip


def too_many_rows(path: Path) -> MeltemiError:
    return MeltemiError(f"{path} has over {MOST_ROWS:,} rows, the limit. Split it, by year say.")
