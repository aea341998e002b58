"""What is done about this machine's files, when the workers share only a bucket with it.

Work that reads such a file stays in this process. Outage plans are the exception: most jobs read them and they are
small, so they travel with the work.
"""

import io
import pickle
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from data_contracts.project import Project
from tasks.store.paths import in_bucket
from tasks.store.project_file import carried_files, matching_files

_Copies = dict[tuple[Path, str], list[Path]]


def names_local_files(piece: object, project_folder: Path) -> bool:
    """Tell whether a piece of work holds a local path, other than the folder that its project's settings carry."""
    found = []

    class Search(pickle.Pickler):
        def reducer_override(self, part: object) -> Any:
            if isinstance(part, Path) and part != project_folder:
                found.append(part)
            return NotImplemented

    Search(io.BytesIO()).dump(piece)
    return bool(found)


def packed_plans(project: Project) -> bytes:
    """Return the project's local outage plans, for `carried`."""
    plans: dict[tuple[Path, str], list[tuple[str, bytes]]] = {}
    for pattern in {farm.outages.path for farm in project.plants.values() if farm.outages}:
        if not in_bucket(pattern):
            files = plans[project.folder, pattern] = []
            for path in matching_files(project.folder, pattern):
                # The ingest reports a plan that cannot be read.
                with suppress(OSError):
                    files.append((path.name, path.read_bytes()))
    return zlib.compress(pickle.dumps(plans)) if plans else b""


@contextmanager
def carried(packed: bytes) -> Iterator[None]:
    """Let the globs of the outage plans name copies of them."""
    copies = _unpacked(packed)[1] if packed else {}
    carried_files.update(copies)
    try:
        yield
    finally:
        for key in copies:
            del carried_files[key]


@lru_cache(1)
def _unpacked(packed: bytes) -> tuple[tempfile.TemporaryDirectory[str], _Copies]:
    """The folder is returned too, since it is removed when nothing holds it."""
    folder, copies = tempfile.TemporaryDirectory(prefix="meltemi-"), _Copies()
    for key, files in pickle.loads(zlib.decompress(packed)).items():
        copies[key] = []
        for name, content in files:
            copies[key].append(Path(tempfile.mkdtemp(dir=folder.name), name))
            copies[key][-1].write_bytes(content)
    return folder, copies
