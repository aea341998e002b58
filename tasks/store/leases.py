"""Locks on places in a store: the system's in a folder, and in a bucket leases, which expire unless renewed.

A lease is a small object that is only ever written on the condition that it has not changed. No two clocks are
compared: another process takes it over once it has itself seen the object stay the same for the lease's time.
"""

import json
import math
import os
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

from filelock import BaseFileLock, FileLock, Timeout

from data_contracts.errors import MeltemiError
from tasks.store.bucket import BucketError, ConflictError, request, still_as
from tasks.store.paths import BucketPath, write_checks

LEASE_VARIABLE = "MELTEMI_LEASE_SECONDS"
_LEASE_S = 30.0
_RENEWALS = 10
_POLL_S = 0.2


class LeaseLostError(MeltemiError):
    """Another process has taken over, so this one must write no more."""

    @classmethod
    def of(cls, path: BucketPath) -> Self:
        return cls(
            f"The lease {path} ran out and another meltemi took it, so this one stopped writing. "
            "Run the command again when that one has ended; nothing was lost."
        )


class Claim(NamedTuple):
    """A lease as its holder hands it to a worker."""

    path: BucketPath
    holder: str
    guards: BucketPath


class _Seen(NamedTuple):
    holder: str | None
    lasts_s: float
    renewed_at: float
    # The condition for replacing what was seen.
    unchanged: Any


class Lease:
    """A lock in a bucket, used like a `FileLock`. Once it is lost, this process cannot write inside `guards`."""

    def __init__(self, path: BucketPath, timeout: float = -1, guards: BucketPath | None = None) -> None:
        self._path, self._timeout_s, self._guards = path, math.inf if timeout < 0 else timeout, guards
        self._lasts_s = _lease_s()
        self._holder = ""
        self._unchanged: Any = None
        self._renewed_s = -math.inf
        self._is_lost = False
        self._renewing, self._released = threading.Lock(), threading.Event()

    @property
    def is_locked(self) -> bool:
        return bool(self._holder)

    def acquire(self) -> None:
        """Take the lease. Past the timeout, give up only on a holder that shows by a renewal that it is alive."""
        deadline, holder = time.monotonic() + self._timeout_s, uuid.uuid4().hex
        last, still_s = None, 0.0
        while True:
            seen = _look(self._path)
            if last and seen.holder and seen.holder != holder and seen.unchanged != last.unchanged:
                if time.monotonic() >= deadline:
                    raise Timeout(str(self._path))
                still_s = 0
            if seen.holder in (None, holder) or still_s >= seen.lasts_s:
                with suppress(ConflictError):
                    self._write(holder, seen.unchanged)
                    break
            time.sleep(_POLL_S)
            # Only the pauses count: while the bucket was away, the holder could not renew either.
            last, still_s = seen, still_s + _POLL_S
        self._holder, self._is_lost, self._released = holder, False, threading.Event()
        if self._guards:
            write_checks[self._check], _claims[self] = self._guards, Claim(self._path, holder, self._guards)
        threading.Thread(target=self._keep, args=(self._released,), daemon=True).start()

    def release(self) -> None:
        if not self._holder:
            return
        self._released.set()
        try:
            # One that cannot be given back runs out.
            with self._renewing, suppress(BucketError, LeaseLostError):
                self._replace(None)
        finally:
            self._holder = ""
            write_checks.pop(self._check, None)
            _claims.pop(self, None)

    def __enter__(self) -> Self:
        self.acquire()
        return self

    def __exit__(self, *error: object) -> None:
        self.release()

    def _keep(self, released: threading.Event) -> None:
        while not released.wait(self._lasts_s / _RENEWALS) and not self._is_lost:
            with self._renewing, suppress(BucketError, LeaseLostError):
                if not released.is_set():
                    self._replace(self._holder)

    def _check(self) -> None:
        """Let a write begin only in the first half of the lease, which leaves the other half for it to land."""
        while self._is_lost or _steady_s() - self._renewed_s > self._lasts_s / 2:
            with self._renewing:
                if self._released.is_set() and not self._is_lost:
                    return
                self._replace(self._holder)

    def _replace(self, holder: str | None) -> None:
        while not self._is_lost:
            try:
                return self._write(holder, self._unchanged)
            except ConflictError:
                # The conflict may be with this holder's own last write, whose reply never came.
                seen = _look(self._path)
                self._unchanged, self._is_lost = seen.unchanged, seen.holder != self._holder
        raise LeaseLostError.of(self._path)

    def _write(self, holder: str | None, unchanged: Any) -> None:
        content = json.dumps({"holder": holder, "lasts_s": self._lasts_s, "renewal": uuid.uuid4().hex}).encode()

        def put(client: Any) -> None:
            began_s = _steady_s()
            self._unchanged = still_as(client.put(self._path.key, content, mode=unchanged))
            self._renewed_s = began_s

        request(self._path.bucket, put)


Lock = BaseFileLock | Lease
_claims: dict[Lease, Claim] = {}


def lock_at(path: Path, timeout: float = -1, guards: Path | None = None) -> Lock:
    """Return the lock on a place. A wait for it raises `filelock.Timeout` after `timeout` seconds, if not negative."""
    if isinstance(path, BucketPath):
        return Lease(path, timeout, guards)
    return FileLock(path, timeout=timeout, thread_local=False)


def is_held(path: Path) -> bool:
    """Tell whether a process has the lock. This only informs, so a lease is judged by this machine's clock."""
    if isinstance(path, BucketPath):
        seen = _look(path)
        # A bucket tells the time in whole seconds.
        return bool(seen.holder) and time.time() < seen.renewed_at + 1 + seen.lasts_s
    if not path.exists():
        return False
    try:
        with FileLock(path, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False


def claim_on(root: Path) -> list[Claim]:
    """Return the leases that this process holds on a whole store."""
    return [claim for claim in list(_claims.values()) if claim.guards == root and claim.path.parent == root]


@contextmanager
def on_behalf(claims: Sequence[Claim]) -> Iterator[None]:
    """Write only while the process that sent this work has its leases. Its workers may outlive it."""
    checks = {partial(_confirm, claim): claim.guards for claim in claims}
    write_checks.update(checks)  # type: ignore[arg-type]
    try:
        yield
    finally:
        for check in checks:
            del write_checks[check]


def _confirm(claim: Claim) -> None:
    if _look(claim.path).holder != claim.holder:
        raise LeaseLostError.of(claim.path)


def _look(path: BucketPath) -> _Seen:
    def get(client: Any) -> tuple[dict[str, Any], bytes]:
        reply = client.get(path.key)
        return reply.meta, bytes(reply.bytes())

    try:
        about, content = request(path.bucket, get)
    except FileNotFoundError:
        return _Seen(None, 0, 0, "create")
    unchanged = still_as(about)
    try:
        lease = json.loads(content)
        return _Seen(lease["holder"], float(lease["lasts_s"]), about["last_modified"].timestamp(), unchanged)
    except (ValueError, KeyError, TypeError):
        # A store that was copied from a folder brings its empty lock files.
        return _Seen(None, 0, 0, unchanged)


def _steady_s() -> float:
    """Return a clock that goes on while the machine is suspended, where the system has one."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.time()


def _lease_s() -> float:
    with suppress(ValueError):
        if 2 <= (seconds := float(os.environ.get(LEASE_VARIABLE) or _LEASE_S)) <= 3600:
            return seconds
    raise MeltemiError(f"{LEASE_VARIABLE} must be a number from 2 to 3600. Correct it, or leave it unset.")
