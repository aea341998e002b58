"""`meltemi windows`."""

from pathlib import Path
from typing import Any

import click

from meltemi.commands import _options, _tables


@click.command()
@click.option("--length", required=True, metavar="DURATION", help="Of the stop, like 8h.")
@_tables.asset
@_tables.issue
@click.option("--count", type=int, default=3, show_default=True, help="How many spans.")
@click.option("--between", nargs=2, metavar="FROM TO", help="Working hours, like 07:00 18:00.")
@click.option("--timezone", metavar="ZONE", default="UTC", show_default=True, help="Of the working hours.")
@_tables.out
@_options.project
@_options.store
def command(out: Path | None, **choice: Any) -> None:
    """Find when maintenance loses the least energy."""
    from meltemi.decisions import windows

    _tables.put(windows(**choice), out, choice)
