"""Where plain functions run: on Dask, or in this process while starting workers would cost more than it saves."""

import ctypes
import operator
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from contextvars import copy_context
from itertools import chain, islice
from pathlib import Path
from typing import Any, Protocol, TypeVar

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from tasks.runtime.errors import StoppedError, WorkersLostError
from tasks.runtime.local_files import carried, names_local_files, packed_plans
from tasks.store.leases import Claim, claim_on, on_behalf
from tasks.store.paths import in_bucket

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# Wall-clock seconds that workers must save, to be worth starting, and to be worth using once they run.
START_UP_S = 7.0
HAND_OVER_S = 0.1
WORKER_BYTES = 2 * 2**30
PRELOAD = ("tasks.forecasting.jobs", "tasks.scada.ingest")
_SMALLEST_PIECE_S, _MANY_PIECES = 0.01, 8
# Waiting in short turns lets Prefect's time limit interrupt a thread.
_POLL_S = 0.2
# ecCodes and netCDF are not thread-safe, and a user's workers may have many threads.
_alone = threading.Lock()


class ParallelMap(Protocol):
    """Like the built-in `map`, which is one: lazy and in order. On Dask, `work` and the pieces must pickle."""

    def __call__(self, work: Callable[[Piece], Result], pieces: Iterable[Piece], /) -> Iterator[Result]: ...


class Workers:
    """`count` is a number of local processes to use in any case; by default they are started when they pay.

    `shared` leads to the local cluster of a running `serve`, whose workers have their imports done.
    """

    def __init__(
        self,
        project: Project | None,
        store_root: Path,
        scheduler: str | None = None,
        count: int | None = None,
        shared: Mapping[str, Any] | None = None,
    ) -> None:
        if count is not None and count < 1:
            raise MeltemiError(f"--workers must be 1 or more, not {count}.")
        if scheduler and count:
            raise MeltemiError("--workers counts local processes, so it cannot go with --scheduler. Give one of them.")
        self._project, self._store_root = project, store_root
        # Workers of the user's cluster that share only a bucket with this process.
        self._are_apart = bool(scheduler) and in_bucket(store_root)
        self._plans = b""
        self._scheduler, self._count, self.shared = scheduler, count, shared
        self._stack = ExitStack()
        self._connecting = threading.Lock()
        self._client: Any = None
        self._closed = False
        # How many pieces `map` has done.
        self.mapped = 0
        # What another process needs as its `shared`, once this one has started local workers.
        self.access: dict[str, Any] | None = None

    @property
    def slots(self) -> int:
        """How many pieces the workers take at once."""
        if self._scheduler:
            return max(1, len(self.connect().nthreads()))
        return self._count or _machine_slots()

    def engage(self, costs_s: Sequence[float], preload: Sequence[str] = PRELOAD) -> bool:
        """Tell whether independent pieces of these costs go to the workers, and start those if so."""
        if not costs_s or self._count == 1:
            return False
        if not self._scheduler and not self._count:
            needed_s = HAND_OVER_S if self._client or self.shared else START_UP_S
            if sum(costs_s) < needed_s or sum(costs_s) - max(sum(costs_s) / self.slots, *costs_s) < needed_s:
                return False
        self.connect(preload)
        return True

    def start(self, work: Callable[[Piece], Result], piece: Piece, on_dask: bool) -> "Call":
        """Begin `work` on a worker, or in a thread of this process. Any thread may call this, after `engage`."""
        if not on_dask or (self._are_apart and self._project and names_local_files(piece, self._project.folder)):
            return _ThreadCall(_Packed(work, piece) if on_dask else _Packed(work, piece).run)
        if self._client is None or self._client.status != "running":
            raise self._lost()
        packed = _Packed(work, piece, claim_on(self._store_root), self._plans)
        future = self._client.submit(packed, key=f"meltemi-{uuid.uuid4().hex}", pure=False)
        return _DaskCall(future, is_local=not self._scheduler)

    def result(self, call: "Call") -> Any:
        """Wait for a call, and return its result."""
        try:
            while not call.wait(_POLL_S):
                if self._closed:
                    raise StoppedError
            return call.result()
        except CancelledError:
            raise self._lost() from None

    def map(self, work: Callable[[Piece], Result], pieces: Iterable[Piece], /) -> Iterator[Result]:
        """Be a `ParallelMap`. The pieces go to Dask if that pays."""
        remaining = iter(pieces)
        # The workers of `serve` have their kernels loaded, which this new process would first have to do.
        if not (self.shared and operator.length_hint(remaining) >= _MANY_PIECES and self.engage([1.0] * _MANY_PIECES)):
            yield from self._map_until_workers_pay(work, remaining)
        if not (first := list(islice(remaining, 1))):
            return
        remaining = chain(first, remaining)
        ahead = deque(self.start(work, piece, True) for piece in islice(remaining, 3 * self.slots))
        while ahead:
            try:
                result = self.result(ahead[0])
            except BaseException:
                # Dask drops the other calls, since nobody holds them.
                ahead[0].stop()
                raise
            ahead.popleft()
            ahead.extend(self.start(work, piece, True) for piece in islice(remaining, 1))
            self.mapped += 1
            yield result

    def _map_until_workers_pay(self, work: Callable[[Piece], Result], remaining: Iterator[Piece]) -> Iterator[Result]:
        spent_s = 0.0
        for done, piece in enumerate(remaining):
            began = time.perf_counter()
            result = work(piece)
            # The first piece pays for imports, so it tells nothing of the others.
            spent_s += time.perf_counter() - began if done else 0
            self.mapped += 1
            yield result
            # With no known end, expect as much again.
            left = operator.length_hint(remaining, done)
            if done and spent_s / done > _SMALLEST_PIECE_S and self.engage([spent_s / done] * left):
                return

    def connect(self, preload: Sequence[str] = PRELOAD) -> Any:
        """Return Dask's client."""
        with self._connecting:
            if self._closed:
                raise StoppedError
            if self._client is None:
                from tasks.runtime import clusters

                if self._scheduler:
                    folder = None if self._are_apart or not self._project else self._project.folder
                    self._plans = packed_plans(self._project) if self._are_apart and self._project else b""
                    remote = clusters.remote_cluster(self._scheduler, folder, self._store_root)
                    self._client = self._stack.enter_context(remote)
                elif self.shared:
                    self._client = self._stack.enter_context(clusters.shared_cluster(self.shared))
                else:
                    cluster = clusters.local_cluster(self.slots, preload)
                    self._client, self.access = self._stack.enter_context(cluster)
            return self._client

    def close(self) -> None:
        self._closed = True
        with self._connecting:
            self._stack.close()

    def _lost(self) -> WorkersLostError:
        cluster = f"The Dask cluster at {self._scheduler}" if self._scheduler else "The local Dask cluster"
        return WorkersLostError(f"{cluster} was lost. Run the command again: it goes on where it stopped.")


