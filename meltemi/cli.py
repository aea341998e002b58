"""The `meltemi` command."""

import importlib
import pkgutil
import sys

import click

from data_contracts.errors import MeltemiError
from meltemi import commands


class _Commands(click.Group):
    """Finds each command in the module of its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__) if module.name[0] != "_")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command


@click.group(cls=_Commands)
def group() -> None:
    """Wind-power and load forecasts with calibrated intervals."""


def main() -> None:
    try:
        group(prog_name="meltemi")
    except MeltemiError as error:
        sys.exit(f"Error: {error}")
