"""What the tasks of one flow run share: the project, the store with its lock, the workers, and what went wrong."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from prefect import get_run_logger
from prefect.futures import PrefectFuture
from prefect.runtime import deployment
from prefect.utilities.timeout import timeout
from threadpoolctl import threadpool_limits

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from data_contracts.tables import STATUSES
from tasks.runtime.errors import TimeLimitError, describe, ends_all_work
from tasks.runtime.locks import WriteLock, is_served
from tasks.runtime.progress import PrintedProgress, Progress, Summary, current_progress
from tasks.runtime.schedule import Request as Request
from tasks.runtime.service import read_service
from tasks.runtime.workers import Workers
from tasks.store import Store
from tasks.store.paths import located
from tasks.store.project_file import load_project

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# How long a run waits for another writer, where nobody is there to try again.
PATIENCE_S = 900
# A backfill's pieces span months, and nobody waits for them.
_BACKFILL_TIME_FACTOR = 6
_MOST_FAILURES = 5


class RunContext:
    """A plain class, since Prefect searches and copies the dataclasses that a task is given."""

    def __init__(self, project: Project, store: Store, workers: Workers, lock: WriteLock, progress: Progress) -> None:
        self.project, self.store, self.workers, self.lock, self.progress = project, store, workers, lock, progress
        self.warnings: list[str] = []
        # By input, what its ingest found.
        self.findings: dict[str, list[Finding]] = {}
        # By asset or input, and the piece of work. They fail the flow, but only when all else is done.
        self.errors: dict[tuple[str, object], BaseException] = {}
        # Every task that was submitted, and those of their errors that are only warnings.
        self.tasks: list[tuple[str, PrefectFuture[Any]]] = []
        self.tolerated: list[BaseException] = []
        # The forecasts that were published, by status, and the number that were out already.
        self.statuses: Counter[str] = Counter()
        self.already_published = 0
        # By rule of the forecasts' contract, how many forecasts broke it, and how many were validated.
        self.broken_rules: Counter[str] = Counter()
        self.validated = 0
        self._fatal: BaseException | None = None
        self._here = threading.Semaphore()
        self._slots: threading.Semaphore | None = None
        self._counting = threading.Lock()

    @property
    def delivers(self) -> bool:
        return bool(self.project.operations.deliver_to) and not self.store.is_trial(self.project)

    def failures(self) -> dict[str, str]:
        """Wait for all tasks, and return by asset or input its first error in words. Only a flow may call this."""
        found: dict[str, str] = {}
        # No task may fail unnoticed, whatever it failed on.
        for name, task in self.tasks:
            task.wait()
            if not task.state.is_completed():
                error = task.result(raise_on_failure=False) if task.state.is_failed() else None
                if not isinstance(error, BaseException):
                    self.fail_later(name, MeltemiError(f"{name}: {task.state.message}"))
                elif error not in (*self.errors.values(), *self.tolerated):
                    self.fail_later(name, error)
        self.tasks.clear()
        for (subject, _), error in list(self.errors.items()):
            found.setdefault(subject, describe(error))
        return found

    def report(self, finding: Finding) -> None:
        (self.log if finding.level == "info" else self.warn)(f"{finding.subject}: {finding.message}")

    def log(self, text: str) -> None:
        get_run_logger().info("%s", text)

    def warn(self, text: str) -> None:
        """Tell the user, and Prefect's log, once."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.progress.warn(text)
            get_run_logger().warning("%s", text)

    def call(self, work: Callable[[Piece], Result], piece: Piece, on_dask: bool = False) -> Result:
        """Do a piece of work within the time limit, which leaves out any wait for a worker or for the lock."""
        with self._free_slots() if on_dask else self._here, self._working():
            call = self.workers.start(work, piece, on_dask)
            try:
                result: Result = self._within_limit(partial(self.workers.result, call))
                return result
            finally:
                call.stop()

    def call_each(
        self,
        work: Callable[[Piece], Result],
        pieces: Sequence[Piece],
        on_dask: bool,
        most_at_once: int | None = None,
        until: Callable[[], bool] = lambda: False,
    ) -> Iterator[tuple[Piece, Future[Result]]]:
        """Yield each piece as it ends, with its result or its error. No more begin once `until` is true."""
        threads = min(self.workers.slots, most_at_once or self.workers.slots) if on_dask else 1
        waiting, running = deque(pieces), dict[Future[Result], Piece]()
        pool = ThreadPoolExecutor(threads)
        try:
            while running or (waiting and not until()):
                while waiting and len(running) < threads and not until():
                    piece = waiting.popleft()
                    running[pool.submit(self.call, work, piece, on_dask)] = piece
                for ended in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(ended), ended
        finally:
            pool.shutdown(wait=False)

    def call_in_portions(self, work: Callable[[Callable[[], None]], Result]) -> Result:
        """Do long work in this process. The time limit is for each portion: a piece of `map`, or up to a pause.

        `work` is given the function to call for a pause, in which the lock may be lent.
        """
        pauses, is_paused = 0, False

        def pause() -> None:
            nonlocal pauses, is_paused
            is_paused = True
            self.lock.pause()
            pauses, is_paused = pauses + 1, False

        with self._here, self._working():
            call = self.workers.start(work, pause, on_dask=False)
            try:
                while True:
                    before = pauses + self.workers.mapped
                    try:
                        result: Result = self._within_limit(partial(self.workers.result, call))
                        return result
                    except TimeLimitError:
                        if pauses + self.workers.mapped == before and not is_paused:
                            raise
            finally:
                call.stop()

    def raise_failures(self) -> None:
        failures = self.failures()
        if self._fatal:
            raise self._fatal
        lines = [text if text.startswith(name) else f"{name}: {text}" for name, text in failures.items()]
        if len(lines) > _MOST_FAILURES:
            lines[_MOST_FAILURES:] = [f"These failed too: {', '.join(list(failures)[_MOST_FAILURES:])}."]
        if lines:
            raise MeltemiError("\n".join(lines))

    def fail_later(self, subject: str, error: BaseException) -> None:
        self.errors.setdefault((subject, None), error)

    def summary(self, times: Sequence[datetime]) -> Summary:
        by_status: dict[str, int] = {each: self.statuses[each] for each in reversed(STATUSES) if self.statuses[each]}
        summary = Summary(tuple(times), self.statuses.total(), self.already_published, by_status, tuple(self.warnings))
        self.log(summary.line())
        self.progress.done(summary)
        return summary

    def _free_slots(self) -> threading.Semaphore:
        with self._counting:
            self._slots = self._slots or threading.Semaphore(self.workers.slots)
            return self._slots

    @contextmanager
    def _working(self) -> Iterator[None]:
        if self._fatal:
            raise self._fatal
        try:
            with self.lock.in_use():
                yield
        except Exception as error:
            self._fatal = self._fatal or (error if ends_all_work(error) else None)
            raise

    def _within_limit(self, result: Callable[[], Any]) -> Any:
        limit = self.project.operations.time_limit * (_BACKFILL_TIME_FACTOR if self.lock.yields else 1)
        try:
            with timeout(limit.total_seconds(), TimeLimitError):
                return result()
        except TimeLimitError:
            raise TimeLimitError(
                f"It was stopped after {limit.total_seconds():g}s. Look for a mount or a worker that hangs, "
                "or raise operations.time_limit."
            ) from None


