"""The commands that turn forecasts into decisions."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meltemi.commands import options

if TYPE_CHECKING:
    import pandas as pd


@click.command("reserve")
@options.asset
@options.issue
@click.option("--risk", type=float, default=0.025, show_default=True, help="Of a shortfall, in each interval.")
@click.option("--backtest", is_flag=True, help="Test and cost it on past issues, beside fixed rules.")
@options.start
@options.end
@click.option("--max-lead-hours", type=float, help="In a backtest, leave out longer leads.")
@options.out
@options.project
@options.store
def reserve_command(backtest: bool, out: Path | None, **choice: Any) -> None:
    """Give a system's spinning reserve for each interval."""
    from meltemi.decisions import reserve, reserve_backtest

    unused = ["issue"] if backtest else ["start", "end", "max_lead_hours"]
    _refuse_unused(choice, unused, "cannot go with --backtest" if backtest else "needs --backtest")
    with _without_solver_output():
        table = (reserve_backtest if backtest else reserve)(**choice)
    _put(table, out, choice)


@click.command("bid")
@options.asset
@click.option("--market", metavar="NAME", help="Needed if the project has several.")
@click.option("--day", metavar="DATE", help="The delivery day.  [default: the next that is open]")
@click.option("--backtest", is_flag=True, help="Give the imbalance costs of past bids.")
@options.start
@options.end
@options.out
@options.project
@options.store
def bid_command(backtest: bool, out: Path | None, **choice: Any) -> None:
    """Give the energy to bid for each period of a market."""
    from meltemi.decisions import bid, bid_backtest

    unused = ["day"] if backtest else ["start", "end"]
    _refuse_unused(choice, unused, "cannot go with --backtest" if backtest else "needs --backtest")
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
    _put(table, out, choice)


@click.command("windows")
@click.option("--length", required=True, metavar="DURATION", help="Of the stop, like 8h.")
@options.asset
@options.issue
@click.option("--count", type=int, default=3, show_default=True, help="How many spans.")
@click.option("--between", nargs=2, metavar="FROM TO", help="Working hours, like 07:00 18:00.")
@click.option("--timezone", metavar="ZONE", default="UTC", show_default=True, help="Of the working hours.")
@options.out
@options.project
@options.store
def windows_command(out: Path | None, **choice: Any) -> None:
    """Find when maintenance loses the least energy."""
    from meltemi.decisions import windows

    _put(windows(**choice), out, choice)


@click.command("scenarios")
@options.assets
@options.issue
@click.option("--count", type=int, default=100, show_default=True, help="How many trajectories.")
@click.option("--seed", type=int, default=0, show_default=True)
@options.out
@options.project
@options.store
def scenarios_command(out: Path | None, **choice: Any) -> None:
    """Draw trajectories, coherent over leads and assets."""
    from meltemi.decisions import scenarios

    _put(scenarios(**choice), out, choice)


@click.command("ramps")
@click.option("--size-mw", required=True, type=float, help="The change in power.")
@click.option("--within", required=True, metavar="DURATION", help="The time that it may take, like 3h.")
@options.asset
@options.issue
@click.option("--seed", type=int, default=0, show_default=True)
@options.out
@options.project
@options.store
def ramps_command(out: Path | None, **choice: Any) -> None:
    """Give the chance of a ramp, interval by interval."""
    from meltemi.decisions import ramps

    _put(ramps(**choice), out, choice)


@contextmanager
def _without_solver_output() -> Iterator[None]:
    """Keep out of the CSV a line that HiGHS now and then prints, whatever its options, past Python's `stdout`."""
    kept = os.dup(1)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _put(table: "pd.DataFrame", file: Path | None, choice: dict[str, Any]) -> None:
    from tasks.outputs.export import csv_text, write_plain
    from tasks.store import Store
    from tasks.store.paths import located
    from tasks.store.project_file import load_project

    if file is None:
        click.echo(csv_text(table), nl=False)
        return
    project = load_project(choice["project"])
    write_plain(project, Store.open(project, choice["store"]), table, located(file))
    click.echo(f"Wrote {len(table):,} rows to {file}.")


def _refuse_unused(choice: dict[str, Any], names: list[str], why: str) -> None:
    """Remove from `choice` the options that do not apply, and refuse any of them that was given."""
    for name in names:
        if choice.pop(name) is not None:
            raise click.UsageError(f"--{name.replace('_', '-')} {why}.")
