"""Where plain functions run: on Dask, or in this process while starting workers would cost more than it saves."""

import operator
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from data_contracts.errors import MeltemiError

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# Wall-clock seconds that workers must save, to be worth starting, and to be worth using once they run.
START_UP_S = 7.0
HAND_OVER_S = 1.0
WORKER_BYTES = 2 * 2**30
_SMALLEST_PIECE_S = 0.01
_PRELOAD = ("tasks.forecasting", "tasks.scada.updating")

# ecCodes and netCDF are not thread-safe, and a user's workers may have many threads.
_alone = threading.Lock()


class WorkersLostError(MeltemiError):
    """The cluster is gone, so no later piece of work will fare better."""


class Workers:
    """`count` is a number of local processes to use in any case; by default they are started when they pay."""

    def __init__(self, project_folder: Path, store_root: Path, scheduler: str | None, count: int | None) -> None:
        if count is not None and count < 1:
            raise MeltemiError(f"--workers must be 1 or more, not {count}.")
        if scheduler and count:
            raise MeltemiError("--workers counts local processes, so it cannot go with --scheduler. Give one of them.")
        self._folders = project_folder, store_root
        self._scheduler = scheduler
        self._count = count
        self._stack = ExitStack()
        self._client: Any = None
        self._started = 0
        self._futures: set[Any] = set()

    @property
    def slots(self) -> int:
        """How many pieces the workers take at once."""
        if self._scheduler:
            return max(1, len(self.connect().nthreads()))
        return self._started or self._count or _machine_slots()

    def engage(self, costs_s: Sequence[float]) -> bool:
        """Whether independent pieces of these costs go to the workers, which are then started."""
        if not costs_s or self._count == 1:
            return False
        if not self._scheduler and not self._count:
            needed_s = HAND_OVER_S if self._client else START_UP_S
            if sum(costs_s) < needed_s or sum(costs_s) - max(sum(costs_s) / self.slots, *costs_s) < needed_s:
                return False
        self.connect()
        return True

    def call(self, work: Callable[[Piece], Result], piece: Piece) -> Result:
        """Run `work` on a worker, and wait for it. Any thread may call this, after `engage`."""
        result: Result = self._result(self._submit(work, piece))
        return result

    def spread(self, work: Callable[[Piece], Result], pieces: Iterable[Piece], /) -> Iterator[Result]:
        """A `Spread`. The first pieces are done here and timed, and the rest go to the workers if that pays."""
        remaining = iter(pieces)
        spent_s = 0.0
        for done, piece in enumerate(remaining):
            began = time.perf_counter()
            result = work(piece)
            # The first piece pays for imports, so it tells nothing of the others.
            spent_s += time.perf_counter() - began if done else 0
            yield result
            # With no known end, expect as much again.
            left = operator.length_hint(remaining, done)
            if done and spent_s / done > _SMALLEST_PIECE_S and self.engage([spent_s / done] * left):
                break
        else:
            return
        ahead = deque(self._submit(work, piece) for piece in islice(remaining, 3 * self.slots))
        try:
            while ahead:
                result = self._result(ahead.popleft())
                ahead.extend(self._submit(work, piece) for piece in islice(remaining, 1))
                yield result
        finally:
            # Dask drops the work of futures that nobody holds.
            self._futures.difference_update(ahead)

    def cancel(self) -> None:
        """Free the threads that wait in `call`."""
        if self._client and self._futures and self._client.status == "running":
            self._client.cancel(list(self._futures))

    def close(self) -> None:
        self._client, self._started = None, 0
        self._futures.clear()
        self._stack.close()

    def connect(self) -> Any:
        if self._client is not None and self._client.status != "running":
            self.close()
        if self._client is None:
            from tasks.runtime.clusters import local_cluster, remote_cluster

            if self._scheduler:
                self._client = self._stack.enter_context(remote_cluster(self._scheduler, *self._folders))
            else:
                self._started = self.slots
                self._client = self._stack.enter_context(local_cluster(self._started, _PRELOAD))
        return self._client

    def _submit(self, work: Callable[[Piece], Result], piece: Piece) -> Any:
        if self._client is None or self._client.status != "running":
            raise self._lost()
        future = self._client.submit(_Call(work, piece), key=f"meltemi-{time.time_ns():x}{id(piece):x}", pure=False)
        self._futures.add(future)
        return future

    def _result(self, future: Any) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise MeltemiError("Every Dask worker that took this work died. Give the workers more memory.") from None
        except CancelledError:
            raise self._lost() from None
        finally:
            self._futures.discard(future)

    def _lost(self) -> WorkersLostError:
        cluster = f"The Dask cluster at {self._scheduler}" if self._scheduler else "The local Dask cluster"
        return WorkersLostError(f"{cluster} was lost. Run the command again: it goes on where it stopped.")


class _Call:
    """A function with its argument, in a shape that Dask does not search for graphs and futures."""

    def __init__(self, work: Callable[[Any], Any], piece: Any) -> None:
        self._work, self._piece = work, piece

    def __call__(self) -> Any:
        with _alone:
            return self._work(self._piece)


def _machine_slots() -> int:
    import psutil
    from dask.system import CPU_COUNT

    return max(1, min(int(CPU_COUNT), int(psutil.virtual_memory().total) // WORKER_BYTES))
