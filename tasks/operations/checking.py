"""Looking at a project's inputs without forecasting."""

import tempfile
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from tasks.decisions.prices import read_prices
from tasks.findings import Finding
from tasks.forecasting import check_models
from tasks.nwp.intake import check_weather
from tasks.scada.checking import check_measurements
from tasks.store import Store
from tasks.vendor import take_in_vendors


def check_project(project: Project, store: Path | str | None) -> list[Finding]:
    check_models(project)
    Store.open(project, store)
    with tempfile.TemporaryDirectory(prefix="meltemi-") as folder:
        scratch = Store(Path(folder))
        findings = [finding for source in project.nwp for finding in check_weather(project, source, scratch)]
        findings += check_measurements(project, scratch) + take_in_vendors(project, scratch)
    for name, market in project.markets.items():
        try:
            read_prices(project, market)
        except MeltemiError as error:
            findings.append(Finding("fault", f"markets.{name}.prices", str(error)))
    for name, farm in project.farms.items():
        if not project.nwp and not farm.scada:
            message = "There is nothing to forecast it from. Add its `scada`, or an [nwp.NAME] table."
            findings.append(Finding("fault", f"farms.{name}", message))
    return findings
