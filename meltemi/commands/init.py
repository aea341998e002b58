"""`meltemi init`."""

from pathlib import Path

import click


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), default=".")
def command(folder: Path) -> None:
    """Write a commented project file, here or in FOLDER."""
    from meltemi.projects import init

    click.echo(f"Wrote {init(folder)}. Fit it to your files, then run `meltemi check`.")
