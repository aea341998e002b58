"""Short jobs of a large fleet share a Prefect task, whose record would otherwise cost a third as much as each job."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Generic

from tasks.runtime.chains import Job, attempt
from tasks.runtime.faults import ends_all_work, is_passing

_SHORT_S = 0.5
_MOST_JOBS = 8
# So many tasks are always left, for the workers to share and so that a small fleet has one for each asset.
_LEAST_TASKS = 16


@dataclass
class Bundle(Generic[Job]):
    jobs: Sequence[Job]
    ended: dict[int, Future[Any]] = field(default_factory=dict)

    @property
    def cost_s(self) -> float:
        return sum(job.cost_s for job in self.jobs)

    def run(self, work: Callable[[Job], Any]) -> None:
        """Try every job that has not succeeded yet, and then raise an error: one that may pass, if there is such."""
        for at, job in enumerate(self.jobs):
            if at not in self.ended or self.ended[at].exception():
                self.ended[at] = attempt(work, job)
                if (error := self.ended[at].exception()) and ends_all_work(error):
                    raise error
        if errors := [error for each in self.ended.values() if (error := each.exception())]:
            raise max(errors, key=is_passing)

    def outcomes(self, whole: Future[Any]) -> list[tuple[Job, Future[Any]]]:
        """Each job with its result or error. One that was never tried has the error of the `whole`."""
        return [(job, self.ended.get(at, whole)) for at, job in enumerate(self.jobs)]


def bundled(chains: Sequence[Sequence[Job]], workers: int) -> list[list[Bundle[Job]]]:
    def is_short(chain: Sequence[Job]) -> bool:
        return len(chain) == 1 and chain[0].cost_s < _SHORT_S

    short = [chain[0] for chain in chains if is_short(chain)]
    size = min(max(len(short) // max(_LEAST_TASKS, 4 * workers), 1), _MOST_JOBS)
    shared = [[Bundle(short[first : first + size])] for first in range(0, len(short), size)]
    return shared + [[Bundle([job]) for job in chain] for chain in chains if not is_short(chain)]
