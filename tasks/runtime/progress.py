"""How a flow tells whoever started it how far it is, and what it did."""

import sys
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime

from data_contracts.times import format_period

WARNING = "Warning: "


@dataclass(frozen=True)
class Summary:
    """What a run or a backfill did. A forecast here is one issue of one asset.

    >>> from data_contracts.times import parse_time
    >>> Summary((parse_time("2025-03-01T06:00Z"),), published=2, statuses={"full": 2}).line()
    '2025-03-01T06:00Z: published 2 forecasts (2 full).'
    """

    issue_times: tuple[datetime, ...]
    published: int = 0
    already_published: int = 0
    # The new forecasts, counted by the gravest status among their rows.
    statuses: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def line(self) -> str:
        """Return the summary as the commands print it."""
        if not self.issue_times:
            return "Nothing is due, or publishing is paused."
        count, when = len(self.issue_times), format_period(self.issue_times)
        when = f"{count:,} issue times, {when}" if count > 1 else when
        if not self.published:
            return f"{when}: published already. --overwrite makes it anew."
        statuses = ", ".join(f"{count:,} {status}" for status, count in self.statuses.items())
        earlier = f" {self.already_published:,} were out already." if self.already_published else ""
        return f"{when}: published {self.published:,} forecast{'s' * (self.published > 1)} ({statuses}).{earlier}"


class Progress:
    """Shows nothing. The commands have their own."""

    summary: Summary | None = None
    failure: str | None = None

    def stage(self, text: str) -> None:
        """A step of unknown length begins."""

    def begin(self, issues: int, cost_s: float, what: str = "Forecast") -> None:
        """Work begins: so many issues, counted per asset, or other pieces, of this estimated cost."""

    def advance(self, issues: int, cost_s: float) -> None:
        """So much more is done."""

    def skip(self, issues: int) -> None:
        """So many issues need no work, since they are out already."""

    def say(self, text: str) -> None:
        """A line that should stay in sight, such as what a download will take."""

    def warn(self, text: str) -> None:
        """Something that the user should know."""

    def done(self, summary: Summary) -> None:
        self.summary = summary

    def failed(self, text: str) -> None:
        """The flow ends with an error, which a command prints by itself."""
        self.failure = text


class PrintedProgress(Progress):
    """For the flow runs of `serve`, which passes their lines on to its log."""

    def say(self, text: str) -> None:
        _print(text)

    def warn(self, text: str) -> None:
        _print(f"{WARNING}{text}")

    def done(self, summary: Summary) -> None:
        if summary.issue_times:
            _print(summary.line())

    def failed(self, text: str) -> None:
        _print(f"{WARNING}A flow run failed. {text}")


# Set by the command that starts a flow.
current_progress: ContextVar[Progress] = ContextVar("progress")


def _print(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)
