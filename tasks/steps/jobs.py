"""Jobs as Prefect tasks, on Dask workers when those pay for their start."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing
from typing import TypeVar

from tasks.runtime.chains import Job, run_chains
from tasks.runtime.session import Session
from tasks.runtime.step import step

Result = TypeVar("Result")


def run_jobs(
    session: Session,
    kind: str,
    chains: Sequence[Sequence[Job]],
    work: Callable[[Job], Result],
    subject: Callable[[Job], str],
    can_wait: bool = False,
    until: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[Job, Future[Result]]]:
    """Each job as it ends, with its result or error. Chains run side by side, and each one's jobs in order.

    A job has a `cost_s`, its rough CPU seconds; it and `work` must pickle. Its task is named by `kind` and `subject`.
    Work that `can_wait` lends the store to a live issue between two jobs. No job begins once `until` is true.
    """
    workers = session.workers
    on_dask = workers.engage([sum(job.cost_s for job in chain) for chain in chains])

    def task(job: Job) -> Result:
        return step(kind, subject(job), lambda: workers.call(work, job) if on_dask else work(job))

    def pause_wanted() -> bool:
        return until() or (can_wait and session.turn.is_wanted())

    with closing(run_chains(chains, task, workers.slots if on_dask else 0, pause_wanted, workers.cancel)) as ended:
        for job_and_future in ended:
            if job_and_future:
                yield job_and_future
            elif until():
                return
            elif can_wait:
                session.turn.give_way()
