"""Gathering gridded runs from their files, and storing those that are complete.

Samples stay on disk for incomplete runs and for the newest few, so that a file that comes late does not cause the
others to be decoded again.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.nwp.manifest import manifest_folder
from tasks.nwp.request import Request, Site
from tasks.nwp.runs.completeness import Contents, Field, Lack, contents_of, lack_of
from tasks.nwp.runs.writer import RunWriter
from tasks.nwp.samples import DAY_S
from tasks.nwp.table import MOST_NEIGHBOURS
from tasks.store.files import DamagedFileError, as_table, read_table, write_table
from tasks.store.seconds import as_seconds, as_times

_SAMPLES_IN_MEMORY = 400_000
_PARTS_IN_MEMORY = 2000
_NEWEST_KEPT = 4
_COMPARED_FOR_S = 20 * DAY_S
_ROWS_IN_MEMORY = 2_000_000
_TIMES = ["run_time", "valid_time"]


class GriddedRuns:
    def __init__(self, request: Request, writer: RunWriter) -> None:
        self._request, self._writer, self._manifest = request, writer, writer.manifest
        self._folder = manifest_folder(writer.store, writer.source) / "samples"
        self._held: dict[int, list[pd.DataFrame]] = defaultdict(list)
        self._rows = self._parts = 0
        self._contents = [
            Contents(_fields(whole), _fields(empty), _fields(halved), members)
            for whole, empty, halved, members in self._manifest.contents
        ]

    def add(self, file: str, samples: pd.DataFrame, only_runs: set[int] | None = None) -> None:
        self._writer.note_file(file, set(samples["run"].unique().tolist()))
        for run, part in samples.assign(file=file).groupby("run"):
            if only_runs is None or run in only_runs:
                self._held[int(run)].append(part)
                self._rows, self._parts = self._rows + len(part), self._parts + 1

    @property
    def is_full(self) -> bool:
        return self._rows > _SAMPLES_IN_MEMORY or self._parts > _PARTS_IN_MEMORY

    def spill(self) -> None:
        for run in list(self._held):
            self._write(run, self._samples(run))
        self._rows = self._parts = 0

    def files_held(self, run: int) -> set[str]:
        held = {part["file"].iloc[0] for part in self._held.get(run, ())}
        return held | (set() if (kept := self._read(run, ["file"])) is None else set(kept["file"].unique()))

    def settle(self, runs: list[int]) -> None:
        """Judge runs, oldest first, and store the complete ones."""
        newest = set(sorted({*self._manifest.runs, *runs})[-_NEWEST_KEPT:])
        for batch in self._batches(runs):
            samples = pd.concat(batch.values(), ignore_index=True)
            lacks = self._judge(samples)
            self._store(samples[samples["run"].isin([run for run, lack in lacks.items() if not lack])])
            for run, part in batch.items():
                if lacks[run] or run in newest:
                    self._write(run, part)
        for path in self._folder.glob("*.parquet"):
            if int(path.stem) not in newest and int(path.stem) not in self._manifest.lacking:
                path.unlink()

    def _batches(self, runs: list[int]) -> Iterator[dict[int, pd.DataFrame]]:
        batch, rows = {}, 0
        for run in sorted(runs):
            if run in self._held or self._read(run, ["file"]) is not None:
                batch[run] = self._samples(run)
                rows += len(batch[run])
            if rows > _SAMPLES_IN_MEMORY:
                yield batch
                batch, rows = {}, 0
        if batch:
            yield batch

    def _judge(self, samples: pd.DataFrame) -> dict[int, Lack]:
        manifest, lacks = self._manifest, {}
        hindsight = set(samples["run"][samples["hindsight"]].unique().tolist())
        with_temperature = any(not site.needs_wind for site in self._request.sites)
        for run, contents in contents_of(samples, with_temperature).items():
            if run in hindsight:
                lacks[run] = (
                    Lack() if contents.whole else Lack(empty=contents.empty, halved=contents.halved, everything=True)
                )
            else:
                times = sorted(time for time in manifest.runs if run - _COMPARED_FOR_S <= time < run)
                earlier = {time: (self._contents[manifest.runs[time]], time not in manifest.lacking) for time in times}
                lacks[run] = lack_of(run, contents, earlier, self._request.source.steps, self._writer.reach_s - DAY_S)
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
        return lacks

    def _store(self, samples: pd.DataFrame) -> None:
        from tasks.nwp.dataset import rows_of_sites

        sites = {site.name: site for site in self._request.sites}
        for name, rows in rows_of_sites(samples, self._request.sites).items() if len(samples) else ():
            if self._writer.keep(sites[name], rows):
                self._manifest.unserved.pop(name, None)
            elif sites[name].needs_wind and samples["height_m"].any():
                self._manifest.unserved[name] = "has only missing values around it. Check its latitude and longitude."

    def _samples(self, run: int) -> pd.DataFrame:
        """In the order of their files' names, so that the same one wins whichever came first."""
        parts = self._held.pop(run, [])
        if (kept := self._read(run)) is not None:
            parts.insert(0, kept[~kept["file"].isin([part["file"].iloc[0] for part in parts])])
        return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True).sort_values("file", kind="stable")

    def _path(self, run: int) -> Path:
        return self._folder / f"{run}.parquet"

    def _read(self, run: int, columns: list[str] | None = None) -> pd.DataFrame | None:
        try:
            return read_table(self._path(run), columns).to_pandas() if self._path(run).exists() else None
        except DamagedFileError:
            return None

    def _write(self, run: int, samples: pd.DataFrame) -> None:
        write_table(self._path(run), as_table(samples))


