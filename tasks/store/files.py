"""Atomic writes, and reads that name a damaged file, in a folder or in a bucket."""

import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq

from data_contracts.errors import DamagedFileError as DamagedFileError
from data_contracts.errors import MeltemiError
from tasks.store.bucket import BucketError
from tasks.store.paths import BucketPath

if TYPE_CHECKING:
    import pandas as pd

UNFINISHED = ".unfinished"


@lru_cache(4096)
def path_part(name: str) -> str:
    """Any text as one harmless folder or file name; `urllib.parse.unquote` undoes it."""
    part = quote(name, safe=" ")
    return f"%2E{part[1:]}" if part.startswith(".") else part


@contextmanager
def atomic(path: Path, durable: bool = True, only_if: object = None) -> Iterator[Path]:
    """A scratch path that becomes `path` if the block succeeds, so that readers see all of a file or none.

    Unless it is `durable`, a power cut may leave the file damaged. `only_if` comes from `unchanged`.
    """
    if isinstance(path, BucketPath):
        with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
            yield (scratch := Path(folder, f"upload{UNFINISHED}"))
            path.upload(scratch, only_if)
        return
    scratch = path.with_name(f".{uuid.uuid4().hex}{UNFINISHED}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            if durable:
                with scratch.open("r+b") as written:
                    os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise MeltemiError(f"Cannot write {path}: {cause}. Mend that and run again; nothing was lost.") from error


def unchanged(path: Path) -> object:
    """Return the condition for a write that nobody else has written the file since now.

    Only a bucket needs one: a writer that stalls there can outlast its lease, and a write of its own can land late.
    """
    return path.unchanged() if isinstance(path, BucketPath) else None


def copy_file(source: Path, target: Path) -> None:
    """Copy a file within a store. Files there are replaced and never written into, so a hard link will do."""
    if isinstance(target, BucketPath):
        target.copy_from(source)
        return
    with atomic(target, durable=False) as scratch:
        try:
            os.link(source, scratch)
        except OSError:
            with source.open("rb") as original, scratch.open("wb") as copy:
                shutil.copyfileobj(original, copy)
                copy.flush()
                os.fsync(copy.fileno())


def remove_tree(folder: Path, ignore_errors: bool = False) -> None:
    """Remove a folder with all that is in it."""
    if isinstance(folder, BucketPath):
        folder.remove_tree()
    else:
        shutil.rmtree(folder, ignore_errors)


def arrow_file(path: Path) -> pa.NativeFile:
    """Open a file for Arrow to read."""
    return pa.BufferReader(path.read_bytes()) if isinstance(path, BucketPath) else pa.OSFile(str(path))


def write_json(path: Path, content: object) -> None:
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1), encoding="utf-8")


def read_json(path: Path, missing: Any = None) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        return missing
    except ValueError as error:
        raise _damaged(path, error) from error


def read_record(path: Path, empty: Any) -> Any:
    """JSON that only saves work, so a damaged file counts as a missing one."""
    try:
        return read_json(path, empty)
    except DamagedFileError:
        return empty


def as_table(rows: "pd.DataFrame") -> pa.Table:
    # `from_pandas` spends most of a small table's time on metadata that is not kept.
    return pa.table(
        {name: pa.array(column.array if column.dtype.kind == "M" else column) for name, column in rows.items()}
    )


def write_table(
    path: Path, table: pa.Table, durable: bool = True, compression: str = "zstd", only_if: object = None, **options: Any
) -> None:
    with atomic(path, durable, only_if) as scratch, pa.OSFile(str(scratch), "wb") as file:
        pq.write_table(table, file, compression=compression, write_page_checksum=True, **options)


def read_table(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    """A Parquet file; those of `columns` that it lacks are left out."""
    try:
        with arrow_file(path) as opened:
            file = pq.ParquetFile(opened, page_checksum_verification=True, pre_buffer=False)
            present = None if columns is None else [name for name in file.schema_arrow.names if name in columns]
            return file.read(present, use_threads=False)
    except (FileNotFoundError, PermissionError, BucketError):
        raise
    except (pa.ArrowException, OSError) as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, error: Exception) -> DamagedFileError:
    return DamagedFileError(f"{path} is damaged ({error}). Restore it from a backup, or move it away and run again.")
