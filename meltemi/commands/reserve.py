"""`meltemi reserve`."""

from pathlib import Path
from typing import Any

import click

from meltemi.commands import _options, _tables


@click.command()
@_tables.asset
@_tables.issue
@click.option("--risk", type=float, default=0.025, show_default=True, help="Of a shortfall, in each interval.")
@click.option("--backtest", is_flag=True, help="Test it on past issues, beside fixed rules.")
@_options.start
@_options.end
@click.option("--max-lead-hours", type=float, help="In a backtest, leave out longer leads.")
@_tables.out
@_options.project
@_options.store
def command(backtest: bool, out: Path | None, **choice: Any) -> None:
    """Give a system's spinning reserve for each interval."""
    from meltemi.decisions import reserve, reserve_backtest

    unused = ["issue"] if backtest else ["start", "end", "max_lead_hours"]
    _tables.refuse_unused(choice, unused, "cannot go with --backtest" if backtest else "needs --backtest")
    _tables.put((reserve_backtest if backtest else reserve)(**choice), out, choice)
