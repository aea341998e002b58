"""`meltemi export`."""

from pathlib import Path

import click

from data_contracts.tables import PUBLISHED_MODEL
from meltemi.commands import _options


@click.command()
@click.option("--out", required=True, type=click.Path(path_type=Path), help="A .parquet, .csv or .nc file.")
@click.option("--model", default=PUBLISHED_MODEL, metavar="NAME", help="A member, in place of the published forecast.")
@_options.assets
@_options.start
@_options.end
@_options.project
@_options.store
def command(
    out: Path,
    model: str,
    assets: tuple[str, ...],
    start: str | None,
    end: str | None,
    project: Path,
    store: Path | None,
) -> None:
    """Write forecasts as Parquet, CSV or CF netCDF."""
    from meltemi.results import export

    click.echo(f"Wrote {export(out, project=project, model=model, assets=assets, start=start, end=end, store=store)}")
