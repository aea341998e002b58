"""Ingesting a vendor's forecasts. They are stored as runs, so an issue sees only those known at its time."""

import json
import shlex
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from data_contracts.project.assets import VendorFile
from data_contracts.project.scada import UNIT_FACTORS
from data_contracts.tables import VENDOR_SOURCE
from models.quality.stamps import usual_step_s
from tasks.nwp.manifest import file_version
from tasks.nwp.request import digest
from tasks.store import Store
from tasks.store.earlier import earlier_folder
from tasks.store.earlier_runs import RunCopy, RunSettings, restore_runs
from tasks.store.files import read_record, write_json
from tasks.store.project_file import matching_files
from tasks.store.seconds import as_seconds, as_times
from tasks.tabular import Dialect, read_columns
from tasks.tabular.numbers import SENTINELS

# A forecast that turns up later than this is history being copied in.
_LIVE_WITHIN = timedelta(days=1)
_CLOCKS = ("run_time", "known_at")


def ingest_vendors(project: Project, store: Store, arrived_at: datetime | None = None) -> list[Finding]:
    findings = []
    for farm, settings in project.farms.items():
        if settings.vendor:
            findings += _VendorIngest(project, store, farm, settings.vendor, arrived_at).run()
    return findings


class _VendorIngest:
    """One farm's vendor files. No edit of their settings removes a stored forecast or its arrival time."""

    def __init__(self, project: Project, store: Store, farm: str, source: VendorFile, now: datetime | None) -> None:
        self.project, self.farm, self.source, self.now = project, farm, source, now
        self.series, self.copies = store.weather(VENDOR_SOURCE, farm), earlier_folder(store, "vendor", farm)
        self.folder, self.subject = store.folder("intake", "vendor", farm), f"farms.{farm}.vendor"
        self.versions: dict[str, str] = read_record(self.folder / "files.json", {})
        # By run, when it was seen arriving; and the settings of the last ingest.
        self.arrivals: dict[int, int] = {}
        self.before = source
        # The runs that the present settings vouch for, and those that only the earlier ones saw.
        self.written, self.moved = set[int](), set[int]()
        if state := read_record(self.folder / "arrivals.json", {}):
            self.arrivals, self.before = dict(state["arrivals"]), _parsed(state["settings"])
        elif self.versions:
            # The first release kept the settings with each file, and arrival times only in the runs.
            self.before = _parsed(list(self.versions.values())[-1].split(" ", 3)[3])
            for rows in self.series.months():
                seen = rows[rows["known_at"] != rows["run_time"] + self.before.delay]
                self.arrivals |= zip(*(as_seconds(seen[name]).tolist() for name in _CLOCKS), strict=True)
            self._save(self.before)

    def run(self) -> list[Finding]:
        source, findings, known = self.source, list[Finding](), dict(self.versions)
        if not (files := matching_files(self.project.folder, source.path)):
            findings.append(Finding("fault", self.subject, f"No file matches {source.path!r}. Correct the path."))
        left, present = _settings(self.before), _settings(source)
        edited, back, kept = left != present and bool(self.series.files()), None, set[int]()
        if edited:
            RunCopy(self.copies / digest(left)).fill(self.series.folder, left, arrivals=list(self.arrivals.items()))
            if (copy := RunCopy(self.copies / digest(present))).record.exists():
                back, kept = copy, self._restore(copy, left, present)
            else:
                kept = self.series.times()
        if self.before.delay != source.delay:
            for rows in self.series.months():
                self._write(rows)
        for file in files:
            if (version := file_version(file, source.model_dump_json())) != known.get(str(file)):
                try:
                    rows, notes = _read(file, source, self.project.forecast.step)
                    if edited and left.run_times != present.run_times:
                        unchanged = known.get(str(file), "").split()[:2] == str(version).split()[:2]
                        kept -= self._move(file, rows, unchanged)
                    self._keep(rows)
                except MeltemiError as error:
                    findings.append(Finding("fault", self.subject, str(error)))
                    # Whatever made it unreadable, it is to be read again once that is mended.
                    self.versions.pop(str(file), None)
                else:
                    findings += [Finding("warning", self.subject, note) for note in notes]
                    kept -= _runs(rows)
                    self.versions[str(file)] = str(version)
        if self.versions != known or self.before != source:
            gone = self.moved - self.written
            self.arrivals = {run: time for run, time in self.arrivals.items() if run not in gone}
            self._save(source)
            listed = set(map(str, files))
            write_json(
                self.folder / "files.json", {name: self.versions[name] for name in listed & self.versions.keys()}
            )
        if back:
            back.remove()
        if kept:
            message = (
                f"Its settings have changed. {len(kept):,} forecasts are in no file that can be read now, and stay as "
                f"they were read before. If they are wrong, see `meltemi forget --vendor {shlex.quote(self.farm)}`."
            )
            findings.append(Finding("warning", self.subject, message))
        return findings

    def _restore(self, copy: RunCopy, left: RunSettings, present: RunSettings) -> set[int]:
        restored = replace(self.series, folder=copy.runs).times()
        since = {run: time for run, time in self.arrivals.items() if run not in restored}
        self.arrivals = since | dict(read_record(copy.record, {})["arrivals"])
        kept, wrong = restore_runs(self.series, copy.runs, self._write, left, present)
        self.written |= restored
        self.moved |= wrong
        return kept

    def _move(self, file: Path, rows: pd.DataFrame, unchanged: bool) -> set[int]:
        """Take out the runs that only the earlier settings saw in a file, and hand their arrival times on."""
        try:
            old, new = _runs(_read(file, self.before, self.project.forecast.step)[0]), _runs(rows)
        except MeltemiError:
            return set()
        if not unchanged:
            first, last = min(new), max(new)
            # The others may be true runs of files that are gone.
            old = {run for run in old if first < run < last}
        elif len(old) == len(new):
            seen = self.arrivals.keys() - self.written
            pairs = zip(sorted(old), sorted(new), strict=True)
            moved = {to: max(self.arrivals[run], to) for run, to in pairs if run in seen}
            self.arrivals = moved | self.arrivals
        self.series.drop(wrong := old - new - self.written)
        self.moved |= wrong
        return wrong

    def _keep(self, rows: pd.DataFrame) -> None:
        if self.now:
            now_s, due_s = int(self.now.timestamp()), (self.now - _LIVE_WITHIN - self.source.delay).timestamp()
            new = _runs(rows) - self.series.times(rows["run_time"].min(), rows["run_time"].max())
            if arrivals := {run: max(run, now_s) for run in new - self.arrivals.keys() if run >= due_s}:
                self.arrivals |= arrivals
                self._save(self.before)
        self._write(rows)
        self.written |= _runs(rows)

    def _write(self, rows: pd.DataFrame) -> None:
        runs, run = np.unique(as_seconds(rows["run_time"]), return_inverse=True)
        delay_s = int(self.source.delay.total_seconds())
        known = np.array([self.arrivals.get(time, time + delay_s) for time in runs.tolist()])
        self.series.write(rows.assign(known_at=as_times(known[run])))

    def _save(self, source: VendorFile) -> None:
        state = {"settings": source.model_dump_json(), "arrivals": list(self.arrivals.items())}
        write_json(self.folder / "arrivals.json", state)


