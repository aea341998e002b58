"""`meltemi scada`."""

import sys
from pathlib import Path
from typing import Any

import click


@click.group()
def command() -> None:
    """Look into measurement files."""


@command.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--time", required=True, multiple=True, metavar="COLUMN", help="Twice for a date and a time column.")
@click.option("--power", required=True, multiple=True, metavar="COLUMN", help="Repeat it for a column per turbine.")
@click.option("--unit", required=True, metavar="UNIT", help="W, kW or MW; Wh, kWh or MWh for energy per interval.")
@click.option("--stamp", required=True, type=click.Choice(["start", "end"]), help="What a time marks of its interval.")
@click.option("--timezone", metavar="ZONE", help="Of times without an offset, like Europe/Paris.  [default: UTC]")
@click.option("--kind", type=click.Choice(["wind", "load"]), default="wind", show_default=True)
@click.option("--capacity-mw", type=float, help="The farm's installed capacity.")
@click.option("--wind-speed", metavar="COLUMN", help="In m/s; it reveals stops and curtailment.")
@click.option("--setpoint", metavar="COLUMN", help="The limit on the farm's output.")
@click.option("--setpoint-unit", metavar="UNIT", help="W, kW, MW or %.  [default: that of the power]")
@click.option("--turbine", metavar="COLUMN", help="Names the turbine, in a file with a row for each.")
@click.option("--where", multiple=True, metavar="COLUMN=TEXT", help="Keep only such rows; may be repeated.")
@click.option("--interval", metavar="DURATION", help="The length of an interval, like 10min.")
@click.option("--missing", multiple=True, type=float, metavar="NUMBER", help="Stands for no value; may be repeated.")
@click.option("--dates", type=click.Choice(["day_first", "month_first", "year_first"]))
@click.option("--decimal", type=click.Choice([".", ","]))
@click.option("--encoding", metavar="NAME", help="Like cp1252.")
@click.option("--sheet", metavar="NAME", help="Of a workbook.")
def read(file: Path, kind: str, capacity_mw: float | None, where: tuple[str, ...], **options: Any) -> None:
    """Print a file as Meltemi reads it: start, end, power_mw and flags, in UTC at the file's own step.

    Columns go by name, or by position from 1. What is not given is detected.
    """
    from tasks.scada.single_file import read_file, source_of, write_csv

    if any("=" not in condition for condition in where):
        raise click.BadParameter("write it like site=ridge.", param_hint="--where")
    if capacity_mw is not None and not 0 < capacity_mw < float("inf"):
        raise click.BadParameter("it must be above 0.", param_hint="--capacity-mw")
    source = source_of(file, where=dict(condition.split("=", 1) for condition in where), **options)
    series = read_file(file, source, is_load=kind == "load", capacity_mw=capacity_mw)
    for note in series.notes:
        click.echo(f"Warning: {note}", err=True)
    write_csv(series, sys.stdout.buffer)
