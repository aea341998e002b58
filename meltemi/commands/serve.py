"""`meltemi serve`."""

from contextlib import suppress
from typing import Any

import click

from meltemi.commands import _options

_PORT = click.IntRange(0, 65535)


@click.command()
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="Any other needs MELTEMI_CREDENTIAL=user:password."
)
@click.option("--port", type=_PORT, metavar="N", default=8420, show_default=True, help="The dashboard's.")
@click.option("--prefect-port", type=_PORT, metavar="N", default=4200, show_default=True, help="That of Prefect's UI.")
@_options.workers
@_options.scheduler
@_options.project
@_options.store
def command(**choice: Any) -> None:
    """Run unattended, with the dashboard and Prefect's UI.

    Publishes on the schedule and on each new weather run. If Prefect's settings name a server, that one is used and
    none is started.
    """
    from meltemi.serving import serve

    with suppress(KeyboardInterrupt):
        serve(**choice)
