"""What the steps of one flow run share: the project, the store with its lock, and the workers."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from tasks.project_file import load_project
from tasks.runtime.faults import ends_all_work, in_words
from tasks.runtime.progress import Progress
from tasks.runtime.turns import Turn
from tasks.runtime.workers import Workers
from tasks.store import Store

# How long a run waits for another writer, where nobody is there to try again.
PATIENCE_S = 900
_MOST_FAILURES = 5


class Session:
    """A plain class, since Prefect searches and copies the dataclasses that a task is given."""

    def __init__(
        self,
        project: Project,
        store: Store,
        workers: Workers,
        progress: Progress | None = None,
        issue_due: Callable[[], bool] | None = None,
    ) -> None:
        self.project = project
        self.store = store
        self.workers = workers
        self.progress = progress or Progress()
        self.turn = Turn(store)
        self._issue_due = issue_due
        self.warnings: list[str] = []
        # By asset or input. They fail the flow, but only when all else is done.
        self.failures: dict[str, str] = {}

    def must_end(self) -> bool:
        """Whether upkeep is in the way of an issue: one of `serve`, or of another command."""
        return bool(self._issue_due and self._issue_due()) or self.turn.is_wanted()

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.progress.warn(text)
            from tasks.runtime.step import log  # Prefect is imported only after its server has been started.

            log(logging.WARNING, text)

    def fail_later(self, subject: str, error: BaseException) -> None:
        """One broken asset or input never stops the others."""
        if ends_all_work(error):
            raise error
        self.failures.setdefault(subject, in_words(error))

    def raise_failures(self) -> None:
        lines = [text if text.startswith(name) else f"{name}: {text}" for name, text in self.failures.items()]
        if len(lines) > _MOST_FAILURES:
            lines[_MOST_FAILURES:] = [f"These failed too: {', '.join(list(self.failures)[_MOST_FAILURES:])}."]
        if lines:
            raise MeltemiError("\n".join(lines))

    @contextmanager
    def holding(self, patience_s: float = 0, urgent: bool = False) -> Iterator["Session"]:
        """Hold the store, and be the session of the flows that start in this block."""
        self.turn.take(patience_s, urgent)
        token = _current.set(self)
        try:
            yield self
        finally:
            _current.reset(token)
            self.turn.release()


_current: ContextVar[Session | None] = ContextVar("session", default=None)


@contextmanager
def session_of(
    project: Path | str, store: Path | str | None, scheduler: str | None = None, urgent: bool = False
) -> Iterator[Session]:
    """In a flow: the session of the command that started it, or a new one if Prefect did."""
    from threadpoolctl import threadpool_limits

    with ExitStack() as stack:
        if (session := _current.get()) is None:
            settings = load_project(project)
            opened = Store.open(settings, store)
            workers = Workers(settings.folder, opened.root, scheduler, None)
            session = stack.enter_context(Session(settings, opened, workers).holding(PATIENCE_S, urgent))
            stack.callback(workers.close)
        # As on the workers, so that the numbers do not depend on where they were made.
        stack.enter_context(threadpool_limits(1))
        yield session
