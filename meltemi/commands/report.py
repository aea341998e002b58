"""`meltemi report`."""

from pathlib import Path
from typing import Any

import click

from meltemi.commands import _options
from meltemi.commands.evaluate import flagged


@click.command()
@click.option("--out", type=click.Path(path_type=Path), help="An .html file.  [default: report.html in the project]")
@_options.assets
@_options.start
@_options.end
@flagged
@_options.project
@_options.store
def command(**choice: Any) -> None:
    """Write one self-contained HTML page of forecasts and scores."""
    from meltemi.results import report

    click.echo(f"Report: {report(**choice)}")
