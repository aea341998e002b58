"""Taking turns at a store. A long backfill gives way to a live issue, and commands wait for a running `serve`."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from data_contracts.errors import MeltemiError
from tasks.runtime.server import CREDENTIAL_VARIABLE, Api
from tasks.store import Store, StoreBusyError
from tasks.store.files import read_json, write_json

_WAITING, _SERVING, _ADDRESS = ".waiting.lock", ".serving.lock", ".serving.json"
_POLL_S = 0.2


class Turn:
    """The writer's lock, which can be lent out between two jobs."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._stack = ExitStack()
        self.held = False

    def take(self, patience_s: float = 0, urgent: bool = False) -> None:
        """Wait up to `patience_s` for the lock. An urgent writer asks the holder to give way."""
        deadline = time.monotonic() + patience_s
        request = FileLock(self._store.root / _WAITING, timeout=0)
        try:
            while True:
                try:
                    self._stack.enter_context(self._store.writing())
                    self.held = True
                    return
                except StoreBusyError:
                    if time.monotonic() >= deadline:
                        raise
                if urgent and not request.is_locked:
                    with suppress(Timeout, OSError):
                        request.acquire()
                time.sleep(_POLL_S)
        finally:
            request.release()

    def release(self) -> None:
        self.held = False
        self._stack.close()

    def is_wanted(self) -> bool:
        return _is_held(self._store.root / _WAITING)

    def give_way(self) -> None:
        self.release()
        while self.is_wanted():
            time.sleep(_POLL_S)
        self.take(patience_s=float("inf"))


@contextmanager
def serving(store: Store) -> Iterator[None]:
    """Be the one `serve` of a store."""
    lock = FileLock(store.root / _SERVING, timeout=1)
    try:
        lock.acquire()
    except Timeout:
        raise MeltemiError(f"Another `meltemi serve` is running on {store.root}. Stop that one first.") from None
    except OSError as error:
        raise MeltemiError(f"Cannot write to {store.root}: {error.strerror}. Mend that, or use --store.") from None
    try:
        (store.root / _ADDRESS).unlink(missing_ok=True)
        yield
    finally:
        (store.root / _ADDRESS).unlink(missing_ok=True)
        lock.release()


def is_served(store: Store) -> bool:
    return _is_held(store.root / _SERVING)


def advertise(store: Store, api: Api) -> None:
    """Let other commands record their runs on the server of this `serve`."""
    write_json(store.root / _ADDRESS, api.url)


def served_api(store: Store) -> Api | None:
    url = read_json(store.root / _ADDRESS) if is_served(store) else None
    return Api(url, os.environ.get(CREDENTIAL_VARIABLE)) if url else None


@contextmanager
def asset_turn(store: Store, asset: str) -> Iterator[None]:
    """One process at a time on an asset: a cluster's worker may still be at it after its command was killed."""
    lock = FileLock(store.folder("locks", f"{asset}.lock"))
    with lock:
        yield


def _is_held(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with FileLock(path, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False
