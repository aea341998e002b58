"""`meltemi run`."""

from typing import Any

import click

from meltemi.commands import _options


@click.command()
@click.option("--at", metavar="TIME", help="The issue time, like 2011-01-01T00:00Z.  [default: the present step]")
@_options.overwrite
@_options.workers
@_options.scheduler
@_options.project
@_options.store
def command(**choice: Any) -> None:
    """Ingest new data and publish one issue."""
    from meltemi.jobs import run

    click.echo(run(**choice, progress=True).line())
