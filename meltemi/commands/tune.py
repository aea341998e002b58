"""`meltemi tune`."""

from typing import Any

import click

from data_contracts.times import format_time
from meltemi.commands import _options


@click.command()
@click.option("--model", "models", multiple=True, metavar="NAME", help="[default: those in `models` that can be tuned]")
@_options.assets
@click.option("--budget", default="10min", show_default=True, metavar="DURATION", help="For all searches together.")
@click.option("--until", metavar="TIME", help="See no data after this.  [default: the last measurement]")
@_options.workers
@_options.scheduler
@_options.project
@_options.store
def command(**choice: Any) -> None:
    """Search for the best inputs and sizes of fuzzy systems and of SGP.

    Later fits use what is found, but only for issue times after the data that the search saw.
    """
    from meltemi.jobs import tune

    for found in tune(**choice, progress=True):
        about = f"{found.asset} {found.model}: {found.tried} tried; error {found.default_error:.4f} by default"
        if found.changes:
            changes = ", ".join(f"{name} {value}" for name, value in found.changes.items())
            click.echo(f"{about}, {found.error:.4f} with {changes}. For fits from {format_time(found.until)} on.")
        else:
            click.echo(f"{about}. Nothing was clearly better, so the defaults stay.")
