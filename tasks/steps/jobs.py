"""Jobs as Prefect tasks, on Dask workers when those pay for their start."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from typing import TypeVar

from tasks.runtime.bundles import Bundle, bundled
from tasks.runtime.chains import Job, run_chains
from tasks.runtime.session import Session
from tasks.runtime.step import step

Result = TypeVar("Result")


def run_jobs(
    session: Session,
    kind: str,
    chains: Sequence[Sequence[Job]],
    work: Callable[[Job], Result],
    subject: Callable[[Sequence[Job]], str],
    can_wait: bool = False,
    until: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[Job, Future[Result]]]:
    """Each job as it ends, with its result or error. Chains run side by side, and each one's jobs in order.

    A job has a `cost_s`, its rough CPU seconds; it and `work` must pickle. A task is named by `kind` and `subject`.
    Work that `can_wait` lends the store to a live issue between two jobs. No job begins once `until` is true.
    """
    workers = session.workers
    on_dask = workers.engage([sum(job.cost_s for job in chain) for chain in chains])

    def task(bundle: Bundle[Job]) -> None:
        step(kind, subject(bundle.jobs), partial(bundle.run, partial(workers.call, work) if on_dask else work))

    def pause_wanted() -> bool:
        return until() or (can_wait and session.turn.is_wanted())

    threads = workers.slots if on_dask else 0
    with closing(run_chains(bundled(chains, threads), task, threads, pause_wanted, workers.cancel)) as ended:
        for bundle_and_future in ended:
            if bundle_and_future:
                yield from Bundle.outcomes(*bundle_and_future)
            elif until():
                return
            elif can_wait:
                session.turn.give_way()
