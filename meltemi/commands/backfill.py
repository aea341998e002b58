"""`meltemi backfill`."""

from typing import Any

import click

from meltemi.commands import _options


@click.command()
@click.option("--start", required=True, metavar="TIME", help="The first issue time, like 2011-01-01T00:00Z.")
@click.option("--end", required=True, metavar="TIME", help="The last issue time.")
@_options.assets
@_options.overwrite
@_options.workers
@_options.scheduler
@_options.project
@_options.store
def command(**choice: Any) -> None:
    """Publish every scheduled issue of a period.

    Data from before the start trains the models. After an interruption, the same command goes on where it stopped.
    """
    from meltemi.jobs import backfill

    click.echo(backfill(**choice, progress=True).line())
