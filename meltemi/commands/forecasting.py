"""The commands that start a flow."""

from typing import Any

import click

from data_contracts.times import format_time
from meltemi.commands import options


@click.command("run")
@click.option("--at", metavar="TIME", help="The issue time, like 2011-01-01T00:00Z.  [default: the present step]")
@options.overwrite
@options.workers
@options.scheduler
@options.project
@options.store
def run_command(**choice: Any) -> None:
    """Ingest new data and publish one issue."""
    from meltemi.jobs import run

    click.echo(run(**choice, progress=True).line())


@click.command("backfill")
@click.option("--start", required=True, metavar="TIME", help="The first issue time, like 2011-01-01T00:00Z.")
@click.option("--end", required=True, metavar="TIME", help="The last issue time.")
@options.assets
@options.overwrite
@options.workers
@options.scheduler
@options.project
@options.store
def backfill_command(**choice: Any) -> None:
    """Publish every scheduled issue of a period.

    Data from before the start trains the models. After an interruption, the same command goes on where it stopped.
    """
    from meltemi.jobs import backfill

    click.echo(backfill(**choice, progress=True).line())


@click.command("rebuild")
@options.workers
@options.scheduler
@options.project
@options.store
def rebuild_command(**choice: Any) -> None:
    """Work out new state after an upgrade or an edit.

    It publishes nothing, and live issues go on meanwhile. `serve` and `run` start it by themselves.
    """
    from meltemi.jobs import rebuild

    count = len(rebuild(**choice, progress=True))
    click.echo(f"Rebuilt the state of {count:,} asset{'s' * (count > 1)}." if count else "Nothing was rebuilt.")


@click.command("tune")
@click.option("--model", "models", multiple=True, metavar="NAME", help="[default: those in `models` that can be tuned]")
@options.assets
@click.option("--budget", default="10min", show_default=True, metavar="DURATION", help="For all searches together.")
@click.option("--until", metavar="TIME", help="See no data after this.  [default: the last measurement]")
@options.workers
@options.scheduler
@options.project
@options.store
def tune_command(**choice: Any) -> None:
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
