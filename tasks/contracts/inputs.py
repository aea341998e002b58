"""Holding the ingested inputs to their contracts."""

from data_contracts.findings import Finding
from data_contracts.project import Project
from tasks.contracts.measurements import renew_verdicts
from tasks.contracts.runner import validate_batches, verdict_findings
from tasks.contracts.weather import weather_batch
from tasks.scada.meter import meters
from tasks.store import Store


def unvalidated(project: Project, store: Store) -> list[list[str]]:
    """Return the inputs to validate, in groups that are each one piece of work."""
    return [[*(f"nwp.{name}" for name in project.nwp), *(meter.subject for meter in meters(project))]]


def validate(project: Project, store: Store, subjects: list[str]) -> list[Finding]:
    """Validate a group of inputs, and keep their verdicts."""
    batches = [weather_batch(store, name, source) for name, source in project.nwp.items() if f"nwp.{name}" in subjects]
    chosen = [meter for meter in meters(project) if meter.subject in subjects]
    found = verdict_findings(validate_batches(batches, store))
    return found + renew_verdicts(store, chosen, int(project.forecast.step.total_seconds()))
