"""Jobs in batches, so that a large fleet does not make thousands of Prefect task runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

from data_contracts.project import Project
from data_contracts.times import format_period
from tasks.forecasting.jobs import Job, Outcome, do_each
from tasks.runtime.errors import is_transient
from tasks.runtime.workers import Workers

if TYPE_CHECKING:
    from tasks.runtime.context import RunContext

_MOST_ASSETS, _MOST_NAMES = 50, 3
# Handing a job to a worker costs about as much as a stage of a live issue, so short jobs go several at a time.
_SHORT_S, _MOST_AT_A_TIME = 1.0, 13


class AssetBatch:
    """Some assets of one kind, over the same months. An asset that fails in one stage is left out of the next."""

    def __init__(self, jobs: Sequence[Job], on_dask: bool) -> None:
        self.all_jobs, self._on_dask = jobs, on_dask
        project = jobs[0].workspace.project
        self.assets = [job.asset for job in jobs]
        self.kind = project.asset(self.assets[0]).kind
        self.reads = [*self.assets, *(part for asset in self.assets for part in project.parts(asset))]
        # By asset, the last stage that it was in, and its error there.
        self._reached: dict[str, tuple[str, BaseException | None]] = {}

    def __str__(self) -> str:
        more = f" and {len(self.assets) - _MOST_NAMES} more" if len(self.assets) > _MOST_NAMES else ""
        times = sorted(time for job in self.all_jobs for time in (job.issues[0], job.issues[-1]))
        # The flow run is named for a single issue.
        period = f" {format_period(times)}" if times[0] < times[-1] else ""
        return f"{', '.join(self.assets[:_MOST_NAMES])}{more}{period}"

    def jobs(self, stage: str) -> list[Job]:
        """Return the jobs that a stage has to do. On a retry those are the ones with a transient error."""

        def is_open(last: str, error: BaseException | None) -> bool:
            return bool(error and is_transient(error)) if last == stage else error is None

        return [job for job in self.all_jobs if is_open(*self._reached.get(job.asset, ("", None)))]

    def note(self, run: RunContext, stage: str, errors: Mapping[str, BaseException | None]) -> None:
        """Keep how a stage ended for some assets."""
        for asset, error in errors.items():
            self._reached[asset] = stage, error
            if error:
                run.errors[asset, self] = error
            else:
                run.errors.pop((asset, self), None)

    def run(
        self,
        run: RunContext,
        work: Callable[[Job], Outcome],
        on_done: Callable[[Job, Outcome], None] = lambda job, outcome: None,
        may_fail: bool = False,
    ) -> None:
        """Do a stage's work for each asset and log it. If any failed, raise an error after the others are done."""
        stage, lines = work.__name__, {}
        for job, ended in self._call_each(run, work, self.jobs(stage)):
            error = ended.exception()
            if error and may_fail:
                run.warn(f"{job.asset}: {stage} failed. {error}")
                continue
            self.note(run, stage, {job.asset: error})
            lines[job.asset] = f"failed. {error}" if error else ended.result().line()
            if not error:
                on_done(job, outcome := ended.result())
                for warning in outcome.warnings:
                    run.warn(warning)
                if outcome.failure:
                    run.fail_later(job.asset, outcome.failure)
        errors = {asset: found for asset, found in self._reached.items() if found[1]}
        lines |= {asset: "left out, since it failed before." for asset, found in errors.items() if found[0] != stage}
        run.log("\n".join(f"{asset}: {lines[asset]}" for asset in self.assets if asset in lines) or "Nothing to do.")
        if own := [error for last, error in errors.values() if last == stage and error]:
            raise max(own, key=is_transient)

    def _call_each(
        self, run: RunContext, work: Callable[[Job], Outcome], jobs: list[Job]
    ) -> Iterator[tuple[Job, Future[Outcome]]]:
        """A job that fails or hangs among others is done again alone, so each asset has its own error and limit."""
        short = [job for job in jobs if job.cost_s < _SHORT_S]
        size = min(-(-len(short) // (2 * run.workers.slots)), _MOST_AT_A_TIME) if self._on_dask else 1
        portions, done = [short[at : at + size] for at in range(0, len(short), size)] if size > 1 else [], set[str]()
        for portion, ended in run.call_each(partial(do_each, work), portions, self._on_dask):
            for job, outcome in () if ended.exception() else zip(portion, ended.result(), strict=True):
                if outcome:
                    done.add(job.asset)
                    (result := Future[Outcome]()).set_result(outcome)
                    yield job, result
        yield from run.call_each(work, [job for job in jobs if job.asset not in done], self._on_dask)


class Batches:
    """Not a list, since Prefect would then draw an edge from the plan to every task that gets one of its items."""

    def __init__(self, batches: Sequence[AssetBatch]) -> None:
        self._batches = batches

    def __iter__(self) -> Iterator[AssetBatch]:
        return iter(self._batches)

    def __len__(self) -> int:
        return len(self._batches)

    def jobs(self) -> list[Job]:
        return [job for batch in self._batches for job in batch.all_jobs]


def in_batches(jobs: Sequence[Job], workers: Workers) -> Batches:
    """Return the jobs in an order in which they can run: month after month, and parts before their wholes."""
    costs_s, groups = defaultdict[str, float](float), defaultdict[tuple[int, int, str], list[Job]](list)
    for job in jobs:
        project = job.workspace.project
        costs_s[job.asset] += job.cost_s
        groups[job.period, depth(project, job.asset), project.asset(job.asset).kind].append(job)
    on_dask, batches = workers.engage(list(costs_s.values())), []
    for _, group in sorted(groups.items()):
        count = -(-len(group) // max(_MOST_ASSETS, workers.slots if on_dask else 0))
        # While one batch waits for the last asset of a stage, a second keeps the workers busy.
        count = max(count, min(len(group), 2)) if on_dask and len(jobs) > 4 * workers.slots else count
        cuts = [len(group) * part // count for part in range(count + 1)]
        batches += [AssetBatch(group[low:high], on_dask) for low, high in pairwise(cuts)]
    return Batches(batches)


def depth(project: Project, asset: str) -> int:
    """Return 0 for a farm or a load, and for a whole one more than for any of its parts."""
    return 1 + max((depth(project, part) for part in project.parts(asset)), default=-1)
