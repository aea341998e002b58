"""Running chains of jobs side by side, each chain in its own order."""

import heapq
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Protocol, TypeVar


class Costed(Protocol):
    @property
    def cost_s(self) -> float: ...


Job = TypeVar("Job", bound=Costed)
Result = TypeVar("Result")


def run_chains(
    chains: Sequence[Sequence[Job]],
    work: Callable[[Job], Result],
    threads: int,
    pause_wanted: Callable[[], bool],
    abort: Callable[[], None],
) -> Generator[tuple[Job, Future[Result]] | None, None, None]:
    """Each job as it ends. None says that a pause was wanted and nothing is running; go on to resume.

    The chain with the most left goes first, so that all end together. With no `threads`, jobs run in the caller's.
    `abort` is called to free the threads if the caller leaves early.
    """
    ready = [(-sum(job.cost_s for job in chain), index, 0) for index, chain in enumerate(chains) if chain]
    heapq.heapify(ready)
    running: dict[Future[Result], tuple[float, int, int]] = {}
    pool = ThreadPoolExecutor(threads) if threads else None
    try:
        while ready or running:
            while ready and len(running) < max(threads, 1) and not pause_wanted():
                _, index, position = entry = heapq.heappop(ready)
                running[_begin(pool, work, chains[index][position])] = entry
            if not running:
                yield None
                continue
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                left_s, index, position = running.pop(future)
                job = chains[index][position]
                if position + 1 < len(chains[index]):
                    heapq.heappush(ready, (left_s + job.cost_s, index, position + 1))
                yield job, future
    finally:
        if running:
            abort()
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)


def _begin(pool: ThreadPoolExecutor | None, work: Callable[[Job], Result], job: Job) -> Future[Result]:
    if pool:
        # The copy carries the flow run, so that the job's task belongs to it.
        return pool.submit(copy_context().run, work, job)
    return attempt(work, job)


def attempt(work: Callable[[Job], Result], job: Job) -> Future[Result]:
    future: Future[Result] = Future()
    try:
        future.set_result(work(job))
    except Exception as error:
        future.set_exception(error)
    return future
