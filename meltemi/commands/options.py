"""Options that several commands take."""

from pathlib import Path

import click

project = click.option(
    "--project", type=click.Path(path_type=Path), default=".", help="The project's folder or file.  [default: here]"
)
store = click.option("--store", metavar="DIR|URL", help="Use this trial store, which delivers nothing.")
assets = click.option("--asset", "assets", multiple=True, metavar="NAME", help="Only this asset; may be repeated.")
start = click.option("--start", metavar="TIME", help="The first issue time, like 2011-01-01T00:00Z.")
end = click.option("--end", metavar="TIME", help="The last issue time.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace issues that are published already.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, like tcp://10.0.0.1:8786.")
workers = click.option(
    "--workers", type=int, metavar="N", help="Local worker processes.  [default: one a core, if the work is long]"
)
asset = click.option("--asset", metavar="NAME", help="Needed if the project has several that fit.")
issue = click.option("--issue", metavar="TIME", help="The issue time.  [default: the latest]")
out = click.option("--out", type=click.Path(path_type=Path), help="A .csv or .parquet file.  [default: CSV on stdout]")
flagged = click.option(
    "--flagged",
    type=click.Choice(["out", "stops", "in"]),
    default="out",
    show_default=True,
    help="Leave flagged measurements out, score only real stops (outage, curtailment, icing, disconnection), or all.",
)
