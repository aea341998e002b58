"""What `check` says about the measurements: an intake into a scratch store, and what it found."""

from data_contracts.project import Project
from tasks.findings import Finding


def check_measurements(project: Project) -> list[Finding]:
    import tempfile
    from pathlib import Path

    from tasks.scada.intake import take_in_measurements
    from tasks.store import Store

    with tempfile.TemporaryDirectory() as scratch:
        return take_in_measurements(project, Store(Path(scratch)))
