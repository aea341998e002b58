"""Keeping the store in step with a Zarr archive: which runs are wanted, and what to say of the others.

The sites are cut out of each run into a small file under `downloads/`. That needs no lock, and from there on the run
is ingested like any file.
"""

import math
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from statistics import median_low
from typing import TYPE_CHECKING, Literal

from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from tasks.nwp.backfill import EXPECTED_FOR, Period, first_issue_using
from tasks.nwp.findings import run_name
from tasks.nwp.locations import is_url, matching_stores, shown
from tasks.nwp.manifest import WeatherManifest, manifest_folder, timing_of
from tasks.nwp.request import WeatherRequest, digest
from tasks.nwp.run_times import DAY_S
from tasks.runtime.workers import ParallelMap
from tasks.store import Store
from tasks.store.files import read_record, remove_tree, write_json

if TYPE_CHECKING:
    from tasks.nwp.archive.reader import ArchiveVisit

_RUNS_A_BATCH = 64
# Of a glob of stores, a live issue opens only the newest.
_LIVE_STORES = 8
# `serve` looks twice a minute, and an incomplete run may cost megabytes each time.
REREAD_AFTER_S = 240
# A read of more runs than this is announced.
_FEW_RUNS = 8
_MISSED_CYCLES = 3


def archive_credit(store: Store, source: str) -> str:
    """Return the credit that a source's Zarr store stated when it was last read."""
    return str(read_record(_about_record(store, source), {}).get("credit", ""))


