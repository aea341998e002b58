"""Notes that a live issue has left older inputs for a full ingest or validation."""

from pathlib import Path
from typing import Literal

from tasks.store import Store
from tasks.store.files import write_json

Work = Literal["measurements", "validation"]


def note_left(store: Store, work: Work, is_left: bool) -> None:
    if is_left != (path := _path(store, work)).exists():
        write_json(path, "A full ingest does it.") if is_left else path.unlink()


def is_any_left(store: Store) -> bool:
    return _path(store, "measurements").exists() or _path(store, "validation").exists()


def _path(store: Store, work: Work) -> Path:
    return store.folder("intake", "left") / f"{work}.json"
