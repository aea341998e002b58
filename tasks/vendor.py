"""Taking in a vendor's forecasts. They are stored as runs, so an issue sees only those known at its time."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.farm import VendorFile
from data_contracts.project.scada import UNIT_FACTORS
from data_contracts.tables import VENDOR_SOURCE
from models.quality.stamps import usual_step_s
from tasks.findings import Finding
from tasks.nwp.intake.ledger import file_version
from tasks.project_file import matching_files
from tasks.seconds import as_times
from tasks.store import Store
from tasks.store.files import read_record, write_json
from tasks.tabular import Dialect, read_columns
from tasks.tabular.numbers import SENTINELS

# A forecast that turns up later than this is history being copied in.
_LIVE_WITHIN = timedelta(days=1)


def take_in_vendors(project: Project, store: Store, arrived_at: datetime | None = None) -> list[Finding]:
    findings = []
    for farm, settings in project.farms.items():
        if (source := settings.vendor) is None:
            continue
        subject, record = f"farms.{farm}.vendor", store.folder("intake", "vendor", farm) / "files.json"
        if not (files := matching_files(project.folder, source.path)):
            findings.append(Finding("fault", subject, f"No file matches {source.path!r}. Correct the path."))
        known = read_record(record, {})
        versions = dict(known)
        for file in files:
            if (version := file_version(file, source.model_dump_json())) != known.get(str(file)):
                try:
                    rows, notes = _read(file, source, project.forecast.step)
                    _keep(store, farm, rows, source, arrived_at)
                except MeltemiError as error:
                    findings.append(Finding("fault", subject, str(error)))
                else:
                    findings += [Finding("warning", subject, note) for note in notes]
                    versions[str(file)] = version
        if versions != known:
            write_json(record, versions)
    return findings


def _read(file: Path, source: VendorFile, usual_step: timedelta) -> tuple[pd.DataFrame, list[str]]:
    dialect = Dialect(source.dates, source.decimal, source.encoding, source.sheet)
    table = read_columns(file, [source.issue_time, source.valid_time, source.power], dialect=dialect)
    issued, valid = (table.times(name, source.timezone) for name in (source.issue_time, source.valid_time))
    power = table.numbers(source.power, SENTINELS).values
    if not (kept := issued.valid & valid.valid & np.isfinite(power)).any():
        raise MeltemiError(f"{file} has no row with both times and a number in {source.power!r}. Check the columns.")
    step_s = usual_step_s(np.unique(valid.seconds[kept])) or int(usual_step.total_seconds())
    middles = valid.seconds[kept] + (step_s // 2 if source.stamp == "start" else -(step_s // 2))
    columns = {"run_time": as_times(issued.seconds[kept]), "valid_time": as_times(middles)}
    rows = pd.DataFrame(columns | {"power_mw": (power[kept] * UNIT_FACTORS[source.unit]).astype(np.float32)})
    return rows.drop_duplicates(list(columns), keep="last"), table.notes


def _keep(store: Store, farm: str, rows: pd.DataFrame, source: VendorFile, arrived_at: datetime | None) -> None:
    series, known_at = store.weather(VENDOR_SOURCE, farm), rows["run_time"] + source.delay
    if arrived_at:
        known_at = known_at.where(known_at < arrived_at - _LIVE_WITHIN, rows["run_time"].clip(lower=arrived_at))
    if len(stored := series.read(rows["run_time"].min(), rows["run_time"].max(), ["known_at"])):
        earlier = stored.groupby("run_time")["known_at"].min().reindex(rows["run_time"]).set_axis(rows.index)
        known_at = earlier.where(earlier.notna() & bool(arrived_at), known_at)
    series.write(rows.assign(known_at=known_at))
