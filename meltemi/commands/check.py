"""`meltemi check`."""

from pathlib import Path

import click

from data_contracts.errors import MeltemiError
from meltemi.commands import _options
from meltemi.console import printable

_LABELS = {"info": ("ok", "green"), "warning": ("warning", "yellow"), "fault": ("fault", "red")}


@click.command()
@_options.project
@_options.store
def command(project: Path, store: Path | None) -> None:
    """Check the project file and its inputs, without forecasting."""
    from meltemi.projects import check

    findings = check(project=project, store=store)
    for finding in findings:
        label, colour = _LABELS[finding.level]
        click.echo(f"{click.style(label.ljust(7), fg=colour)} {printable(f'{finding.subject}: {finding.message}')}")
    if faults := [finding.subject for finding in findings if finding.level == "fault"]:
        raise MeltemiError(f"Mend the fault{'s' * (len(faults) > 1)} above, in {', '.join(dict.fromkeys(faults))}.")
    click.echo("The project is ready for `meltemi run` and `meltemi backfill`.")
