"""`meltemi forget`."""

from typing import Any

import click

from data_contracts.errors import MeltemiError
from data_contracts.times import format_time
from meltemi.commands import _options


@click.command()
@click.option("--asset", metavar="NAME", help="This asset's readings, and the measurements made from them.")
@click.option("--source", metavar="NAME", help="This weather source's runs.")
@click.option("--vendor", metavar="FARM", help="The vendor's forecasts of this farm.")
@click.option("--start", metavar="TIME", help="From this time, like 2011-01-01T00:00Z.  [default: the first]")
@click.option("--end", metavar="TIME", help="Up to this time.  [default: the last]")
@click.option("--yes", is_flag=True, help="Remove it. Without this, only say what would be removed.")
@_options.project
@_options.store
def command(**choice: Any) -> None:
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
