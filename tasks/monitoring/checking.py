"""Looking at a project's inputs without forecasting."""

import errno
import tempfile
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from models.registry import check_names
from tasks.contracts.checking import check_measurements
from tasks.nwp.ingest import check_weather
from tasks.nwp.vendor import ingest_vendors
from tasks.outputs.decisions.markets import read_prices
from tasks.outputs.export import check_destination
from tasks.store import Store


def check_project(project: Project, store: Path | str | None) -> list[Finding]:
    check_names(project)
    opened = Store.open(project, store)
    with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
        scratch = Store(Path(folder))
        findings = [finding for source in project.nwp for finding in check_weather(project, source, scratch)]
        findings += check_measurements(project, scratch) + ingest_vendors(project, scratch)
    for name, market in project.markets.items():
        try:
            read_prices(project, market)
        except MeltemiError as error:
            findings.append(Finding("fault", f"markets.{name}.prices", str(error)))
    for name, farm in project.farms.items():
        if not project.nwp and not farm.scada:
            message = "There is nothing to forecast it from. Add its `scada`, or an [nwp.NAME] table."
            findings.append(Finding("fault", f"farms.{name}", message))
    return findings + check_delivery(project, opened)


def check_delivery(project: Project, store: Store) -> list[Finding]:
    """Report a `deliver_to` that cannot take the issues. Nothing is left there, for another system to pick up."""
    settings, key = project.operations, "operations.deliver_to"
    if not settings.deliver_to or store.is_trial(project):
        return []
    try:
        folder = project.folder / Path(settings.deliver_to).expanduser()
    except RuntimeError:
        return [Finding("fault", key, f"{settings.deliver_to!r} starts with no known home folder. Give its full path.")]
    try:
        # Delivery makes the folders that are missing.
        existing = next(place for place in (folder, *folder.parents) if place.is_symlink() or place.exists())
        tempfile.TemporaryFile(dir=existing, prefix=".").close()
        out = folder / f"forecast_2000-01-01T0000Z.{settings.deliver_as}"
        check_destination(project, store, out, [out.suffix])
    except MeltemiError as error:
        return [Finding("fault", key, str(error))]
    except OSError as error:
        cure = "Mend that, or name another folder."
        if error.errno == errno.EROFS:
            cure = "Mount it writable or, under systemd, add it to the unit's ReadWritePaths."
        return [Finding("fault", key, f"Cannot write to {folder}: {error.strerror}. {cure}")]
    return []
