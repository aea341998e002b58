"""The commands that read what was published."""

from pathlib import Path
from typing import Any

import click

from data_contracts.tables import PUBLISHED_MODEL
from meltemi.commands import options


@click.command("export")
@click.option("--out", required=True, type=click.Path(path_type=Path), help="A .parquet, .csv or .nc file.")
@click.option("--model", default=PUBLISHED_MODEL, metavar="NAME", help="A member, in place of the published forecast.")
@options.assets
@options.start
@options.end
@options.project
@options.store
def export_command(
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


@click.command("evaluate")
@options.assets
@click.option("--model", "models", multiple=True, metavar="NAME", help="Only this model; may be repeated.")
@options.start
@options.end
@options.flagged
@click.option("--by-lead", is_flag=True, help="A row for each lead.")
@click.option("--wind", is_flag=True, help="Only the wind, of the farms that have an anemometer.")
@click.option("--compare", nargs=2, metavar="MODEL OTHER", help="Test the difference between these two.")
@click.option("--format", "form", type=click.Choice(["text", "csv", "json"]), default="text", show_default=True)
@options.project
@options.store
def evaluate_command(by_lead: bool, wind: bool, form: str, project: Path, **choice: Any) -> None:
    """Score forecasts against measurements and references."""
    from data_contracts.errors import MeltemiError
    from meltemi import score_tables
    from meltemi.results import evaluate

    evaluation = evaluate(project=project, **choice)
    if wind and evaluation.wind.empty:
        raise MeltemiError(
            "There is no wind to score. That needs a farm with `scada.wind_speed`, and issues of the model "
            f"{PUBLISHED_MODEL!r} whose intervals it has measured."
        )
    if evaluation.scores.empty and not wind:
        reasons = " ".join(f"{asset}: {reason}" for asset, reason in list(evaluation.unscored.items())[:5])
        raise MeltemiError(f"There is nothing to score. {reasons}")
    if form == "text":
        text = score_tables.as_text(evaluation, by_lead, every_difference=bool(choice["compare"]))
        click.echo(score_tables.wind_as_text(evaluation, by_lead) if wind else text)
        return
    click.echo(
        score_tables.as_csv(evaluation, by_lead, wind) if form == "csv" else score_tables.as_json(evaluation), nl=False
    )
    for asset, reason in evaluation.unscored.items():
        click.echo(f"{asset} is not scored. {reason}", err=True)


@click.command("report")
@click.option("--out", type=click.Path(path_type=Path), help="An .html file.  [default: report.html in the project]")
@options.assets
@options.start
@options.end
@options.flagged
@options.project
@options.store
def report_command(**choice: Any) -> None:
    """Write one self-contained HTML page of forecasts and scores."""
    from meltemi.results import report

    click.echo(f"Report: {report(**choice)}")
