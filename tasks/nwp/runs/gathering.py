"""Gathering runs from their files: a table's are stored as they are, and a grid's once they are complete.

Samples stay on disk for incomplete runs and for the newest few, so that a file that comes late does not cause the
others to be decoded again.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from tasks.nwp.dataset import Columns, as_frame, columns_of_sites
from tasks.nwp.manifest import manifest_folder
from tasks.nwp.request import Site, WeatherRequest
from tasks.nwp.run_times import DAY_S
from tasks.nwp.runs.completeness import RADIATION, TEMPERATURE, Contents, Field, Lack, contents_of, lack_of
from tasks.nwp.runs.writer import RunWriter, with_windows
from tasks.nwp.sample_files import samples_as_table, samples_from_table
from tasks.nwp.samples import DISTANCE, concatenated, groups, seconds_of
from tasks.nwp.table import MOST_NEIGHBOURS
from tasks.store.files import DamagedFileError, read_table, write_table
from tasks.store.seconds import as_seconds, as_times

_SAMPLES_IN_MEMORY = 400_000
_PARTS_IN_MEMORY = 2000
_NEWEST_KEPT = 4
_COMPARED_FOR_S = 20 * DAY_S
_ROWS_IN_MEMORY = 2_000_000
_TIMES = ["run_time", "valid_time"]


class GriddedRuns:
    """Holds the samples of gridded runs until they are complete."""

    def __init__(self, request: WeatherRequest, writer: RunWriter) -> None:
        self._request, self._writer, self._manifest = request, writer, writer.manifest
        self._folder = manifest_folder(writer.store, writer.source) / "samples"
        self._held: dict[int, list[xr.Dataset]] = defaultdict(list)
        self._rows = self._parts = 0
        self._with_temperature = any(not site.needs_wind for site in request.sites)
        # Earlier runs may have had fields that only an asset needed which has since been removed.
        unneeded = [TEMPERATURE] * (not self._with_temperature) + [RADIATION] * (not request.wants_radiation)
        self._contents = [
            Contents(_fields(whole), _fields(empty), _fields(halved), members).without(*unneeded)
            for whole, empty, halved, members in self._manifest.contents
        ]

    def add(self, file: str, samples: xr.Dataset, only_runs: set[int] | None = None) -> None:
        by_run = dict(groups(seconds_of(samples)))
        self._writer.note_file(file, set(by_run))
        samples = samples.assign_coords(
            file=xr.Variable("field", np.full(samples.sizes["field"], file, object), fastpath=True)
        )
        for run, fields in by_run.items():
            if only_runs is None or run in only_runs:
                self._held[run].append(samples if len(by_run) == 1 else samples.isel(field=fields))
                self._rows, self._parts = self._rows + len(fields) * samples.sizes["site"], self._parts + 1

    @property
    def is_full(self) -> bool:
        return self._rows > _SAMPLES_IN_MEMORY or self._parts > _PARTS_IN_MEMORY

    def spill(self) -> None:
        for run in list(self._held):
            self._write(run, self._samples(run))
        self._rows = self._parts = 0

    def files_held(self, run: int) -> set[str]:
        kept = self._read(run, ["file"])
        return set(map(_file_of, self._held.get(run, ()))).union(
            () if kept is None else kept["file"].unique().to_pylist()
        )

    def store_complete(self, runs: list[int], waiting: Collection[int]) -> None:
        """Check runs, oldest first, and store the complete ones. The samples of the `waiting` runs stay on disk."""
        newest = set(sorted({*self._manifest.runs, *runs})[-_NEWEST_KEPT:])
        for batch in self._batches(runs):
            samples = concatenated(list(batch.values()))
            was_lacking = self._manifest.lacking.keys() & batch.keys()
            lacks, for_farms = self._check(samples)
            complete = [run for run, lack in lacks.items() if not lack]
            if self._request.wants_radiation:
                self._writer.note_completed(sorted(was_lacking.intersection(complete)))
            self._store(samples, complete, self._request.sites)
            self._store(samples, for_farms, [site for site in self._request.sites if site.needs_wind])
            for run, part in batch.items():
                if lacks[run] or run in newest:
                    self._write(run, part)
        kept = {*newest, *waiting, *self._manifest.lacking}
        for path in self._folder.glob("*.parquet"):
            if int(path.stem) not in kept:
                path.unlink()

    def _batches(self, runs: list[int]) -> Iterator[dict[int, xr.Dataset]]:
        batch, rows = {}, 0
        for run in sorted(runs):
            if run in self._held or self._read(run, ["file"]) is not None:
                batch[run] = self._samples(run)
                rows += batch[run].variables["covered"].size
            if rows > _SAMPLES_IN_MEMORY:
                yield batch
                batch, rows = {}, 0
        if batch:
            yield batch

    def _check(self, samples: xr.Dataset) -> tuple[dict[int, Lack], list[int]]:
        """Return what each run lacks, and the incomplete ones whose wind is whole. A solar plant holds up no farm."""
        manifest, lacks, for_farms = self._manifest, {}, []
        hindsight = set(seconds_of(samples)[samples["hindsight"].to_numpy()].tolist())
        for run, contents in contents_of(samples, self._with_temperature).items():
            if run in hindsight:
                lacks[run] = (
                    Lack() if contents.whole else Lack(empty=contents.empty, halved=contents.halved, everything=True)
                )
            else:
                times = sorted(time for time in manifest.runs if run - _COMPARED_FOR_S <= time < run)
                earlier = {time: (self._contents[manifest.runs[time]], time not in manifest.lacking) for time in times}
                limits = self._request.source.steps, self._writer.reach_s - DAY_S
                lacks[run] = lack_of(run, contents, earlier, *limits)
                if lacks[run] and self._request.wants_radiation:
                    winds = {time: (other.of_wind(), complete) for time, (other, complete) in earlier.items()}
                    for_farms += [] if lack_of(run, contents.of_wind(), winds, *limits) else [run]
            # A stored run stays as it is when its files are replaced by worse ones.
            if lacks[run] and run in manifest.runs and run not in manifest.lacking:
                continue
            if contents not in self._contents:
                self._contents.append(contents)
                manifest.contents.append(
                    [*map(sorted, (contents.whole, contents.empty, contents.halved)), contents.members]
                )
            manifest.runs[run] = self._contents.index(contents)
            manifest.lacking.pop(run, None)
            if lacks[run]:
                manifest.lacking[run] = str(lacks[run])
        return lacks, [run for run in for_farms if run in manifest.lacking]

    def _store(self, samples: xr.Dataset, runs: list[int], served: Sequence[Site]) -> None:
        if not (runs and served):
            return
        samples, sites = samples.isel(field=np.isin(seconds_of(samples), runs)), {site.name: site for site in served}
        for name, columns in columns_of_sites(samples, served).items():
            if self._writer.keep(sites[name], columns):
                self._manifest.unserved.pop(name, None)
            elif sites[name].needs_wind and samples["height_m"].any():
                self._manifest.unserved[name] = "has only missing values around it. Check its latitude and longitude."

    def _samples(self, run: int) -> xr.Dataset:
        """Return a run's fields in the order of their files' names, so that the same one wins whichever came first."""
        parts = self._held.pop(run, [])
        if (table := self._read(run)) is not None:
            kept = samples_from_table(table, self._request)
            parts.insert(0, kept.isel(field=~np.isin(kept["file"].to_numpy(), list(map(_file_of, parts)))))
        if len(parts) == 1:
            return parts[0]
        samples = concatenated(parts)
        return samples.isel(field=np.argsort(samples.variables["file"].values, kind="stable"))

    def _path(self, run: int) -> Path:
        return self._folder / f"{run}.parquet"

    def _read(self, run: int, columns: list[str] | None = None) -> pa.Table | None:
        try:
            return read_table(self._path(run), columns) if self._path(run).exists() else None
        except DamagedFileError:
            return None

    def _write(self, run: int, samples: xr.Dataset) -> None:
        write_table(self._path(run), samples_as_table(samples))


def _file_of(part: xr.Dataset) -> str:
    return str(part.variables["file"].values[0])


def _fields(stored: list[list[int]]) -> frozenset[Field]:
    return frozenset((height_m, lead) for height_m, lead in stored)


class TableRuns:
    """Holds the rows of tables, since one run may be spread over several files."""

    def __init__(self, request: WeatherRequest, writer: RunWriter) -> None:
        self._sites = {site.name: site for site in request.sites}
        self._writer, self._wants_radiation = writer, request.wants_radiation
        self._neighbours = set(writer.store.sites(writer.source)) - self._sites.keys()
        self._held: dict[str, xr.Dataset] = {}
        self._rows = 0
        self._written: dict[str, set[int]] = {}

    def add(self, file: str, rows: xr.Dataset, only_runs: set[int] | None = None) -> None:
        self._writer.note_file(file, set(np.unique(seconds_of(rows)).tolist()))
        self._held[file] = rows if only_runs is None else rows.isel(row=np.isin(seconds_of(rows), list(only_runs)))
        self._rows += self._held[file].sizes["row"]
        if self._rows > _ROWS_IN_MEMORY:
            self.flush()

    def flush(self) -> None:
        """Store the rows that are held. Of files that disagree, the nearest counts, then the last by name."""
        if not self._held:
            return
        rows = concatenated([self._held[file] for file in sorted(self._held)])
        self._held, self._rows = {}, 0
        columns = {str(name): each.values for name, each in rows.variables.items()}
        for name, at in groups(columns.pop("site")):
            if name not in self._sites and name not in self._neighbours:
                if len(self._neighbours) >= MOST_NEIGHBOURS:
                    continue
                self._neighbours.add(name)
            site = self._sites.get(name, Site(name, needs_wind=False, needs_radiation=self._wants_radiation))
            self._keep(site, {column: values[at] for column, values in columns.items()})

    def _keep(self, site: Site, columns: Columns) -> None:
        run, valid = (columns[name].view(np.int64) for name in _TIMES)
        runs, written = set(np.unique(run).tolist()), self._written.setdefault(site.name, set())
        is_in_order = ((np.diff(run) > 0) | ((np.diff(run) == 0) & (np.diff(valid) > 0))).all()
        if DISTANCE in columns or runs & written or not is_in_order:
            columns = self._settled(site, as_frame(columns), sorted(runs & written))
        self._writer.keep(site, columns)
        written |= runs

    def _settled(self, site: Site, rows: pd.DataFrame, begun: list[int]) -> Columns:
        """Return one row for each run and step, with those that this pass has stored of the `begun` runs."""
        if DISTANCE in rows:
            rows = rows.sort_values(DISTANCE, ascending=False, kind="stable").drop(columns=DISTANCE)
            rows = rows.sort_values(_TIMES, kind="stable")
        if begun:
            times = as_times(begun)
            stored = self._writer.store.weather(self._writer.source, site.name).read(times[0], times[-1])
            stored = stored.drop(columns=["known_at", "invalid_at"], errors="ignore")
            rows = pd.concat([with_windows(stored[stored["run_time"].isin(times)]), rows])
        if rows.duplicated(_TIMES).any():
            rows = rows.groupby(_TIMES, as_index=False).last()
        return {str(name): as_seconds(each) if name in _TIMES else each.to_numpy() for name, each in rows.items()}
