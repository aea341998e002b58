"""Decoding the files that are new, and handing what they hold to the store."""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import datetime
from pathlib import Path

import pandas as pd

from data_contracts.project import Project
from tasks.nwp import live
from tasks.nwp.manifest import (
    READER_VERSION,
    TRANSIENT,
    Files,
    ListedFile,
    WeatherFile,
    WeatherManifest,
    checksums,
    file_version,
    newest_first,
    saved_bytes,
    timing_of,
)
from tasks.nwp.reading import read_files
from tasks.nwp.request import WeatherRequest, place_name
from tasks.nwp.runs.gathering import GriddedRuns, TableRuns
from tasks.nwp.runs.writer import RunWriter
from tasks.nwp.samples import DecodedFile
from tasks.runtime.workers import ParallelMap
from tasks.store import Store
from tasks.store.paths import located

# Enough work to outweigh the cost of a task, and little enough to share out.
_PIECE_BYTES, _PIECE_FILES = 64 * 10**6, 64
PAUSE_EVERY_S = 3.0
_FIRST_RUNS_STORED = 32


class ManifestChangedError(Exception):
    """Another writer ingested during a pause. All is saved, and the work must go on from the new manifest."""


class Decoding:
    """One pass over a source's files.

    All files are read before any gridded run is checked, and runs are checked oldest first. So what is stored does
    not depend on where the work was paused.
    """

    def __init__(
        self,
        project: Project,
        store: Store,
        source: str,
        request: WeatherRequest,
        manifest: WeatherManifest,
        arrived_at: datetime | None,
    ) -> None:
        self._request, self._manifest = request, manifest
        self._writer = RunWriter(project, store, source, manifest, arrived_at)
        self._grids, self._tables = GriddedRuns(request, self._writer), TableRuns(request, self._writer)
        self._outside: dict[str, str] = {}
        self._inside: set[str] = set()
        self._saw_grid = False
        self._pause_at = time.monotonic() + PAUSE_EVERY_S
        # Tables enter the manifest only once their rows are stored.
        self._unstored: dict[str, WeatherFile] = {}
        self.names_read: list[str] = []

        timing, steps = timing_of(project, source), [int(step.total_seconds()) for step in request.source.steps]
        if manifest.timing not in ([], timing):
            self._writer.restamp()
        self._unchecked = {*manifest.unchecked, *(manifest.lacking if steps != manifest.steps else ())}
        manifest.timing, manifest.steps = timing, steps

    def ingest_all(
        self,
        files: Files,
        fresh: list[str],
        parallel_map: ParallelMap,
        pause: Callable[[], None] | None,
        is_wanted: Callable[[], bool],
    ) -> None:
        """Read and store everything. Every few seconds, if the store `is_wanted`, save and call `pause`."""

        def pause_if_due() -> None:
            if pause and time.monotonic() >= self._pause_at and is_wanted():
                self._pause(files, parallel_map, pause)

        self._add_changed(files, fresh, parallel_map, pause_if_due)
        count = _FIRST_RUNS_STORED if pause else len(self._unchecked)
        while True:
            began = time.monotonic()
            self._store(files, sorted(self._unchecked)[:count], parallel_map)
            if not self._unchecked:
                break
            count *= 2 if time.monotonic() - began < PAUSE_EVERY_S / 2 else 1
            pause_if_due()
        self._manifest.files = {name: record for name, record in self._manifest.files.items() if name in files}
        self._manifest.left, self._manifest.is_edited, self._manifest.checked_at = 0, False, time.time()
        self._save()

    def ingest_live(
        self, files: Files, choice: live.LiveChoice, parallel_map: ParallelMap, now: datetime, backfill_ns: int | None
    ) -> None:
        """Store the runs that a live issue needs. `backfill_ns` is when a backfill began that is at work."""
        self._manifest.files = {name: record for name, record in self._manifest.files.items() if name in files}
        self._add_changed(files, choice.due, parallel_map)
        is_all_seen = self._look_through(files, choice.unknown, choice.since_s, parallel_map)
        # An older run may have more files among those that are left.
        since_s = -math.inf if is_all_seen and backfill_ns is None and not self._manifest.unchecked else choice.since_s
        with nullcontext() if backfill_ns is None else self._as_history(backfill_ns, int(now.timestamp())):
            self._store(files, sorted(run for run in self._unchecked if run >= since_s), parallel_map)
        self._manifest.left = len(set(self._manifest.unread(files)).difference(self.names_read))
        self._save()

    def _look_through(self, files: Files, names: list[str], since_s: float, parallel_map: ParallelMap) -> bool:
        """Read the files that seem newest, until they hold only older runs. Return whether all were read."""
        # Only its contents tell a file's run. Copying spoils the times of files, and not all names hold a date.
        by_time = newest_first(files, names)
        by_name = sorted(names, key=lambda name: ("".join(re.findall(r"\d{4}[\d/_T-]*", name)), name), reverse=True)
        newest: dict[str, int] = {}
        for ordered in (by_time, by_name):
            at = 0
            while look := ordered[at : at + max(live.FILES_A_LOOK, at // 4)]:
                newest |= self._add_changed(files, [name for name in look if name not in newest], parallel_map)
                if 0 < max(newest[name] for name in look) < since_s:
                    break
                at += len(look)
        return len(newest) == len(names)

    def _add_changed(
        self, files: Files, names: list[str], parallel_map: ParallelMap, pause: Callable[[], None] = lambda: None
    ) -> dict[str, int]:
        """Decode these files, but for those that were only touched or copied. Return each one's newest run, or 0."""
        touched, newest = [name for name in names if self._manifest.is_only_touched(name, files[name])], {}
        sums = (each for piece in parallel_map(checksums, _pieces(files, touched)) for each in piece)
        for name, summed in zip(touched, sums, strict=True):
            if summed == (record := self._manifest.files[name]).checksum:
                record.version, newest[name] = files[name].version, max(record.runs, default=0)
            pause()
        for name, reading in self._read(files, [name for name in names if name not in newest], parallel_map):
            self._add(name, files[name].version, reading)
            newest[name] = max(reading.runs, default=0)
            pause()
        return newest

    @contextmanager
    def _as_history(self, backfill_ns: int, now: int) -> Iterator[None]:
        """Stamp the runs that were there when the backfill began as it would have: nobody saw them arrive."""
        old, new, arrivals = set[int](), set[int](), self._manifest.arrivals
        for record in (self._manifest.files | self._unstored).values():
            (old if record.changed_ns <= backfill_ns else new).update(record.runs)
        history = [run for run in old - new - arrivals.keys() if run + self._writer.delay_s <= now]
        arrivals.update({run: run + self._writer.delay_s for run in history})
        yield
        for run in history:
            del arrivals[run]

    def _add(self, name: str, version: str, reading: DecodedFile) -> None:
        self.names_read.append(name)
        record = self._record(version, reading)
        if reading.rows is not None:
            self._unstored[name] = record
            self._tables.add(name, reading.rows)
        else:
            self._manifest.files[name] = record
        if reading.samples is not None:
            self._unchecked.update(reading.runs)
            self._grids.add(name, reading.samples)
        if self._grids.is_full:
            self._save()

    def _store(self, files: Files, runs: list[int], parallel_map: ParallelMap) -> None:
        """Store the tables that have been read, and those of the gridded `runs` that are complete."""
        self._add_rest_of_runs(files, set(runs), self._unstored, parallel_map)
        self._tables.flush()
        self._note_unserved()
        self._manifest.files |= self._unstored
        self._unstored = {}
        self._unchecked.difference_update(runs)
        self._grids.store_complete(runs, waiting=self._unchecked)

    def _pause(self, files: Files, parallel_map: ParallelMap, pause: Callable[[], None]) -> None:
        began = time.monotonic()
        self._store(files, [], parallel_map)
        self._save()
        saved, saving_s = saved_bytes(self._writer.store, self._writer.source), time.monotonic() - began
        pause()
        if saved_bytes(self._writer.store, self._writer.source) != saved:
            raise ManifestChangedError
        # Where saving is slow, it must not become most of the work.
        self._pause_at = time.monotonic() + PAUSE_EVERY_S * max(1, saving_s / 3)

    def _add_rest_of_runs(
        self, files: Files, gridded: set[int], tables: dict[str, WeatherFile], parallel_map: ParallelMap
    ) -> None:
        """Read again the unchanged files that hold other parts of the runs that have changed."""
        runs_by_site: dict[str, set[int]] = {}
        for record in tables.values():
            for site in record.sites:
                runs_by_site.setdefault(site, set()).update(record.runs)
        self._list_older(files, gridded.union(*runs_by_site.values()))
        held = {run: self._grids.files_held(run) for run in gridded}
        wanted: dict[str, set[int]] = {}
        for name, record in self._manifest.files.items():
            if name in files and name not in tables:
                runs = {run for run in record.runs if run in held and name not in held[run] and not record.sites}
                for site in runs_by_site.keys() & record.sites:
                    runs |= runs_by_site[site].intersection(record.runs)
                wanted |= {name: runs} if runs else {}
        for name, reading in self._read(files, sorted(wanted), parallel_map):
            if reading.rows is not None:
                rows = reading.rows.isel(row=pd.Index(reading.rows["site"].to_numpy()).isin(runs_by_site))
                self._tables.add(name, rows, wanted[name])
            if reading.samples is not None:
                self._grids.add(name, reading.samples, wanted[name])
            if self._grids.is_full:
                self._grids.spill()

    def _list_older(self, files: Files, runs: set[int]) -> None:
        """Add to `files` those of the older ones that hold these runs. A live ingest has not looked at them."""
        if self._manifest.older_until is None or min(runs, default=math.inf) > self._manifest.older_until:
            return
        for name, record in self._manifest.load_older(self._writer.store, self._writer.source).items():
            path = located(name, self._writer.folder) if runs.intersection(record.runs) else None
            if path and (version := file_version(path, self._request.fingerprint)):
                files[name] = ListedFile(path, version)

    def _read(self, files: Files, names: list[str], parallel_map: ParallelMap) -> Iterator[tuple[str, DecodedFile]]:
        results = parallel_map(read_files, [(self._request, paths) for paths in _pieces(files, names)]) if names else ()
        return zip(names, (reading for readings in results for reading in readings), strict=True)

    def _record(self, version: str, reading: DecodedFile) -> WeatherFile:
        if reading.domain:
            self._saw_grid |= reading.rows is None
            self._outside |= dict.fromkeys(reading.outside, reading.domain)
            self._inside |= set(self._request.places).difference(reading.outside)
        notes = reading.notes
        if reading.unusable:
            notes = [*notes, f"it has no wind that can be used, only {', '.join(reading.unusable[:4])}."]
        elif reading.holds and not reading.runs and not self._manifest.runs:
            # Once a source has runs, such a file is just another variable of them.
            notes = [*notes, f"no wind is recognised in it. {reading.holds}"]
        sites = [] if reading.rows is None else sorted(set(reading.rows.variables["site"].values))
        runs = [] if reading.rows is None and reading.samples is None else reading.runs
        version += TRANSIENT * reading.is_transient
        return WeatherFile(version, runs, sites, reading.fault, notes, READER_VERSION, reading.checksum)

    def _note_unserved(self) -> None:
        for site in self._request.sites:
            place = place_name(site.position) if site.position else None
            if place in self._inside:
                self._manifest.unserved.pop(site.name, None)
            elif place in self._outside:
                cause = f"({place}) is outside the domain: {self._outside[place]}. Check its latitude and longitude."
                self._manifest.unserved[site.name] = cause
            elif place is None and self._saw_grid:
                self._manifest.unserved[site.name] = "has no position on the grid. Give it latitude and longitude."

    def _save(self) -> None:
        self._grids.spill()
        self._manifest.unchecked = sorted(self._unchecked)
        self._manifest.read_again = sorted(self._writer.read_again & self._unchecked)
        self._manifest.save(self._writer.store, self._writer.source)


def _pieces(files: Files, names: list[str]) -> list[list[Path]]:
    pieces: list[list[Path]] = []
    size = 0
    for name in names:
        if not pieces or size > _PIECE_BYTES or len(pieces[-1]) == _PIECE_FILES:
            pieces.append([])
            size = 0
        pieces[-1].append(files[name].path)
        size += files[name].size
    return pieces
