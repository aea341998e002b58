"""The commands that start a project."""

import shlex
from datetime import timedelta
from pathlib import Path

import click

# The first days only train the models.
_TRAINING = timedelta(days=60)


@click.command("init")
@click.argument("folder", type=click.Path(path_type=Path), default=".")
@click.option("--scada", type=click.Path(path_type=Path), metavar="FILE", help="Propose settings from this file.")
def init_command(folder: Path, scada: Path | None) -> None:
    """Write a commented project file, here or in FOLDER."""
    from meltemi.projects import init

    click.echo(f"Wrote {init(folder, scada=scada)}. Fit it to your files, then run `meltemi check`.")


@click.command("demo")
@click.argument("folder", metavar="[DIR]", default="demo", type=click.Path(path_type=Path))
def demo_command(folder: Path) -> None:
    """Forecast a synthetic island, and write its report.

    The island is an ordinary project of GRIB2 and SCADA files with made-up contents, in DIR (by default: demo).
    A second run keeps what is there, and does only what is left.
    """
    import meltemi
    from meltemi.score_tables import as_summary
    from tasks.demo import Island, check_folder

    island = Island(load=True)
    check_folder(folder)
    click.echo(f"Making a synthetic island in {folder}: {island.farms} wind farms and a town, {island.days} days.")
    island.write(folder, keep=True)
    # The last issue has measurements over its whole horizon, so that the report can hold it against them.
    first, last = island.start + _TRAINING, island.end - timedelta(hours=island.horizon_hours)
    click.echo(f"Forecasting every 6 hours from {first:%d %B} to {last:%d %B %Y}. The days before train the models.")
    meltemi.backfill(start=first, end=last, project=folder)
    click.echo(f"\n{as_summary(meltemi.evaluate(project=folder))}\n")
    click.echo(f"To try next: meltemi evaluate --project {shlex.quote(str(folder))}")
    click.echo(f"Report: {meltemi.report(project=folder).resolve()}")
