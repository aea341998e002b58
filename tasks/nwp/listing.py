"""Listing the names that a glob matches, without the files' sizes and times, which cost several times more."""

import fnmatch
import glob
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tasks.store.paths import in_bucket, matching_objects

# What downloads and other readers leave beside weather files.
NOT_WEATHER = (".idx", ".index", ".part", ".partial", ".tmp", ".crdownload", ".md5", ".sha256")


class Listing(NamedTuple):
    """Names are relative to the project's folder, if they lie within it."""

    # Some of these may be folders.
    names: set[str]
    # The paths of the folders in which something could come to match. Not all of them need exist.
    folders: set[str]
    # In a bucket, by name: the paths, which know their sizes and times from the listing.
    objects: Mapping[str, Path] = {}


def list_names(folder: Path, pattern: str) -> Listing:
    """Return what a glob of the project file matches. A name with brackets may also stand for itself.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Path(folder, "nwp", "2024").mkdir(parents=True)
    ...     for name in ("nwp/a.nc", "nwp/2024/b.nc", "nwp/2024/.c.nc", "nwp/d.txt"):
    ...         Path(folder, name).touch()
    ...     sorted(list_names(Path(folder), "nwp/**/*.nc").names)
    ['nwp/2024/b.nc', 'nwp/a.nc']
    """
    if in_bucket(pattern):
        objects = {str(path): path for path in matching_objects(pattern)}
        return Listing(set(objects), set(), objects)
    path, own = Path(pattern).expanduser(), f"{folder}/"
    if (folder / path).is_file() or not path.name:
        return Listing({str(folder / path).removeprefix(own)}, {str((folder / path).parent)})
    *above, last = (*path.parts[bool(path.anchor) :], *["*"] * (path.name == "**"))
    places, listing = [path.anchor or str(folder)], Listing(set(), set())
    for part in above:
        if glob.has_magic(part):
            listing.folders.update(places)
        places = [inner for place in places for inner in _folders(place, part)]
    listing.folders.update(places)
    for place in places:
        prefix = _joined(place, "").removeprefix(own)
        with suppress(OSError):
            names = _matching(os.listdir(place), last) if glob.has_magic(last) else [last]  # noqa: PTH208 - for speed
            listing.names.update(map(prefix.__add__, names))
    return listing


def _folders(place: str, part: str) -> Iterator[str]:
    if not glob.has_magic(part):
        yield _joined(place, part)
        return
    inner = []
    with suppress(OSError), os.scandir(place) as entries:
        inner = _matching([entry.name for entry in entries if _is_folder(entry)], part)
    if part == "**":
        yield place
    for name in inner:
        yield from _folders(_joined(place, name), part) if part == "**" else [_joined(place, name)]


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False


def _matching(names: list[str], part: str) -> list[str]:
    """As in a shell, only a pattern that begins with a dot matches hidden names."""
    found = names if part in ("*", "**") else fnmatch.filter(names, part)
    return found if part[0] == "." else [name for name in found if name[0] != "."]


def _joined(place: str, name: str) -> str:
    return f"{place.removesuffix(os.sep)}{os.sep}{name}"
