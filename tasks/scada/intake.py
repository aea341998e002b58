"""Taking users' measurements into the store."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.scada import ScadaSource
from models.quality.samples import NEVER
from tasks.availability import outage_findings
from tasks.findings import Finding
from tasks.project_file import matching_files
from tasks.scada.contract import renew_verdicts
from tasks.scada.delivery import Delivery, read_deliveries
from tasks.scada.ledger import Ledger, fingerprint
from tasks.scada.meter import Meter, meters
from tasks.scada.site_weather import weather_changed_since
from tasks.scada.updating import Arrival, Update, apply_update
from tasks.spread import Spread
from tasks.store import Store

_MEANING = {"time", "power", "unit", "stamp", "timezone", "dates", "decimal", "sheet", "interval", "turbine", "where"}
_JUDGING = {"min_coverage", "guards", "contract", "delay"}


@dataclass(frozen=True)
class _File:
    path: Path
    name: str
    version: list[int]


def take_in_measurements(
    project: Project, store: Store, *, arrived_at: datetime | None = None, spread: Spread = map
) -> list[Finding]:
    """Bring every asset's measurements and verdict up to date. Call it after the weather, with the writer's lock.

    `arrived_at` is for a live run: what is new counts as known from then. A bad file is a finding, never an error.
    """
    files_of = cache(lambda pattern: _files(project.folder, pattern))
    findings, updates, readers = outage_findings(project), list[Update](), dict[str, list[Update]]()
    due: dict[str, _File] = {}
    step_s = int(project.forecast.step.total_seconds())
    arrived_s = int(arrived_at.timestamp()) if arrived_at else None
    every = meters(project)
    for meter in every:
        files = files_of(meter.source.path)
        if not files:
            findings.append(Finding("fault", meter.subject, f"No file matches {meter.source.path!r}. Check the path."))
        stored = Ledger.read(store, meter.asset)
        update = Update(meter, store, _under_present_settings(stored, meter, step_s, files), step_s, arrived_s)
        update.afresh = stored.meaning not in ("", update.ledger.meaning)
        if (since_s := weather_changed_since(store, meter)) is not None:
            update.ledger.outdate(since_s)
        known = update.ledger.files
        new = [file for file in files if file.name not in known or known[file.name].version != file.version]
        for file in new:
            due[file.name] = file
            readers.setdefault(file.name, []).append(update)
        if new or update.ledger != stored or stored.outdated_from is not None:
            updates.append(update)

    in_order = sorted(due.values(), key=lambda file: (file.version[0], file.name))
    pieces = [(file.path, [update.meter.source for update in readers[file.name]]) for file in in_order]
    for file, contents in zip(in_order, spread(_read, pieces) if pieces else (), strict=True):
        for update, content in zip(readers[file.name], contents, strict=True):
            update.arrivals.append(Arrival(file.name, file.version, content))
    for found in spread(apply_update, updates) if updates else ():
        findings += found
    return findings + renew_verdicts(store, every, step_s)


def _read(piece: tuple[Path, list[ScadaSource]]) -> list[Delivery | MeltemiError]:
    return read_deliveries(*piece)


def _files(folder: Path, pattern: str) -> list[_File]:
    found = []
    for path in matching_files(folder, pattern):
        try:
            stat = path.stat()
        except OSError:
            continue  # Moved away since it was listed.
        name = path.relative_to(folder) if path.is_relative_to(folder) else path
        found.append(_File(path, name.as_posix(), [stat.st_mtime_ns, stat.st_size]))
    return found


def _under_present_settings(stored: Ledger, meter: Meter, step_s: int, files: list[_File]) -> Ledger:
    """The ledger without the files that are gone, and without what a change of settings has undone."""
    source, plan = meter.source, meter.plan
    planned = plan and [each.tolist() for each in (plan.starts_s, plan.installed_mw, plan.available_mw)]
    ledger = replace(
        stored,
        files={file.name: stored.files[file.name] for file in files if file.name in stored.files},
        meaning=fingerprint(source.model_dump_json(include=_MEANING, exclude_defaults=True)),
        reading=fingerprint(source.model_dump_json(exclude={"path", "stale_after", *_JUDGING}, exclude_defaults=True)),
        judging=fingerprint(
            source.model_dump_json(include=_JUDGING), step_s, meter.turbines, meter.is_load, planned, meter.weather
        ),
    )
    if ledger.reading != stored.reading:
        ledger.files = {}
    if (ledger.meaning, ledger.judging) != (stored.meaning, stored.judging):
        ledger.outdate(-NEVER)
    ledger.verdict_due |= (ledger.files, ledger.judging) != (stored.files, stored.judging)
    return ledger
