"""The commands that look into a project's inputs, or remove stored ones."""

import sys
from pathlib import Path
from typing import Any

import click

from data_contracts.errors import MeltemiError
from data_contracts.times import format_time
from meltemi.commands import options
from meltemi.console import printable

_LABELS = {"info": ("ok", "green"), "warning": ("warning", "yellow"), "fault": ("fault", "red")}


@click.command("check")
@options.project
@options.store
def check_command(project: Path, store: Path | None) -> None:
    """Check the project file and its inputs, without forecasting."""
    from meltemi.projects import check

    findings = check(project=project, store=store)
    for finding in findings:
        label, colour = _LABELS[finding.level]
        click.echo(f"{click.style(label.ljust(7), fg=colour)} {printable(f'{finding.subject}: {finding.message}')}")
    if faults := [finding.subject for finding in findings if finding.level == "fault"]:
        raise MeltemiError(f"Mend the fault{'s' * (len(faults) > 1)} above, in {', '.join(dict.fromkeys(faults))}.")
    click.echo("The project is ready for `meltemi run` and `meltemi backfill`.")


@click.group("nwp")
def nwp_command() -> None:
    """Look into weather files."""


@nwp_command.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path())
@click.option("--lat", required=True, type=click.FloatRange(-90, 90), help="Degrees north.")
@click.option("--lon", required=True, type=click.FloatRange(-180, 360), help="Degrees east.")
@click.option("--height", required=True, type=click.FloatRange(1, 500), help="Metres above ground.")
@click.option("--site", default="probe", metavar="NAME", help="In a table by site: the one to print.")
@click.option("--source", metavar="NAME", help="Read with the settings of the project's [nwp.NAME].")
@click.option("--model", metavar="NAME", help="In a table of several models: the one to print.")
@click.option("--column", "columns", multiple=True, metavar="KEY=NAME", help="Name a column, like speed80=ws.")
@options.project
def probe(
    files: tuple[str, ...],
    lat: float,
    lon: float,
    height: float,
    site: str,
    source: str | None,
    model: str | None,
    columns: tuple[str, ...],
    project: Path,
) -> None:
    """Print the wind at a place: run_time, valid_time, member, speed_ms and direction_deg.

    A FILE may be a Zarr store, or its URL. The direction is where the wind comes from, against true north.
    """
    from data_contracts.project.nwp import NwpSource
    from data_contracts.project.section import suggestion
    from tasks.nwp.probe import probe
    from tasks.store.project_file import load_project

    sources = load_project(project).nwp if source else {}
    if source and source not in sources:
        raise MeltemiError(f"The project has no [nwp.{source}]. {suggestion(source, sources)}")
    settings = sources[source] if source else NwpSource.model_validate({"path": files[0]})
    named = {role.strip(): name for role, _, name in (column.partition("=") for column in columns)}
    if not all(named.values()):
        raise MeltemiError("Write --column as a key and the file's name for it, like --column speed80=ws.")
    try:
        named = NwpSource.known_roles(named)
    except ValueError as error:
        raise MeltemiError(f"--column: {error}") from None
    settings = settings.model_copy(update={"columns": settings.columns | named, "model": model or settings.model})
    rows, notes = probe(files, (lat, lon), height, settings, site)
    for note in notes:
        click.echo(f"Warning: {printable(note)}", err=True)
    rows = rows.assign(direction_deg=rows["direction_deg"].round(1) % 360, speed_ms=rows["speed_ms"].round(3))
    click.echo(rows.to_csv(index=False, date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n"), nl=False)


@click.group("scada")
def scada_command() -> None:
    """Look into measurement files."""


@scada_command.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--time", required=True, multiple=True, metavar="COLUMN", help="Repeat it for a day and a time apart.")
@click.option("--power", required=True, multiple=True, metavar="COLUMN", help="Repeat it for a column per turbine.")
@click.option("--unit", required=True, metavar="UNIT", help="W, kW or MW; Wh, kWh or MWh for energy per interval.")
@click.option("--stamp", required=True, type=click.Choice(["start", "end"]), help="What a time marks of its interval.")
@click.option("--counter", is_flag=True, help="The power column is a running total of energy.")
@click.option("--timezone", metavar="ZONE", help="Of times without an offset, like Europe/Paris.  [default: UTC]")
@click.option("--kind", type=click.Choice(["wind", "solar", "load"]), default="wind", show_default=True)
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
def read(file: Path, kind: str, capacity_mw: float | None, where: tuple[str, ...], **settings: Any) -> None:
    """Print a file as Meltemi reads it: start, end, power_mw and flags, in UTC at the file's own step.

    Columns go by name, or by position from 1. What is not given is detected.
    """
    from tasks.scada.single_file import read_file, source_of, write_csv

    if any("=" not in condition for condition in where):
        raise click.BadParameter("write it like site=ridge.", param_hint="--where")
    if capacity_mw is not None and not 0 < capacity_mw < float("inf"):
        raise click.BadParameter("it must be above 0.", param_hint="--capacity-mw")
    source = source_of(file, where=dict(condition.split("=", 1) for condition in where), **settings)
    series = read_file(file, source, kind, capacity_mw)
    for note in series.notes:
        click.echo(f"Warning: {note}", err=True)
    write_csv(series, sys.stdout.buffer)


@click.command("contracts")
@click.option(
    "--docs", type=click.Path(path_type=Path), metavar="DIR", help="Write Great Expectations' Data Docs here."
)
@options.project
@options.store
def contracts_command(docs: Path | None, project: Path, store: Path | None) -> None:
    """Show the data contracts' latest verdicts, and the periods that broke a contract."""
    from tasks.contracts.history import read_breaches
    from tasks.contracts.verdicts import read_verdicts
    from tasks.store import Store
    from tasks.store.project_file import load_project

    settings = load_project(project)
    opened = Store.open(settings, store)
    for verdict in (verdicts := read_verdicts(opened)):
        click.echo(printable(f"{verdict.state:<11}{verdict.subject}  {verdict.reason}".rstrip()))
    if not verdicts:
        click.echo("Nothing has been validated yet. `meltemi run` and `meltemi backfill` do that.")
    if breaches := read_breaches(opened, (verdict.subject for verdict in verdicts)):
        click.echo("\nPeriods that broke a contract:")
        for breach in breaches:
            click.echo(printable(f"  {breach.subject}  {breach}"))
    if docs:
        from tasks.contracts.data_docs import write_data_docs

        click.echo(f"Data Docs: {write_data_docs(settings, opened, docs.absolute())}")


@click.command("forget")
@click.option("--asset", metavar="NAME", help="This asset's readings, and the measurements made from them.")
@click.option("--source", metavar="NAME", help="This weather source's runs.")
@click.option("--vendor", metavar="FARM", help="The vendor's forecasts of this farm.")
@click.option("--start", metavar="TIME", help="From this time, like 2011-01-01T00:00Z.  [default: the first]")
@click.option("--end", metavar="TIME", help="Up to this time.  [default: the last]")
@click.option("--yes", is_flag=True, help="Remove it. Without this, only say what would be removed.")
@options.project
@options.store
def forget_command(**choice: Any) -> None:
    """Remove stored readings or weather for good.

    The store may hold the only copy. Your files and the published forecasts stay.
    """
    from meltemi.history import forget

    found = forget(**choice)
    if not (found.first and found.last):
        click.echo(f"The store holds no {found.what} in that period.")
        return
    about = f"{found.count:,} {found.what}, from {format_time(found.first)} to {format_time(found.last)}"
    if not choice["yes"]:
        click.echo(f"This would remove {about}, with their arrival times. The store may hold the only copy.")
        raise MeltemiError("Nothing was removed. Add --yes to remove it.")
    again = "only if they are rewritten" if choice["start"] or choice["end"] else "at the next run"
    click.echo(f"Removed {about}. Files that still hold them are read again {again}.")
