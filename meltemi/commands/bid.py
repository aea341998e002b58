"""`meltemi bid`."""

from pathlib import Path
from typing import Any

import click

from meltemi.commands import _options, _tables


@click.command()
@_tables.asset
@click.option("--market", metavar="NAME", help="Needed if the project has several.")
@click.option("--day", metavar="DATE", help="The delivery day.  [default: the next that is open]")
@click.option("--backtest", is_flag=True, help="Give the imbalance costs of past bids.")
@_options.start
@_options.end
@_tables.out
@_options.project
@_options.store
def command(backtest: bool, out: Path | None, **choice: Any) -> None:
    """Give the energy to bid for each period of a market."""
    from meltemi.decisions import bid, bid_backtest

    unused = ["day"] if backtest else ["start", "end"]
    _tables.refuse_unused(choice, unused, "cannot go with --backtest" if backtest else "needs --backtest")
    table = (bid_backtest if backtest else bid)(**choice)
    assumed = table["assumed_price_share"].iloc[0] if backtest else (table["prices_from"] == "assumed").mean()
    if assumed:
        click.echo(f"The market's constant costs are assumed for {assumed:.0%} of the periods.", err=True)
    estimated = table["estimated_price_share"].iloc[0] if backtest else (table["prices_from"] == "estimated").mean()
    if estimated:
        click.echo(
            f"The bids for {estimated:.0%} of the periods use costs estimated from the prices before their gate. "
            "If the file holds a tariff or forecasts of prices, set the market's prices.known_in_advance = true.",
            err=True,
        )
    _tables.put(table, out, choice)
