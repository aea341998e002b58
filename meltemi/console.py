"""What a flow shows of itself: a bar in a terminal, plain lines in a log, and a summary."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from tasks.runtime.progress import Progress

_LINE_EVERY_S = 20


@contextmanager
def shown_progress(show: bool) -> Iterator[Progress]:
    """Yield a display of progress. Without `show`, only warnings come out, through the logger `meltemi`."""
    if not show:
        yield _Logged()
    elif not sys.stderr.isatty():
        yield _Lines()
    else:
        bar = _Bar()
        with bar.display:
            yield bar


def printable(text: str) -> str:
    """Return text from users' files, without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


class _Logged(Progress):
    def say(self, text: str) -> None:
        logging.getLogger("meltemi").info("%s", text)

    def warn(self, text: str) -> None:
        logging.getLogger("meltemi").warning("%s", text)


class _Lines(Progress):
    def begin(self, issues: int, cost_s: float, what: str = "Forecast") -> None:
        self._issues, self._cost_s, self._what = issues, cost_s, what
        self._issues_done, self._cost_done_s = 0, 0.0
        self._began = self._printed = time.monotonic()

    def advance(self, issues: int, cost_s: float) -> None:
        self._issues_done += issues
        self._cost_done_s += cost_s
        self._show()

    def say(self, text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        self.say(f"Warning: {text}")

    def _show(self) -> None:
        if time.monotonic() - self._printed >= _LINE_EVERY_S and self._issues_done < self._issues:
            self._printed = time.monotonic()
            print(self._state(), file=sys.stderr, flush=True)

    def _state(self) -> str:
        text = f"{self._what} {self._issues_done:,} of {self._issues:,}"
        if not self._cost_done_s:
            return text
        left_s = (time.monotonic() - self._began) * max(0, self._cost_s / self._cost_done_s - 1)
        return f"{text}, about {timedelta(seconds=round(left_s))} left"


class _Bar(_Lines):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
        self.display = progress.Progress(
            *columns,
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self.display.add_task("", total=None)

    def stage(self, text: str) -> None:
        self.display.update(self._task, description=printable(text))

    def begin(self, issues: int, cost_s: float, what: str = "Forecast") -> None:
        super().begin(issues, cost_s, what)
        self._show()

    def _show(self) -> None:
        self.display.update(self._task, description=self._state(), total=self._cost_s, completed=self._cost_done_s)
