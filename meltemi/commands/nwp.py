"""`meltemi nwp`."""

from pathlib import Path

import click

from data_contracts.errors import MeltemiError
from meltemi.commands import _options
from meltemi.console import printable


@click.group()
def command() -> None:
    """Look into weather files."""


@command.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--lat", required=True, type=click.FloatRange(-90, 90), help="Degrees north.")
@click.option("--lon", required=True, type=click.FloatRange(-180, 360), help="Degrees east.")
@click.option("--height", required=True, type=click.FloatRange(1, 500), help="Metres above ground.")
@click.option("--site", default="probe", metavar="NAME", help="In a table by site: the one to print.")
@click.option("--source", metavar="NAME", help="Read with the settings of the project's [nwp.NAME].")
@_options.project
def probe(
    files: tuple[Path, ...], lat: float, lon: float, height: float, site: str, source: str | None, project: Path
) -> None:
    """Print the wind at a place: run_time, valid_time, member, speed_ms and direction_deg.

    The direction is where the wind comes from, against true north.
    """
    from data_contracts.project.nwp import NwpSource
    from data_contracts.project.section import suggestion
    from tasks.nwp.probe import probe
    from tasks.store.project_file import load_project

    sources = load_project(project).nwp if source else {}
    if source and source not in sources:
        raise MeltemiError(f"The project has no [nwp.{source}]. {suggestion(source, sources)}")
    settings = sources[source] if source else NwpSource.model_validate({"path": str(files[0])})
    rows, notes = probe(files, (lat, lon), height, settings, site)
    for note in notes:
        click.echo(f"Warning: {printable(note)}", err=True)
    rows = rows.assign(direction_deg=rows["direction_deg"].round(1) % 360, speed_ms=rows["speed_ms"].round(3))
    click.echo(rows.to_csv(index=False, date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n"), nl=False)
