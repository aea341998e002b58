"""`meltemi run`."""

from typing import Any

import click

from meltemi.commands import _options
from meltemi.console import summary_line


@click.command()
@click.option("--at", metavar="TIME", help="The issue time, like 2011-01-01T00:00Z.  [default: the present step]")
@_options.overwrite
@_options.workers
@_options.scheduler
@_options.project
@_options.store
def command(**choice: Any) -> None:
    """Take in new data and publish one issue."""
    from meltemi.jobs import run

    click.echo(summary_line(run(**choice, progress=True)))
