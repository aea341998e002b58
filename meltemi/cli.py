"""The `meltemi` command."""

import gc
import importlib
import os
import pkgutil
import signal
import sys

import click

from data_contracts.errors import MeltemiError
from meltemi import commands
from meltemi.console import printable


class _Commands(click.Group):
    """Finds each command in the module of its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__) if module.name[0] != "_")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="meltemi")
def group() -> None:
    """Wind-power and load forecasts with calibrated intervals."""


def main() -> None:
    # Imports make millions of objects that live to the end. Collecting among them so often costs seconds.
    gc.set_threshold(100_000, 20, 100)
    # Work is spread over processes; threads within each would only compete.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        group(prog_name="meltemi")
    except MeltemiError as error:
        sys.exit(f"Error: {printable(str(error))}")
    except OSError as error:
        sys.exit(f"Error: {error.filename or 'The system'}: {error.strerror or error}. Mend that and run again.")
    finally:
        gc.freeze()
