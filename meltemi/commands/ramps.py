"""`meltemi ramps`."""

from pathlib import Path
from typing import Any

import click

from meltemi.commands import _options, _tables


@click.command()
@click.option("--size-mw", required=True, type=float, help="The change in power.")
@click.option("--within", required=True, metavar="DURATION", help="The time that it may take, like 3h.")
@_tables.asset
@_tables.issue
@click.option("--seed", type=int, default=0, show_default=True)
@_tables.out
@_options.project
@_options.store
def command(out: Path | None, **choice: Any) -> None:
    """Give the chance of a ramp, interval by interval."""
    from meltemi.decisions import ramps

    _tables.put(ramps(**choice), out, choice)