@dataclass
class ArchiveIngest:
    """One visit to an archive, for the runs that the issues of `span` use, or else for the newest ones at `now`."""

    project: Project
    store: Store
    source: str
    request: WeatherRequest
    now: datetime
    span: Period | None = None
    is_live: bool = True
    parallel_map: ParallelMap = map
    pause: Callable[[], None] = lambda: None
    tell: Callable[[str], None] = lambda _: None
    _findings: list[Finding] = field(default_factory=list)
    _runs: set[int] = field(default_factory=set)
    _is_reanalysis: bool = False

    def __post_init__(self) -> None:
        self._path = self.request.source.path or ""
        self._folder = self.store.folder("downloads", self.source)
        self._settings = digest(self.request.fingerprint, shown(self._path))
        self._visit_record = self._folder / f"visit-{self._settings}.json"
        self._fetched_record = manifest_folder(self.store, self.source) / "fetched.json"
        self._delay_s, needed_s = timing_of(self.project, self.source)
        # A day more serves while the source is stale. Runs never get shorter, or they would count as incomplete.
        reach_s = max([needed_s + DAY_S, *(step.total_seconds() for step in self.request.source.steps)])
        self._reach_s = max(reach_s, read_record(_about_record(self.store, self.source), {}).get("reach_s", 0))

    def ingest(self, decode: Callable[[list[Path]], list[Finding]], budget_s: float) -> list[Finding]:
        """Read within the budget, and store the runs that are whole. The caller holds the writer's lock."""
        decoded: list[Finding] = []
        if budget_s > 0:
            self.download(budget_s, lambda: decoded.extend(self._store_runs(decode)))
        elif self.span:
            self._note("fault", "its store was not read.", self.span[0])
        else:
            kept = read_record(self._visit_record, {}).get("findings", [])
            self._findings += [Finding(level, f"nwp.{self.source}", message) for level, message in kept]
        decoded += self._store_runs(decode)
        if "credit" in (visit := read_record(self._visit_record, {})):
            about = {"credit": visit["credit"], "reach_s": self._reach_s}
            if about != read_record(record := _about_record(self.store, self.source), {}):
                write_json(record, about)
        lacking = WeatherManifest.load(self.store, self.source).lacking if self.span else {}
        if (run := min(filter(self._is_expected, lacking), default=None)) and (first := self._first_issue(run)):
            self._note("warning", f"the run of {run_name(run)} is not whole yet. Try again when it is.", first)
        return list(dict.fromkeys(decoded + self._findings))

    def download(self, budget_s: float, store_runs: Callable[[], None] | None = None) -> list[Finding]:
        """Cut out the runs that are wanted. Without `store_runs`, this writes only to the folder of downloads."""
        before = read_record(self._visit_record, {})
        visit = dict(before)
        if not self.request.positions:
            self._note("fault", "a Zarr store needs to know where the farms are. Give them latitude and longitude.")
        else:
            pieces, credits = self._plan(time.time() + budget_s, 0 if store_runs else REREAD_AFTER_S)
            visit |= {"credit": " ".join(dict.fromkeys(credits))} if credits else {}
            self._read(pieces, None if self.is_live else store_runs)
            self._note_end()
        if not self.span:
            visit["findings"] = [[each.level, each.message] for each in self._findings]
        if visit != before:
            write_json(self._visit_record, visit)
        return self._findings

    def describe(self) -> list[Finding]:
        """Say what the visit found in the archive, beyond the runs that it read."""
        if not self._runs:
            return []
        about = f"{shown(self._path)} has {_runs_named(sorted(self._runs))}. {archive_credit(self.store, self.source)}"
        found = [Finding("info", f"nwp.{self.source}", about.strip())]
        if "delay" not in self.request.source.model_fields_set and not self._is_reanalysis:
            message = 'a backfill would use each run before it was out. Set delay to the time that takes, like "6h".'
            found.append(Finding("warning", f"nwp.{self.source}", message))
        return found

    def _plan(self, deadline: float, rest_s: float) -> tuple[list[tuple["ArchiveVisit", list[int]]], list[str]]:
        """Return the runs to read, in pieces and in order, and the stores' credits."""
        from tasks.nwp.archive.reader import ArchiveVisit, opened

        addresses = matching_stores(self.project.folder, self._path)[-_LIVE_STORES * self.is_live :]
        if not addresses:
            self._note("fault", f"no Zarr store matches {self._path!r}. Correct path, or deliver the store.")
        archives, token = {}, uuid.uuid4().hex
        for address in addresses:
            visit = ArchiveVisit(
                address, self.request, self._reach_s, deadline, token, None if is_url(address) else Path(address)
            )
            try:
                archives[visit] = opened(visit)
            except MeltemiError as error:
                self._note_error(address, error, None)
            self.pause()
        self._runs = {run for archive in archives.values() for run in archive.runs}
        self._is_reanalysis = any(archive.is_reanalysis for archive in archives.values())
        wanted, fetched, pieces = self._wanted(), self._fetched(), []
        self._files: dict[tuple[str, int], Path] = {}
        for visit, archive in archives.items():
            runs = []
            for run in sorted(wanted & archive.runs.keys()):
                name = f"{self._settings}-{digest(Path(shown(visit.address)).parts[-2:])}-{archive.steps(run)}.samples"
                file = self._files[visit.address, run] = self._folder / str(run) / name
                if name not in fetched.get(str(run), ()) and _age_s(file) >= rest_s:
                    runs.append(run)
            pieces += [(visit, part) for part in archive.sharing_chunks(runs)]
        pieces.sort(key=lambda piece: piece[1][0], reverse=self.is_live)
        return pieces, [archive.credit for archive in archives.values()]

    def _wanted(self) -> set[int]:
        """A folder's history is read like that of files. A host's is a download, so only the issues' runs are."""
        first, last = self.span or (self.now, self.now)
        last_s = last.timestamp() - self._delay_s * bool(self.span) + self._reach_s * self._is_reanalysis
        runs = {run for run in self._runs if run <= last_s}
        if not self.is_live and not is_url(self._path):
            return runs
        first_s = first.timestamp() - self._delay_s * bool(self.span)
        in_force = max((run for run in runs if run <= first_s), default=first_s)
        return {run for run in runs if run >= in_force - DAY_S}

    def _read(self, pieces: list[tuple["ArchiveVisit", list[int]]], store_runs: Callable[[], None] | None) -> None:
        from tasks.nwp.archive.reader import cut_out
        from tasks.nwp.archive.stores import UnreachableStoreError
        from tasks.nwp.sample_files import write_samples

        unstored, left = 0, sum(len(runs) for _, runs in pieces[1:])
        # The first piece is read by itself: it shows what the others cost, and whether the host is up.
        for part in (pieces[:1], pieces[1:]):
            for (visit, runs), result in zip(part, self.parallel_map(cut_out, part) if part else (), strict=True):
                if result.error:
                    self._note_error(visit.address, result.error, runs[0])
                    if isinstance(result.error, UnreachableStoreError):
                        return
                for run, reading in result.runs.items():
                    file = self._files[visit.address, run]
                    for shorter in set(file.parent.glob(f"{file.name.rpartition('-')[0]}-*")) - {file}:
                        shorter.unlink(missing_ok=True)
                    write_samples(file, reading)
                if runs is pieces[0][1] and result.runs and left > _FEW_RUNS:
                    requests, size = result.requests * (len(pieces) - 1), result.bytes * (len(pieces) - 1)
                    self.tell(
                        f"nwp.{self.source}: reading {left:,} more runs takes about {requests:,} requests "
                        f"and {size / 1e6:,.1f} MB, going by the first."
                    )
                unstored += len(result.runs)
                if store_runs and unstored >= _RUNS_A_BATCH:
                    store_runs()
                    unstored = 0
                self.pause()

    def _store_runs(self, decode: Callable[[list[Path]], list[Finding]]) -> list[Finding]:
        if not (files := sorted(self._folder.glob(f"*/{self._settings}-*.samples"))):
            return []
        from tasks.nwp.sample_files import lacks_some_sites

        findings = decode(files)
        manifest, fetched = WeatherManifest.load(self.store, self.source), self._fetched()
        done, newest = [], max(int(file.parent.name) for file in files)
        for file in files:
            run, record = int(file.parent.name), manifest.files.get(str(file.relative_to(self.store.root)))
            is_whole = record and not record.fault and run in manifest.runs and run not in manifest.lacking
            # The chunks of some sites may be written later than those of others.
            if is_whole and not (self._is_expected(run) and lacks_some_sites(file)):
                fetched[str(run)] = " ".join(each.name for each in file.parent.glob(f"{self._settings}-*"))
                done.append(file.parent)
            elif record and run < newest - DAY_S:
                done.append(file.parent)
        write_json(self._fetched_record, fetched)
        for folder in done:
            remove_tree(folder, ignore_errors=True)
        return findings

    def _fetched(self) -> dict[str, str]:
        """Return the stored runs, each with the names of its files, which hold the settings it was read with."""
        return read_record(self._fetched_record, {}) if self.store.sites(self.source) else {}

    def _note_end(self) -> None:
        """Say if the archive lacks its next run: a backfill waits for one that is late, but not for ever."""
        until = min(self.span[1], self.now) if self.span else self.now
        if not (runs := sorted(run for run in self._runs if run <= self.now.timestamp())):
            if not self._findings:
                self._note("fault", f"{shown(self._path)} has no run yet. Check path.")
            return
        if self.span and not self._wanted():
            self._note("warning", f"{shown(self._path)} begins after these issues, on {run_name(runs[0])}.")
        cycle_s = _cycle_s(runs)
        overdue_s = until.timestamp() - (runs[-1] + cycle_s + self._delay_s)
        if self.span and overdue_s >= 0 and self._is_expected(runs[-1] + cycle_s):
            message = f"the run of {run_name(runs[-1] + cycle_s)} is not in its store yet. Try again when it is."
            self._note("warning", message, self._first_issue(runs[-1] + cycle_s))
        elif overdue_s >= (0 if self.span else max((_MISSED_CYCLES - 1) * cycle_s, DAY_S)):
            message = f"{shown(self._path)} has stopped growing: its newest run is of {run_name(runs[-1])}."
            self._note("warning", f"{message} Ask its provider whether it has moved, and correct path.")

    def _is_expected(self, run: int) -> bool:
        return self.now.timestamp() < run + self._delay_s + EXPECTED_FOR.total_seconds()

    def _first_issue(self, run: int | None) -> datetime | None:
        when = None if run is None else datetime.fromtimestamp(run, UTC)
        return first_issue_using(self.project, self.source, when, self.span) if self.span else None

    def _note_error(self, address: str, error: MeltemiError, run: int | None) -> None:
        from tasks.nwp.archive.stores import UnreachableStoreError

        name = shown(address).removeprefix(f"{self.project.folder}/")
        if not any(each.message.endswith(str(error)) for each in self._findings):
            where = name if run is None else f"{name}, at the run of {run_name(run)}"
            may_pass = isinstance(error, UnreachableStoreError)
            first = self._first_issue(run or self._first_unstored()) if may_pass else None
            self._note("fault", f"{where}: {error}", first)

    def _first_unstored(self) -> int | None:
        """Return the first run that a backfill lacks, going by the cycle of those that are stored. None is any."""
        stored = sorted(map(int, self._fetched()))
        first_s = self.span[0].timestamp() - self._delay_s if self.span else -math.inf
        if len(stored) < 2 or stored[0] > first_s:
            return None
        run, cycle_s, held = max(each for each in stored if each <= first_s), _cycle_s(stored), set(stored)
        while run in held:
            run += cycle_s
        return run

    def _note(self, level: Literal["fault", "warning"], message: str, incomplete_from: datetime | None = None) -> None:
        self._findings.append(Finding(level, f"nwp.{self.source}", message, incomplete_from))


def _about_record(store: Store, source: str) -> Path:
    return manifest_folder(store, source) / "archive.json"


def _cycle_s(runs: list[int]) -> int:
    return median_low([later - earlier for earlier, later in pairwise(runs[-9:])] or [DAY_S])


def _age_s(file: Path) -> float:
    try:
        return abs(time.time() - file.stat().st_mtime)
    except FileNotFoundError:
        return math.inf


def _runs_named(runs: list[int]) -> str:
    first, last = run_name(runs[0]), run_name(runs[-1])
    return f"{len(runs):,} runs from {first} to {last}" if len(runs) > 1 else f"the run of {first}"
