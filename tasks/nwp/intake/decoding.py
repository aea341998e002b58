"""Decoding the files that are new, and handing what they hold to the store."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import Path

from data_contracts.project import Project
from tasks.nwp.intake.grids import GriddedRuns
from tasks.nwp.intake.keeper import Keeper
from tasks.nwp.intake.ledger import FileRecord, Ledger, timing_of
from tasks.nwp.intake.tables import TableRuns
from tasks.nwp.reading import read_files
from tasks.nwp.request import Request, place_name
from tasks.nwp.samples import Reading
from tasks.spread import Spread
from tasks.store import Store

# Enough work to outweigh the cost of a task, and little enough to share out.
_PIECE_BYTES, _PIECE_FILES = 64 * 10**6, 64

# By the name in the ledger: a file's path and version.
Files = Mapping[str, tuple[Path, str]]


class Decoding:
    def __init__(
        self, project: Project, store: Store, source: str, request: Request, ledger: Ledger, arrived_at: datetime | None
    ) -> None:
        self._request, self._ledger = request, ledger
        self._keeper = Keeper(project, store, source, ledger, arrived_at)
        self._grids, self._tables = GriddedRuns(request, self._keeper), TableRuns(request, self._keeper)
        self._timing = timing_of(project, source)
        self._outside: dict[str, str] = {}
        self._inside: set[str] = set()
        self._saw_grid = False

    def take_in(self, files: Files, fresh: list[str], spread: Spread) -> None:
        ledger = self._ledger
        if ledger.timing not in ([], self._timing):
            self._keeper.restamp()
        steps = [int(step.total_seconds()) for step in self._request.source.steps]
        gridded = {*ledger.unjudged, *(ledger.lacking if steps != ledger.steps else ())}
        # Tables enter the ledger only once their rows are stored.
        tables: dict[str, FileRecord] = {}
        for name, reading in self._read(files, fresh, spread):
            record = self._record(files[name][1], reading)
            if reading.rows is not None:
                tables[name] = record
                self._tables.add(name, reading.rows)
            else:
                ledger.files[name] = record
            if reading.samples is not None:
                gridded.update(reading.runs)
                self._grids.add(name, reading.samples)
            if self._grids.is_full:
                self._grids.spill()
                self._save(gridded)
        self._add_rest_of_runs(files, gridded, tables, spread)
        self._tables.flush()
        self._note_unserved()
        self._grids.settle(sorted(gridded))
        ledger.files |= tables
        ledger.files = {name: record for name, record in ledger.files.items() if name in files}
        ledger.timing, ledger.steps = self._timing, steps
        self._save(())

    def _add_rest_of_runs(self, files: Files, gridded: set[int], tables: dict[str, FileRecord], spread: Spread) -> None:
        """Read again the unchanged files that hold other parts of the runs that have changed."""
        runs_by_site: dict[str, set[int]] = {}
        for record in tables.values():
            for site in record.sites:
                runs_by_site.setdefault(site, set()).update(record.runs)
        held = {run: self._grids.files_held(run) for run in gridded}
        wanted: dict[str, set[int]] = {}
        for name, record in self._ledger.files.items():
            if name in files and name not in tables:
                runs = {run for run in record.runs if run in held and name not in held[run] and not record.sites}
                for site in runs_by_site.keys() & record.sites:
                    runs |= runs_by_site[site].intersection(record.runs)
                wanted |= {name: runs} if runs else {}
        for name, reading in self._read(files, sorted(wanted), spread):
            if reading.rows is not None:
                shared = [site for site in reading.rows["site"].unique() if site in runs_by_site]
                rows = reading.rows[reading.rows["site"].isin(shared)]
                self._tables.add(name, rows, wanted[name])
            if reading.samples is not None:
                self._grids.add(name, reading.samples, wanted[name])
            if self._grids.is_full:
                self._grids.spill()

    def _read(self, files: Files, names: list[str], spread: Spread) -> Iterator[tuple[str, Reading]]:
        pieces: list[list[Path]] = []
        size = 0
        for name in names:
            if not pieces or size > _PIECE_BYTES or len(pieces[-1]) == _PIECE_FILES:
                pieces, size = [*pieces, []], 0
            pieces[-1].append(files[name][0])
            size += int(files[name][1].split()[0])
        results = spread(read_files, [(self._request, paths) for paths in pieces]) if pieces else ()
        return zip(names, (reading for readings in results for reading in readings), strict=True)

    def _record(self, version: str, reading: Reading) -> FileRecord:
        if reading.domain:
            self._saw_grid = True
            self._outside |= dict.fromkeys(reading.outside, reading.domain)
            self._inside |= set(map(place_name, self._request.positions)).difference(reading.outside)
        notes = reading.notes
        if reading.unusable:
            notes = [*notes, f"it has no wind that can be used, only {', '.join(reading.unusable[:4])}."]
        sites = [] if reading.rows is None else sorted(reading.rows["site"].unique())
        runs = [] if reading.rows is None and reading.samples is None else reading.runs
        return FileRecord(version + " again" * reading.passing, runs, sites, reading.fault, notes)

    def _note_unserved(self) -> None:
        for site in self._request.sites:
            place = place_name(site.position) if site.position else None
            if place in self._inside:
                self._ledger.unserved.pop(site.name, None)
            elif place in self._outside:
                cause = f"({place}) is outside the domain: {self._outside[place]}. Check its latitude and longitude."
                self._ledger.unserved[site.name] = cause
            elif place is None and self._saw_grid:
                self._ledger.unserved[site.name] = "has no position on the grid. Give it latitude and longitude."

    def _save(self, unjudged: Iterable[int]) -> None:
        self._ledger.unjudged = sorted(unjudged)
        self._ledger.save(self._keeper.store, self._keeper.source)