def _fields(stored: list[list[int]]) -> frozenset[Field]:
    return frozenset((height_m, lead) for height_m, lead in stored)


class TableRuns:
    def __init__(self, request: Request, writer: RunWriter) -> None:
        self._sites = {site.name: site for site in request.sites}
        self._writer = writer
        self._neighbours = set(writer.store.sites(writer.source)) - self._sites.keys()
        self._held: dict[str, pd.DataFrame] = {}
        self._rows = 0
        self._written: dict[str, set[int]] = {}

    def add(self, file: str, rows: pd.DataFrame, only_runs: set[int] | None = None) -> None:
        self._writer.note_file(file, set(np.unique(as_seconds(rows["run_time"])).tolist()))
        self._held[file] = rows if only_runs is None else rows[np.isin(as_seconds(rows["run_time"]), list(only_runs))]
        self._rows += len(self._held[file])
        if self._rows > _ROWS_IN_MEMORY:
            self.flush()

    def flush(self) -> None:
        """Where files disagree, the one whose name sorts last counts."""
        if not self._held:
            return
        rows = pd.concat([self._held[file] for file in sorted(self._held)], ignore_index=True)
        self._held, self._rows = {}, 0
        for name, part in rows.groupby("site"):
            if name not in self._sites and name not in self._neighbours:
                if len(self._neighbours) >= MOST_NEIGHBOURS:
                    continue
                self._neighbours.add(name)
            self._keep(self._sites.get(name, Site(name, needs_wind=False)), part.drop(columns="site"))

    def _keep(self, site: Site, rows: pd.DataFrame) -> None:
        runs, written = (
            set(np.unique(as_seconds(rows["run_time"])).tolist()),
            self._written.setdefault(site.name, set()),
        )
        if begun := sorted(runs & written):
            times = as_times(begun)
            stored = self._writer.store.weather(self._writer.source, site.name).read(times[0], times[-1])
            rows = pd.concat([stored[stored["run_time"].isin(times)].drop(columns="known_at"), rows])
        if rows.duplicated(_TIMES).any():
            rows = rows.groupby(_TIMES, as_index=False).last()
        self._writer.keep(site, rows)
        written |= runs