@contextmanager
def open_run(
    project: str, store: str | None, scheduler: str | None, workers: int | None, is_live: bool = False
) -> Iterator[RunContext]:
    """Hold the store for a flow run. A live one asks any other writer for the lock; any other lends it."""
    # Under `serve` the service decides. Whoever can reach Prefect must not aim it at other folders or machines.
    if service := read_service():
        settings, opened = service.project(), Store(located(service.store))
        pool = Workers(settings, opened.root, service.scheduler, service.workers, service.cluster)
    else:
        settings = load_project(project)
        opened = Store.open(settings, store)
        pool = Workers(settings, opened.root, scheduler or None, workers)
    with ExitStack() as stack:
        lock = WriteLock(opened, yields=not is_live)
        # A person is told at once that the store is busy, unless it is with the short runs of a service.
        lock.acquire(PATIENCE_S if is_live or deployment.id or is_served(opened) else 0, urgent=is_live)
        stack.callback(lock.release)
        # The workers must be gone before the next writer comes.
        stack.callback(pool.close)
        # As on the workers, so that the numbers do not depend on where they were made.
        stack.enter_context(threadpool_limits(1))
        progress = PrintedProgress() if service else current_progress.get(Progress())
        try:
            yield RunContext(settings, opened, pool, lock, progress)
        except Exception as error:
            progress.failed(describe(error))
            raise
