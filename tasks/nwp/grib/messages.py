"""Walking a GRIB file field by field, without reading the data of those that are not wanted.

ecCodes' own reader builds a handle for every message, ends quietly at some kinds of damage, and keeps multi-field
state for the whole process. The layout is that of WMO Manual on Codes No. 306, FM 92.
"""

import os
from collections.abc import Iterator
from functools import cached_property
from typing import BinaryIO

import eccodes
from cfgrib.messages import Message

from data_contracts.errors import MeltemiError

_START, _END = b"GRIB", b"7777"
_EARLIER_BITMAP, _NO_BITMAP = 254, 255
_SEARCH_BYTES = 1 << 16


class BrokenMessageError(MeltemiError):
    """The file cannot be followed beyond this point."""


class GribField:
    """One field, valid while its file is open. `sections` holds the headers; GRIB 1's are numbered like GRIB 2's."""

    def __init__(self, file: BinaryIO, offset: int, sections: dict[int, bytes], spans: list[tuple[int, int]]) -> None:
        self.offset, self.sections = offset, sections
        self._file, self._spans = file, spans

    @property
    def edition(self) -> int:
        return self.sections[0][7]

    @cached_property
    def body(self) -> list[bytes]:
        """GRIB 2: the bitmap and data sections. GRIB 1: the whole message."""
        return [_read(self._file, start, length) for start, length in self._spans]

    @cached_property
    def message(self) -> Message:
        parts = self.body
        if self.edition == 2:
            parts = [*(self.sections.get(number, b"") for number in range(1, 6)), *parts, _END]
            parts.insert(0, self.sections[0][:8] + (16 + sum(map(len, parts))).to_bytes(8))
        return Message(eccodes.codes_new_from_message(b"".join(parts)), errors="ignore")


def fields_in(file: BinaryIO) -> Iterator[GribField]:
    size = file.seek(0, os.SEEK_END)
    offset = 0
    while (start := _next_start(file, offset)) is not None:
        head = _read(file, start, 16)
        if len(head) == 16 and head[7] not in (1, 2):
            offset = start + 4
            continue
        length = 0 if len(head) < 16 else int.from_bytes(head[8:]) if head[7] == 2 else _grib1_length(file, start)
        offset = start + length
        if length < 20 or offset > size or _read(file, offset - 4, 4) != _END:
            raise BrokenMessageError(f"the message at byte {start:,} is truncated. Fetch the file again.")
        yield from _grib2_fields(file, start, offset, head) if head[7] == 2 else [_grib1_field(file, start, length)]


def _grib2_fields(file: BinaryIO, start: int, end: int, head: bytes) -> Iterator[GribField]:
    """A message may repeat its later sections to hold several fields, such as u and v."""
    sections = {0: head}
    bitmap = defined_bitmap = None
    at = start + 16
    while at < end - 4:
        opening = _read(file, at, 6)
        length, number = int.from_bytes(opening[:4]), opening[4]
        if number == 6:
            bitmap = defined_bitmap if opening[5] == _EARLIER_BITMAP else (at, length)
            defined_bitmap = defined_bitmap if opening[5] == _NO_BITMAP else bitmap
        lacks_headers = number == 7 and not (bitmap and {1, 3, 4, 5} <= sections.keys())
        if length < 5 or at + length > end - 4 or not 1 <= number <= 7 or lacks_headers:
            raise BrokenMessageError(f"the message at byte {start:,} is damaged. Fetch the file again.")
        if number < 6:
            sections[number] = _read(file, at, length)
        elif number == 7 and bitmap:
            yield GribField(file, start, dict(sections), [bitmap, (at, length)])
        at += length


def _grib1_field(file: BinaryIO, start: int, length: int) -> GribField:
    product = _grib1_section(file, start + 8)
    if len(product) < 28:
        raise BrokenMessageError(f"the message at byte {start:,} is damaged. Fetch the file again.")
    # With no grid section, the centre and its catalogue number name the grid.
    grid = _grib1_section(file, start + 8 + len(product)) if product[7] & 0x80 else product[4:7:2]
    return GribField(file, start, {0: _read(file, start, 8), 3: grid, 4: product}, [(start, length)])


def _grib1_section(file: BinaryIO, start: int) -> bytes:
    return _read(file, start, int.from_bytes(_read(file, start, 3)))


def _grib1_length(file: BinaryIO, start: int) -> int:
    """Beyond 8 MB, ECMWF counts in units of 120 bytes and puts the remainder in the data section's length."""
    length = int.from_bytes(_read(file, start + 4, 3))
    if length < 0x800000:
        return length
    flags = int.from_bytes(_read(file, start + 15, 1))
    at = start + 8
    for present in (True, flags & 0x80, flags & 0x40):
        at += int.from_bytes(_read(file, at, 3)) if present else 0
    remainder = int.from_bytes(_read(file, at, 3))
    return (length & 0x7FFFFF) * 120 - remainder + 4 if remainder < 120 else length


def _next_start(file: BinaryIO, offset: int) -> int | None:
    """Bulletin headers and padding may stand between messages."""
    if _read(file, offset, 4) == _START:
        return offset
    while len(chunk := _read(file, offset, _SEARCH_BYTES)) >= 4:
        if (found := chunk.find(_START)) >= 0:
            return offset + found
        offset += len(chunk) - 3
    return None


def _read(file: BinaryIO, start: int, length: int) -> bytes:
    file.seek(start)
    return file.read(length)
