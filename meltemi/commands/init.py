"""`meltemi init`."""

from pathlib import Path

import click


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), default=".")
@click.option("--scada", type=click.Path(path_type=Path), metavar="FILE", help="Propose settings from this file.")
def command(folder: Path, scada: Path | None) -> None:
    """Write a commented project file, here or in FOLDER."""
    from meltemi.projects import init

    click.echo(f"Wrote {init(folder, scada=scada)}. Fit it to your files, then run `meltemi check`.")
