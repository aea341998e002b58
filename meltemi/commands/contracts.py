"""`meltemi contracts`."""

from pathlib import Path

import click

from meltemi.commands import _options
from meltemi.console import printable


@click.command()
@click.option(
    "--docs", type=click.Path(path_type=Path), metavar="DIR", help="Write Great Expectations' Data Docs here."
)
@_options.project
@_options.store
def command(docs: Path | None, project: Path, store: Path | None) -> None:
    """Show the data contracts' latest verdicts."""
    from tasks.contracts.verdicts import read_verdicts
    from tasks.store import Store
    from tasks.store.project_file import load_project

    settings = load_project(project)
    opened = Store.open(settings, store)
    for verdict in (verdicts := read_verdicts(opened)):
        click.echo(printable(f"{verdict.state:<11}{verdict.subject}  {verdict.reason}".rstrip()))
    if not verdicts:
        click.echo("Nothing has been judged yet. `meltemi run` and `meltemi backfill` do that.")
    if docs:
        from tasks.contracts.data_docs import write_data_docs

        click.echo(f"Data Docs: {write_data_docs(settings, opened, docs.absolute())}")
