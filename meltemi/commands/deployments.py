"""`meltemi deployments`."""

from pathlib import Path

import click

from meltemi.commands import _options

_HEAD = """\
# Written by `meltemi deployments`. Write it again when `every` or `grace` changes.
# For a Prefect worker with Meltemi installed. Set MELTEMI_PROJECT to the project's folder, and then:
#   prefect work-pool create meltemi --type process
#   prefect deploy --all --prefect-file prefect.yaml
#   prefect worker start --pool meltemi
# `meltemi serve` runs the same deployments, and needs none of this. Use one or the other on a store.
"""


@click.command()
@_options.project
def command(project: Path) -> None:
    """Print a prefect.yaml with the project's schedule."""
    import yaml

    from tasks.runtime.client import client_environment
    from tasks.store.project_file import load_project

    settings = load_project(project)
    with client_environment(None):
        from flows.serve import for_a_worker

    click.echo(_HEAD + yaml.safe_dump(for_a_worker(settings), sort_keys=False, width=118), nl=False)
