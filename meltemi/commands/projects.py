"""The commands that start a project."""

import shlex
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

# The first days only train the models.
_TRAINING = timedelta(days=60)
_PORT = click.IntRange(0, 65535)


@click.command("init")
@click.argument("folder", type=click.Path(path_type=Path), default=".")
@click.option("--lat", type=float, metavar="DEGREES", help="The farm's latitude, negative in the south.")
@click.option("--lon", type=float, metavar="DEGREES", help="Its longitude, negative in the west.")
@click.option("--capacity-mw", type=float, metavar="MW", help="Its installed capacity.")
@click.option("--scada", type=click.Path(path_type=Path), metavar="FILE", help="An export of its measured power.")
@click.option("--timezone", metavar="ZONE", help="That of the export's times, if they have no offset.")
@click.option("--hub-height-m", type=float, metavar="M", help="The height of its hubs.")
@click.option("--turbine", metavar="TYPE", help="Its turbines' type, like V90/2000.")
@click.option("--solar", is_flag=True, help="It is a solar plant, and no wind farm.")
@click.option("--name", default="my_farm", show_default=True, help="Its name in forecasts and on pages.")
@click.option("--base-url", metavar="URL", help="An Open-Meteo server of your own.")
def init_command(folder: Path, **farm: Any) -> None:
    """Write a commented project file, here or in FOLDER.

    With --lat and --lon the project works as it is, on weather from Open-Meteo, whose free tier is for non-commercial
    use only. The settings for the measurements are proposed from the export.
    """
    from meltemi.console import printable
    from tasks.outputs.first_farm import FirstFarm
    from tasks.outputs.template import write_template

    new = write_template(folder.expanduser().absolute(), FirstFarm(**farm))
    for fact in new.facts:
        click.echo(printable(fact))
    for warning in new.warnings:
        click.echo(f"Warning: {printable(warning)}", err=True)
    where = "" if new.file.parent == Path.cwd() else f" --project {shlex.quote(str(folder))}"
    if farm["lat"] is None:
        click.echo(f"Wrote {new.file}. Fit it to your files, then run `meltemi check{where}`.")
    else:
        click.echo(f"Wrote {new.file}, in which each guess is marked. Next, run `meltemi serve{where}`.")


@click.command("demo")
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
@click.option("--live", is_flag=True, help="Run the island in the present, with the dashboard and Prefect's UI.")
@click.option("--port", type=_PORT, metavar="N", help="The dashboard's, with --live.  [default: 8420]")
@click.option("--prefect-port", type=_PORT, metavar="N", help="That of Prefect's UI, with --live.  [default: 4200]")
def demo_command(folder: Path | None, live: bool, **ports: int | None) -> None:
    """Forecast a synthetic island, and write its report.

    The island is an ordinary project of GRIB2 and SCADA files with made-up contents, in DIR (by default: demo).
    A second run keeps what is there, and does only what is left.

    With --live, the island is in demo-live by default. It gets new measurements and a new issue every 10 minutes,
    until Ctrl-C.
    """
    given = {name: port for name, port in ports.items() if port is not None}
    if live:
        from meltemi.live_demo import run_live

        with suppress(KeyboardInterrupt):
            run_live(folder or Path("demo-live"), click.echo, **given)
    elif given:
        raise click.UsageError("Only the live demo has ports. Add --live.")
    else:
        _forecast_island(folder or Path("demo"))


def _forecast_island(folder: Path) -> None:
    import meltemi
    from meltemi.score_tables import as_summary
    from tasks.demo import Island, check_folder

    island = Island(load=True, solar=True)
    check_folder(folder)
    contents = f"{island.farms} wind farms, a solar plant and a town, {island.days} days"
    click.echo(f"Making a synthetic island in {folder}: {contents}.")
    island.write(folder, keep=True)
    # The last issue has measurements over its whole horizon, so that the report can hold it against them.
    first, last = island.start + _TRAINING, island.end - timedelta(hours=island.horizon_hours)
    click.echo(f"Forecasting every 6 hours from {first:%d %B} to {last:%d %B %Y}. The days before train the models.")
    meltemi.backfill(start=first, end=last, project=folder)
    click.echo(f"\n{as_summary(meltemi.evaluate(project=folder))}\n")
    click.echo(f"To try next: meltemi evaluate --project {shlex.quote(str(folder))}")
    click.echo(f"Report: {meltemi.report(project=folder).resolve()}")
