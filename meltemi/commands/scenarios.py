"""`meltemi scenarios`."""

from pathlib import Path
from typing import Any

import click

from meltemi.commands import _options, _tables


@click.command()
@_options.assets
@_tables.issue
@click.option("--count", type=int, default=100, show_default=True, help="How many trajectories.")
@click.option("--seed", type=int, default=0, show_default=True)
@_tables.out
@_options.project
@_options.store
def command(out: Path | None, **choice: Any) -> None:
    """Draw trajectories, coherent over leads and assets."""
    from meltemi.decisions import scenarios

    _tables.put(scenarios(**choice), out, choice)
