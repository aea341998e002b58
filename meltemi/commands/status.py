"""`meltemi status`."""

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from data_contracts.errors import MeltemiError
from data_contracts.times import format_time
from meltemi.commands import _options
from meltemi.console import printable

if TYPE_CHECKING:
    from tasks.monitoring.health import Health

# As monitoring plugins have them.
EXIT_CODES = {"ok": 0, "warning": 1, "critical": 2, "unknown": 3}


@click.command()
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text", show_default=True)
@_options.project
@_options.store
def command(form: str, project: Path, store: Path | None) -> None:
    """Show freshness and alarms, with an exit code for monitors.

    Exits with 0 if all is well, 1 if forecasts go out but an alarm stands, 2 if a forecast is missing, and 3 if the
    project cannot be read.
    """
    from meltemi.projects import status

    try:
        health = status(project=project, store=store)
    except (MeltemiError, OSError) as error:
        click.echo(f"Error: {printable(str(error))}", err=True)
        sys.exit(EXIT_CODES["unknown"])
    click.echo(_as_json(health) if form == "json" else printable("\n".join(_lines(health))))
    sys.exit(EXIT_CODES[health.state])


def _as_json(health: "Health") -> str:
    fields = asdict(health) | {"last_run": health.last_run and health.last_run.model_dump()}
    return json.dumps(fields, indent=1, default=datetime.isoformat)


def _lines(health: "Health") -> Iterator[str]:
    count = len(health.alarms)
    yield f"{health.state.upper()} at {format_time(health.checked_at)}: {count or 'no'} alarm{'s' * (count != 1)}"
    if run := health.last_run:
        yield f"Last run: {run.name}, {'failed' if run.failed else 'finished'} at {format_time(run.finished_at)}"
    yield from _table(
        ("Asset", "Kind", "Latest issue", "Status", "Notes"),
        [(one.name, one.kind, _time(one.latest_issue), one.status or "-", one.notes) for one in health.assets],
    )
    yield from _table(
        ("Input", "Kind", "Latest", "Age", "State"),
        [
            (one.name, one.kind, _time(one.latest), _age(one.age_hours), "stale" if one.stale else "fresh")
            for one in health.inputs
        ],
    )
    yield from _table(("Alarm", "Subject", "Message"), [(one.kind, one.subject, one.message) for one in health.alarms])


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    if rows:
        widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
        yield ""
        for row in (head, *rows):
            yield "  ".join(map(str.ljust, row, widths)).rstrip()


def _time(time: datetime | None) -> str:
    return format_time(time) if time else "-"


def _age(hours: float | None) -> str:
    return "-" if hours is None else f"{hours:.1f} h" if hours < 72 else f"{hours / 24:,.0f} days"
