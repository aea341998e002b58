"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.tabular.cells import DecimalMark, decode

MISSING = ("", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "-nan", "nat", "null", "(null)", "\\n", "none",
           "n/e", "nd", "n/d",
           "nil", "missing", "no data", "nodata", "-", "--", "---", "\u2013", "\u2014", "?", ".")  # fmt: skip
SENTINELS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -99999.9, -999999.0, -32768.0, -32767.0)

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
# Either 1234 or a little over 1.
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_WRITTEN_WITH = {
    ".": r"^[-+]?(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})\.\d+$|^[-+]?[1-9]\d{0,2}(,\d{2,3})+,\d{3}$",
    ",": r"^[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][-+]?\d+)?$|^[-+]?[1-9]\d{0,2}(\.\d{3}){2,}$",
}


def cleaned(cells: pa.Array) -> pa.Array:
    """Raw cells as ASCII text, without padding, or spaces and apostrophes between thousands."""
    text = cells.view(pa.large_string())
    foreign = pc.invert(pc.string_is_ascii(text))
    if pc.any(foreign).as_py():
        plain = [unicodedata.normalize("NFKC", decode(raw, "cp1252")) for raw in cells.filter(foreign).to_pylist()]
        plain = [re.sub("[\u2212\u2013\u2014]", "-", cell).replace("\u2019", "'") for cell in plain]
        text = pc.replace_with_mask(text, foreign, pa.array(plain, pa.large_string()))
    text = pc.utf8_trim(text, " \t\r\n\x00\"'")
    # Negative numbers as spreadsheets and SAP write them: (5.1) and 5.1-.
    text = pc.replace_substring_regex(text, r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$", r"-\1\2")
    return pc.replace_substring_regex(text, r"[ '](\d{3})\b", r"\1")


def shown_mark(text: pa.Array) -> DecimalMark | None:
    """The decimal mark of most cells that can be read in only one way."""
    clear = text.filter(pc.invert(pc.match_substring_regex(text, _EITHER)))
    points, commas = (pc.sum(pc.match_substring_regex(clear, _WRITTEN_WITH[mark])).as_py() or 0 for mark in ".,")
    return None if points == commas else "." if points > commas else ","


def parse_numbers(
    cells: pa.Array, settle: Callable[[pa.Array, int], DecimalMark], point_is_decimal: bool
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Values, NaN where there is none, and which cells hold something that is no number.

    `settle` is given the column and the first row like `1,234`, if there is one, and chooses the decimal mark.
    """
    if cells.type != pa.large_binary():
        return _finite(pc.cast(cells, pa.float64(), safe=False))
    if point_is_decimal:
        try:
            return _finite(_as_floats(cells, pc.not_equal(pc.binary_length(cells), 0)))
        except pa.ArrowInvalid:
            pass
    coded = cells.dictionary_encode()
    text, rows = cleaned(coded.dictionary), coded.indices.to_numpy()
    either = pc.match_substring_regex(text, _EITHER)
    commas = pc.match_substring_regex(text, _WRITTEN_WITH[","])
    points = pc.match_substring_regex(text, _WRITTEN_WITH["."])
    if pc.any(either).as_py():
        first = int(np.argmax(either.to_numpy(zero_copy_only=False)[rows]))
        comma_is_decimal = settle(text, first) == ","
        commas, points = pc.if_else(either, comma_is_decimal, commas), pc.if_else(either, not comma_is_decimal, points)
    text = pc.if_else(points, pc.replace_substring(text, ",", ""), text)
    text = pc.if_else(commas, pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."), text)
    readable = pc.match_substring_regex(text, _PLAIN)
    values, infinite = _finite(_as_floats(text, readable))
    known = pc.or_(readable, pc.is_in(pc.utf8_lower(text), pa.array(MISSING, pa.large_string())))
    return values[rows], (infinite | ~known.to_numpy(zero_copy_only=False))[rows]


def _as_floats(cells: pa.Array, present: pa.Array) -> pa.Array:
    if not pc.all(present).as_py():
        cells = pc.if_else(present, cells, None)
    return pc.cast(cells, pa.float64())


def _finite(numbers: pa.Array) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    values = numbers.to_numpy(zero_copy_only=False)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values), infinite