def _parsed(text: str) -> VendorFile:
    settings = json.loads(text)
    known = {key: value for key, value in settings.items() if key in VendorFile.model_fields}
    return VendorFile.model_validate(known | {"delay": TypeAdapter(timedelta).validate_python(settings["delay"])})


def _settings(source: VendorFile) -> RunSettings:
    values = digest(source.model_dump_json(exclude={"path", "delay"}, exclude_defaults=True))
    return RunSettings(values, digest(source.issue_time, source.timezone, source.dates), source.path)


def _runs(rows: pd.DataFrame) -> set[int]:
    return set(np.unique(as_seconds(rows["run_time"])).tolist())


def _read(file: Path, source: VendorFile, usual_step: timedelta) -> tuple[pd.DataFrame, list[str]]:
    dialect = Dialect(source.dates, source.decimal, source.encoding, source.sheet)
    table = read_columns(file, [source.issue_time, source.valid_time, source.power], dialect=dialect)
    issued, valid = (table.times(name, source.timezone) for name in (source.issue_time, source.valid_time))
    power = table.numbers(source.power, SENTINELS).values
    if not (kept := issued.valid & valid.valid & np.isfinite(power)).any():
        raise MeltemiError(f"{file} has no row with both times and a number in {source.power!r}. Check the columns.")
    step_s = usual_step_s(np.unique(valid.seconds[kept])) or int(usual_step.total_seconds())
    middles = valid.seconds[kept] + (step_s // 2 if source.stamp == "start" or valid.are_spans else -(step_s // 2))
    columns = {"run_time": as_times(issued.seconds[kept]), "valid_time": as_times(middles)}
    rows = pd.DataFrame(columns | {"power_mw": (power[kept] * UNIT_FACTORS[source.unit]).astype(np.float32)})
    return rows.drop_duplicates(list(columns), keep="last"), table.notes
