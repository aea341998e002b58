"""The `meltemi` command."""

import gc
import os
import signal
import sys

import click

from data_contracts.errors import MeltemiError
from meltemi.commands import decisions, forecasting, inputs, operations, projects, results
from meltemi.console import printable
from tasks.runtime.children import RARE_COLLECTION

_COMMANDS = [
    command
    for module in (projects, inputs, forecasting, operations, results, decisions)
    for name, command in vars(module).items()
    if name.endswith("_command")
]


@click.group(commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="meltemi")
def group() -> None:
    """Wind-power and load forecasts with calibrated intervals."""


def main() -> None:
    gc.set_threshold(*RARE_COLLECTION)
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
