"""The locks on a store. A backfill lends the writer's lock to a live issue, and there is one `serve` at a time."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import Timeout

from data_contracts.errors import MeltemiError
from tasks.runtime.errors import StoppedError
from tasks.store import Store, StoreBusyError
from tasks.store.bucket import BucketError
from tasks.store.leases import Lock, is_held, lock_at

_WAITING, _SERVING, _HISTORY = ".waiting.lock", ".serving.lock", ".history.lock"
_REBUILDING = ".rebuilding.lock"
_POLL_S = 0.2


class WriteLock:
    """The writer's lock of one flow run. If it `yields`, it is lent out whenever none of its threads is writing."""

    def __init__(self, store: Store, yields: bool) -> None:
        self.yields = yields
        self._store = store
        self._held = ExitStack()
        self._writers = 0
        self._changed = threading.Condition()
        self._released = False

    def acquire(self, patience_s: float, urgent: bool) -> None:
        """Wait up to `patience_s` for the lock. An urgent writer asks the holder to lend it."""
        deadline = time.monotonic() + patience_s
        request = lock_at(self._store.root / _WAITING, timeout=0)
        try:
            while not self._released:
                try:
                    self._held.enter_context(self._store.writing())
                    return
                except StoreBusyError:
                    if time.monotonic() >= deadline:
                        raise
                if urgent and not request.is_locked:
                    with suppress(Timeout, OSError):
                        request.acquire()
                time.sleep(_POLL_S)
            raise StoppedError
        finally:
            request.release()

    def release(self) -> None:
        self._released = True
        with self._changed:
            self._held.close()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep the lock from being lent during a piece of work."""
        self._enter()
        try:
            yield
        finally:
            self._leave()

    def pause(self) -> None:
        """Inside `in_use`, at a point where all is saved: lend the lock if it is wanted."""
        self._leave()
        try:
            self._enter()
        except BaseException:
            self._writers += 1
            raise

    def _enter(self) -> None:
        with self._changed:
            while not self._released and self.is_wanted():
                if self._writers:
                    self._changed.wait(_POLL_S)
                    continue
                self._held.close()
                while self.is_wanted() and not self._released:
                    time.sleep(_POLL_S)
                self.acquire(float("inf"), urgent=False)
            if self._released:
                raise StoppedError
            self._writers += 1

    def _leave(self) -> None:
        with self._changed:
            self._writers -= 1
            self._changed.notify_all()

    def is_wanted(self) -> bool:
        """Tell whether a live run waits for the lock, and will be lent it."""
        return self.yields and is_held(self._store.root / _WAITING)


@contextmanager
def serving(store: Store) -> Iterator[None]:
    """Be the one `serve` of a store."""
    lock = lock_at(store.root / _SERVING, timeout=1)
    try:
        lock.acquire()
    except Timeout:
        raise MeltemiError(f"Another `meltemi serve` is running on {store.root}. Stop that one first.") from None
    except BucketError:
        raise
    except OSError as error:
        raise MeltemiError(f"Cannot write to {store.root}: {error.strerror}. Mend that and run again.") from None
    try:
        yield
    finally:
        lock.release()


def is_served(store: Store) -> bool:
    return is_held(store.root / _SERVING)


def fetching_history(store: Store) -> Lock:
    """Return the lock that `meltemi-history` holds while it is at work, also when it has lent the store."""
    return lock_at(store.root / _HISTORY, timeout=5)


def is_fetching_history(store: Store) -> bool:
    return is_held(store.root / _HISTORY)


def rebuilding(store: Store) -> Lock:
    """Return the lock that a rebuild holds while it is at work, also when it has lent the store."""
    return lock_at(store.root / _REBUILDING, timeout=5)


def is_rebuilding(store: Store) -> bool:
    return is_held(store.root / _REBUILDING)


def asset_lock(store: Store, asset: str, part: str = "") -> Lock:
    """One process at a time on an asset: a cluster's worker may still be at it after its command was killed."""
    return lock_at(store.folder("locks", f"{asset}{part and f' {part}'}.lock"), guards=store.root)
