"""How the commands that give a table print or save it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

asset = click.option("--asset", metavar="NAME", help="Needed if the project has several that fit.")
issue = click.option("--issue", metavar="TIME", help="The issue time.  [default: the latest]")
out = click.option("--out", type=click.Path(path_type=Path), help="A .csv or .parquet file.  [default: CSV on stdout]")


def put(table: "pd.DataFrame", file: Path | None, choice: dict[str, Any]) -> None:
    from tasks.outputs.export.plain import csv_text, write_plain
    from tasks.store import Store
    from tasks.store.project_file import load_project

    if file is None:
        click.echo(csv_text(table), nl=False)
        return
    project = load_project(choice["project"])
    write_plain(project, Store.open(project, choice["store"]), table, file.absolute())
    click.echo(f"Wrote {len(table):,} rows to {file}.")


def refuse_unused(choice: dict[str, Any], names: list[str], why: str) -> None:
    """Takes options that do not apply out of `choice`."""
    for name in names:
        if choice.pop(name) is not None:
            raise click.UsageError(f"--{name.replace('_', '-')} {why}.")
