"""The commands for unattended running."""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from data_contracts.errors import MeltemiError
from data_contracts.times import format_time
from meltemi.commands import options
from meltemi.console import printable

if TYPE_CHECKING:
    from tasks.monitoring.health import Health

_PORT = click.IntRange(0, 65535)
_HEAD = """\
# Written by `meltemi deployments`. Write it again when `every` or `grace` changes.
# For a Prefect worker with Meltemi installed. Set MELTEMI_PROJECT to the project's folder, and then:
#   prefect work-pool create meltemi --type process
#   prefect deploy --all --prefect-file prefect.yaml
#   prefect worker start --pool meltemi
# `meltemi serve` runs the same deployments, and needs none of this. Use one or the other on a store.
"""
# As monitoring plugins have them.
EXIT_CODES = {"ok": 0, "warning": 1, "critical": 2, "unknown": 3}


@click.command("serve")
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="Any other needs MELTEMI_CREDENTIAL=user:password."
)
@click.option("--port", type=_PORT, metavar="N", default=8420, show_default=True, help="The dashboard's.")
@click.option("--prefect-port", type=_PORT, metavar="N", default=4200, show_default=True, help="That of Prefect's UI.")
@options.workers
@options.scheduler
@options.project
@options.store
def serve_command(**choice: Any) -> None:
    """Run unattended, with the dashboard and Prefect's UI.

    Publishes on the schedule and on each new weather run. If Prefect's settings name a server, that one is used and
    none is started.
    """
    from meltemi.serving import serve

    with suppress(KeyboardInterrupt):
        serve(**choice)


@click.command("deployments")
@options.project
def deployments_command(project: Path) -> None:
    """Print a prefect.yaml with the project's schedule."""
    import yaml

    from tasks.runtime.client import client_environment
    from tasks.store.project_file import load_project

    settings = load_project(project)
    with client_environment(None):
        from flows.serve import for_a_worker

    click.echo(_HEAD + yaml.safe_dump(for_a_worker(settings), sort_keys=False, width=118), nl=False)


@click.command("status")
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text", show_default=True)
@options.project
@options.store
def status_command(form: str, project: Path, store: Path | None) -> None:
    """Show freshness and alarms, with an exit code for monitors.

    Exits with 0 if all is well, 1 if forecasts go out but an alarm is raised, 2 if a forecast is missing, and 3 if
    the project cannot be read. While publishing is paused, that is said first.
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
    if health.paused_since:
        yield f"PAUSED since {format_time(health.paused_since)}: nothing is published on the schedule"
    count = len(health.alarms)
    yield f"{health.state.upper()} at {format_time(health.checked_at)}: {count or 'no'} alarm{'s' * (count != 1)}"
    if health.history:
        yield f"History: {health.history.message}"
    if health.rebuild:
        yield f"Rebuild: {health.rebuild.message}"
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
