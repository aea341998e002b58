"""Finding the part of a text file that is new, so that a file that only grew is not parsed whole."""

import io
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from tasks.tabular.cells import DateOrder, DecimalMark

_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class Bookmark:
    """How far a file was read: up to the end of its last whole line. The default stands for a file not read yet."""

    size: int = 0
    checksum: int = 0
    # How much before that to parse again. The new rows need it to show their step, and their hour at a clock change.
    overlap_bytes: int = 0
    # What the whole file showed, and its end alone may not.
    dates: DateOrder | None = None
    decimal: DecimalMark | None = None
    # Leave out a last line that has no end, since it is being written.
    whole_lines_only: bool = False


@dataclass(frozen=True)
class Growth:
    """What to parse of a file, and its next bookmark's size and checksum."""

    size: int
    checksum: int
    # The lines to parse, unless it is all of the file, and how many come before them.
    text: bytes | None = None
    lines_before: int = 0
    # The number of the first line after the bookmark, if `text` leaves out rows at the top.
    first_new_line: int | None = None
    has_left_a_line: bool = False


def growth_since(path: Path, bookmark: Bookmark, header_bytes: int) -> Growth:
    """Return what to parse. All of the file is checksummed, which is far quicker, so no edit goes unseen.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "a.csv")).write_bytes(b"n\\n1\\n2\\n3\\n")
    ...     first = growth_since(file, Bookmark(), header_bytes=2)
    ...     _ = file.write_bytes(b"n\\n1\\n2\\n3\\n4\\n")
    ...     later = growth_since(file, Bookmark(first.size, first.checksum, overlap_bytes=3), header_bytes=2)
    >>> first.text, later.text, later.first_new_line
    (None, b'3\\n4\\n', 5)
    """
    with path.open("rb") as file:
        size = file.seek(0, io.SEEK_END)
        file.seek(last := max(size - _BLOCK_BYTES, 0))
        end = last + file.read(size - last).rfind(b"\n") + 1
        if not header_bytes < bookmark.size <= end:
            return Growth(end, _summed(file, 0, end)[0])
        file.seek(max(bookmark.size - bookmark.overlap_bytes, 0))
        start = header_bytes if file.tell() <= header_bytes else min(file.tell() + len(file.readline()), bookmark.size)
        checksum, lines_before = _summed(file, 0, start)
        checksum, lines_again = _summed(file, start, bookmark.size, checksum)
        is_intact, checksum = checksum == bookmark.checksum, _summed(file, bookmark.size, end, checksum)[0]
        if not is_intact:
            return Growth(end, checksum)
        file.seek(start)
        text = file.read((end if bookmark.whole_lines_only else size) - start)
    first_new_line = lines_before + lines_again + 1 if start > header_bytes else None
    return Growth(end, checksum, text, lines_before, first_new_line, bookmark.whole_lines_only and end < size)


def _summed(file: IO[bytes], start: int, stop: int, checksum: int = 0) -> tuple[int, int]:
    """Return the CRC-32 that goes on from `checksum`, and the number of line ends."""
    lines = 0
    file.seek(start)
    for at in range(start, stop, _BLOCK_BYTES):
        block = file.read(min(_BLOCK_BYTES, stop - at))
        checksum, lines = zlib.crc32(block, checksum), lines + block.count(b"\n")
    return checksum, lines
