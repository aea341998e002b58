"""The assets whose state is still to be rebuilt, each with a digest of the state that it waits for."""

from collections.abc import Mapping
from pathlib import Path

from tasks.store import Store
from tasks.store.files import read_record, write_json


def read_waiting(store: Store) -> dict[str, str]:
    return dict(read_record(_path(store), {}))


def keep_waiting(store: Store, waiting: Mapping[str, str]) -> None:
    write_json(_path(store), waiting) if waiting else _path(store).unlink(missing_ok=True)


def _path(store: Store) -> Path:
    return store.folder("state") / "waiting.json"