class Call(Protocol):
    """A piece of work that has begun."""

    def wait(self, seconds: float) -> bool:
        """Tell whether it has ended within that time."""

    def result(self) -> Any: ...

    def stop(self) -> None:
        """End it by force, unless it has ended."""


class _ThreadCall:
    """A thread of its own can be left behind where it hangs in the system, as on a dead mount."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self._outcome: Future[Any] = Future()
        # With its caller's context, so that it can write to its task's log.
        self._thread = threading.Thread(target=copy_context().run, args=(self._run, work), daemon=True)
        self._thread.start()

    def _run(self, work: Callable[[], Any]) -> None:
        try:
            self._outcome.set_result(work())
        except BaseException as error:
            self._outcome.set_exception(error)

    def wait(self, seconds: float) -> bool:
        with suppress(TimeoutError):
            self._outcome.exception(seconds)
        return self._outcome.done()

    def result(self) -> Any:
        return self._outcome.result()

    def stop(self) -> None:
        if not self._outcome.done() and self._thread.ident:
            # It must write no more, since its lock is about to go.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self._thread.ident), ctypes.py_object(SystemExit))
            self.wait(1)


class _DaskCall:
    def __init__(self, future: Any, is_local: bool) -> None:
        self._future, self._is_local = future, is_local
        self._ended = threading.Event()
        ended = self._ended
        future.add_done_callback(lambda _: ended.set())

    def wait(self, seconds: float) -> bool:
        return self._ended.wait(seconds) or self._future.client.status != "running"

    def result(self) -> Any:
        from distributed import KilledWorker

        if self._future.client.status != "running":
            raise CancelledError
        try:
            return self._future.result()
        except KilledWorker:
            raise MeltemiError("Every Dask worker that took this work died. Give the workers more memory.") from None

    def stop(self) -> None:
        from tasks.runtime.clusters import stop_work

        if not self._future.done() and self._future.client.status == "running":
            stop_work(self._future, self._is_local)


class _Packed:
    """A function with its argument, in a shape that Dask does not search for graphs and futures."""

    def __init__(
        self, work: Callable[[Any], Any], piece: Any, claims: Sequence[Claim] = (), plans: bytes = b""
    ) -> None:
        self._work, self._piece, self._claims, self._plans = work, piece, claims, plans

    def run(self) -> Any:
        return self._work(self._piece)

    def __call__(self) -> Any:
        with _alone, on_behalf(self._claims), carried(self._plans):
            return self.run()


def _machine_slots() -> int:
    import psutil
    from dask.system import CPU_COUNT

    return max(1, min(int(CPU_COUNT), int(psutil.virtual_memory().total) // WORKER_BYTES))
