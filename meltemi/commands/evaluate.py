"""`meltemi evaluate`."""

from pathlib import Path
from typing import Any

import click

from meltemi.commands import _options

flagged = click.option(
    "--flagged",
    type=click.Choice(["out", "stops", "in"]),
    default="out",
    show_default=True,
    help="Leave flagged measurements out, take in only real stops (outage, curtailment, disconnection), or all.",
)


@click.command()
@_options.assets
@click.option("--model", "models", multiple=True, metavar="NAME", help="Only this model; may be repeated.")
@_options.start
@_options.end
@flagged
@click.option("--by-lead", is_flag=True, help="A row for each lead.")
@click.option("--compare", nargs=2, metavar="MODEL OTHER", help="Test the difference between these two.")
@click.option("--format", "form", type=click.Choice(["text", "csv", "json"]), default="text", show_default=True)
@_options.project
@_options.store
def command(by_lead: bool, form: str, project: Path, **choice: Any) -> None:
    """Score forecasts against measurements and references."""
    from data_contracts.errors import MeltemiError
    from meltemi import score_tables
    from meltemi.results import evaluate

    evaluation = evaluate(project=project, **choice)
    if evaluation.scores.empty:
        reasons = " ".join(f"{asset}: {reason}" for asset, reason in list(evaluation.unscored.items())[:5])
        raise MeltemiError(f"There is nothing to score. {reasons}")
    if form == "text":
        click.echo(score_tables.as_text(evaluation, by_lead, every_difference=bool(choice["compare"])))
        return
    click.echo(
        score_tables.as_csv(evaluation, by_lead) if form == "csv" else score_tables.as_json(evaluation), nl=False
    )
    for asset, reason in evaluation.unscored.items():
        click.echo(f"{asset} is not scored. {reason}", err=True)
