"""Zipped and compressed exports, unpacked into a scratch folder."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa

from data_contracts.errors import MeltemiError
from tasks.tabular.cells import MOST_ROWS, Cells, Source, fold, too_many_rows
from tasks.tabular.stamps import as_bytes

_MOST_MEMBERS = 10_000
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(str(path), compression="zstd"),
}


def is_packed(path: Path, magic: bytes) -> bool:
    if magic.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                return not {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist())  # Else a workbook.
        except zipfile.BadZipFile:
            return False
    return magic.startswith(tuple(_STREAMS))


class Scratch:
    """A folder for unpacked files, which are numbered: an archive's own names are only ever shown."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.folder, self._left_bytes = folder, most_bytes
        self._names: dict[Path, str] = {}

    def unpack(self, path: Path, magic: bytes, only: str | None) -> tuple[list[Path], bool]:
        """Return the files within, and whether `only` named one of them."""
        try:
            for start, opened in _STREAMS.items():
                if magic.startswith(start):
                    return [self._copy(opened(path), path, "")], False
            with zipfile.ZipFile(path) as archive:
                names = sorted(name for name in archive.namelist() if not _is_clutter(name))
                named = [name for name in names if only and fold(only) in (fold(name), fold(PurePosixPath(name).name))]
                return [self._copy(archive.open(name), path, f" ({name})") for name in named or names], bool(named)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
            raise MeltemiError(f"{path} cannot be unpacked ({error}). Export it again, with no password.") from None

    def shown(self, message: str) -> str:
        for path, name in reversed(self._names.items()):
            message = message.replace(str(path), name)
        return message

    def _copy(self, stream: Any, origin: Path, member: str) -> Path:
        target = self.folder / f"{len(self._names):06}"
        self._names[target] = f"{origin}{member}"
        with stream, target.open("wb") as file:
            while block := stream.read(2**20):
                self._left_bytes -= file.write(block)
                if self._left_bytes < 0 or len(self._names) > _MOST_MEMBERS:
                    raise MeltemiError(f"{origin} unpacks to over the limit of size or of files. Split it.")
        return target


class PackedTables:
    """The first table with most of the expected columns, and all others with the same header."""

    def __init__(self, path: Path, members: list[Source], expected: Sequence[str], unread: list[str]) -> None:
        if not members:
            raise MeltemiError(unread[0] if unread else f"{path} is empty. Export it again.")
        self.path = path
        self.header = max((member.header for member in members), key=lambda header: sum(map(header.has, expected)))
        wanted = [name for name in expected if self.header.has(name) and not name.isdecimal()]
        self._members = [
            member
            for member in members
            if member.header == self.header or (wanted and all(map(member.header.has, wanted)))
        ]
        self._notes = list(unread)
        if others := len(members) - len(self._members):
            self._notes.append(f"{path}: {others} of its files have other columns and are left out.")
        if len(self._members) > 1:
            self._notes.append(f"{path}: {len(self._members)} files are read as one table. Set `sheet` to read one.")

    def read(self, places: Sequence[int]) -> Cells:
        parts, columns = list[Cells](), {place: list[pa.Array]() for place in places}
        for member in self._members:
            own = {place: self._place(member, place) for place in places}
            parts.append(member.read(sorted({at for at in own.values() if at is not None})))
            if sum(len(part.lines) for part in parts) > MOST_ROWS:
                raise too_many_rows(self.path)
            for place, at in own.items():
                blank = pa.repeat(pa.scalar(b"", pa.large_binary()), len(parts[-1].lines))
                columns[place].append(blank if at is None else parts[-1].columns[at])
        joined = {
            place: pa.concat_arrays(each if len({one.type for one in each}) == 1 else list(map(as_bytes, each)))
            for place, each in columns.items()
        }
        lines, first = np.concatenate([part.lines for part in parts]), parts[0]
        notes = [*self._notes, *(note for part in parts for note in part.notes)]
        return Cells(joined, lines, first.line_word, first.separator, first.sample, notes)

    def _place(self, member: Source, place: int) -> int | None:
        if member.header == self.header:
            return place
        name = self.header.names[place]
        return member.header.place(name, self.path) if member.header.has(name) else None


def _is_clutter(name: str) -> bool:
    return name.endswith("/") or name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith(".")
