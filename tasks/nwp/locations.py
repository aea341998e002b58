"""Telling a Zarr store from a glob of files, and showing its address without a secret."""

import glob
import os
import re
from pathlib import Path

from tasks.store.paths import in_bucket

_URL = re.compile(r"([a-z][a-z0-9+]+://)(?:[^?#]*@)?([^?#]*).*", re.IGNORECASE | re.DOTALL)
_SUFFIXES = (".zarr", ".icechunk")
_MARKS = ("zarr.json", ".zgroup", ".zmetadata", "snapshots")


def is_url(path: str) -> bool:
    return bool(_URL.fullmatch(path))


def shown(path: str) -> str:
    """Return a path as it may be logged or stored: a URL loses its user, password and query.

    >>> shown("https://ann:secret@example.org/gfs.zarr?token=secret"), shown("nwp/run?.nc")
    ('https://example.org/gfs.zarr', 'nwp/run?.nc')
    """
    return match[1] + match[2] if (match := _URL.fullmatch(path)) else path


def is_zarr(folder: Path, path: str | None) -> bool:
    """Tell whether `path` names a Zarr store or a glob of them. No host is asked."""
    if not path:
        return False
    if in_bucket(path):
        return path.rstrip("/").lower().endswith(_SUFFIXES)
    if is_url(path) or path.rstrip("/").lower().endswith(_SUFFIXES):
        return True
    return any(os.path.exists(_within(folder, path) / mark) for mark in _MARKS)  # noqa: PTH110 - Path's may raise


def matching_stores(folder: Path, path: str) -> list[str]:
    """Return the addresses of the stores that `path` names, the one that changed last at the end."""
    if is_url(path):
        return [path]
    if (place := _within(folder, path)).is_dir():
        return [str(place)]
    found = [folder / name for name in glob.glob(str(_within(Path(), path)), root_dir=folder, recursive=True)]  # noqa: PTH207
    return [str(each) for each in sorted(filter(Path.is_dir, found), key=lambda each: (each.stat().st_mtime, each))]


def _within(folder: Path, path: str) -> Path:
    return folder / os.path.expanduser(path)  # noqa: PTH111 - Path's raises for an unknown user
