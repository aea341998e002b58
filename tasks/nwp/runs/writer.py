"""Writing runs to the store, each stamped with the time from which it may be used."""

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from data_contracts.arrays import Integers, Mask
from data_contracts.project import Project
from tasks.nwp.dataset import Columns, as_frame
from tasks.nwp.locations import is_zarr
from tasks.nwp.manifest import WeatherManifest, timing_of
from tasks.nwp.radiation import CLOUDS, FLUXES, SKY_COLUMNS
from tasks.nwp.request import Site, WeatherRequest, project_sites
from tasks.nwp.run_times import DAY_S
from tasks.nwp.runs.edits import follow_edit, is_unchanged
from tasks.nwp.runs.fluxes import as_interval_means, stored_windows, with_gaps_closed, without_implausible
from tasks.store import Store
from tasks.store.paths import located
from tasks.store.seconds import as_seconds, as_times, table_of
from tasks.store.series import Series

# A run that turns up later than this after it was due is history being copied in, not a late delivery.
_LIVE_WITHIN_S = DAY_S
_TIMES = ("run_time", "valid_time")
_SUNLIGHT = (FLUXES["ghi"], FLUXES["direct"], CLOUDS["cloud"])


def with_windows(stored: pd.DataFrame) -> pd.DataFrame:
    """Return stored runs in the form in which readers hand theirs on."""
    if not len(stored) or not (fluxes := [name for name in FLUXES.values() if name in stored]):
        return stored
    times = {name: as_seconds(stored[name]) for name in _TIMES}
    return stored.assign(**stored_windows(times | {name: stored[name].to_numpy() for name in fluxes}))


def _values(column: pd.Series) -> Any:
    # Through numpy, `invalid_at` would lose its time zone.
    return column.array if isinstance(column.dtype, pd.DatetimeTZDtype) else column.to_numpy()


class RunWriter:
    def __init__(
        self, project: Project, store: Store, source: str, manifest: WeatherManifest, arrived_at: datetime | None
    ):
        self.store, self.source, self.manifest = store, source, manifest
        self.delay_s, self.reach_s = timing_of(project, source)
        self._now = None if arrived_at is None else int(arrived_at.timestamp())
        self._was_watching = manifest.newest_run is not None
        request = WeatherRequest(project_sites(project), project.nwp[source])
        is_downloaded = request.source.feed or is_zarr(project.folder, request.source.path)
        self.folder = store.root if is_downloaded else project.folder
        self._windless = {store.weather(source, site.name).folder for site in request.sites if not site.needs_wind}
        follow_edit(store, source, request, manifest, self.folder, self._write)
        # The files that were read with other settings or may have been misread, and the runs found in the others.
        self._outdated = {
            name: each
            for name, each in manifest.files.items()
            if each.read_with != request.fingerprint or manifest.may_be_misread(name)
        }
        self._found = {run for name, each in manifest.files.items() if name not in self._outdated for run in each.runs}
        self.read_again = set(manifest.read_again)
        self._stored = {run for record in manifest.files.values() if record.sites for run in record.runs}
        self._stored |= manifest.runs.keys() - manifest.lacking.keys()

    def note_file(self, name: str, runs: set[int]) -> None:
        """Note which runs a file holds, and take out those that only earlier settings saw in it."""
        self._found |= runs
        if not runs or (before := self._outdated.pop(name, None)) is None:
            return
        self.read_again |= runs
        moved = set(before.runs) - self._found
        if not is_unchanged(located(name, self.folder), before):
            # The others may have been rotated out of the file.
            first, last = min(runs), max(runs)
            moved = {run for run in moved if first < run < last}
        elif moved and len(before.runs) == len(runs):
            arrivals = self.manifest.arrivals
            arrivals |= {
                new: max(arrivals[old], new)
                for old, new in zip(sorted(before.runs), sorted(runs), strict=True)
                if old in arrivals and new not in arrivals
            }
            self._stored |= runs
        for site in self.store.sites(self.source) if moved else ():
            self.store.weather(self.source, site).drop(moved)
        for run in moved:
            self.manifest.arrivals.pop(run, None)
            self.manifest.runs.pop(run, None)
            self.manifest.lacking.pop(run, None)
        if self.manifest.newest_run in moved:
            self.manifest.newest_run = max(self._found)

    def keep(self, site: Site, columns: Columns) -> bool:
        """Store whole runs, without their steps that have nothing for this site. False if that leaves none."""
        times = {name: columns[name].view(np.int64) for name in _TIMES}
        left_out: tuple[str, ...] = _TIMES if site.needs_wind else (*_TIMES, "point", "member")
        left_out += () if site.needs_radiation else tuple(SKY_COLUMNS.values())
        present = {name: ~np.isnan(values) for name, values in columns.items() if not name.startswith(left_out)}
        essential = ("speed_",) if site.needs_wind else ("speed_", "temperature_k", *_SUNLIGHT)
        steps = np.any([has for name, has in present.items() if name.startswith(essential)], axis=0)
        if not steps.any():
            return False
        # A flux at a step that is left out still counts in the next step's mean.
        is_used = {name: (has if name in SKY_COLUMNS.values() else has[steps]).any() for name, has in present.items()}
        columns = times | {name: columns[name] for name in present if is_used[name]}
        runs = np.unique(columns["run_time"][steps]).tolist()
        self._note_arrivals(runs)
        series = self.store.weather(self.source, site.name)
        if is_read_again := bool(self.read_again.intersection(runs)):
            columns, steps = self._with_stored_steps(series, columns, steps)
        if site.needs_radiation or columns.keys() & FLUXES.values():
            columns = self._with_interval_means(site, columns, steps)
        elif not steps.all():
            columns = {name: values[steps] for name, values in columns.items()}
        if is_read_again or "reanalysis" in columns:
            self._write(series, as_frame(columns))
        else:
            known_s = self._known_s(series, columns["run_time"])
            series.write(table_of(columns | {"known_at": known_s}, (*_TIMES, "known_at")))
        self.manifest.newest_run = max(runs[-1], self.manifest.newest_run or runs[-1])
        return True

    def note_completed(self, runs: list[int]) -> None:
        """Note that these runs have only now become whole, though the farms may have had their wind before."""
        if self._now is not None:
            self.manifest.completions |= {run: self._now for run in runs if run in self.manifest.arrivals}

    def restamp(self) -> None:
        """Apply a new delay or horizon to what is stored. The files that it came from may be gone."""
        for site in self.store.sites(self.source):
            series = self.store.weather(self.source, site)
            for rows in series.months():
                self._write(series, rows)

    def _with_interval_means(self, site: Site, columns: Columns, steps: Mask) -> Columns:
        columns, wrong = without_implausible(as_interval_means(columns, steps, site.position))
        columns = {name: values for name, values in columns.items() if not pd.isna(values).all()}
        dark = set(self.manifest.without_radiation) - {site.name}
        self.manifest.without_radiation = sorted(dark if FLUXES["ghi"] in columns else {*dark, site.name})
        self.manifest.implausible[site.name] = wrong
        return columns if site.needs_wind else with_gaps_closed(columns)

    def _write(self, series: Series, rows: pd.DataFrame) -> None:
        if "reanalysis" in rows:
            marked = rows["reanalysis"] == 1
            rows = pd.concat([rows[~marked], self._as_daily_runs(series, rows[marked])], ignore_index=True)
        series.write(rows.assign(known_at=as_times(self._known_s(series, as_seconds(rows["run_time"])))))

    def _with_stored_steps(self, series: Series, columns: Columns, steps: Mask) -> tuple[Columns, Mask]:
        """Complete the runs that are read again from only some of their files, because the others are gone."""
        rows = as_frame({name: columns[name][steps] for name in _TIMES})
        stored = series.read(rows["run_time"].min(), rows["run_time"].max()).drop(columns="known_at")
        stored = with_windows(stored[stored["run_time"].isin(rows["run_time"])])
        old, new = (pd.MultiIndex.from_arrays([as_seconds(part[name]) for name in _TIMES]) for part in (stored, rows))
        moved = rows["run_time"][~new.isin(old)]
        rest = stored[~old.isin(new) & ~stored["run_time"].isin(moved)]
        if not len(rest):
            return columns, steps
        parts = [rest.dropna(axis="columns", how="all").assign(kept=True), as_frame(columns).assign(kept=steps)]
        rows = pd.concat(parts, ignore_index=True).sort_values(list(_TIMES), kind="stable")
        steps = rows.pop("kept").to_numpy(bool)
        return {str(name): as_seconds(each) if name in _TIMES else _values(each) for name, each in rows.items()}, steps

    def _note_arrivals(self, runs: list[int]) -> None:
        if (now := self._now) is None:
            return
        grace_s = _LIVE_WITHIN_S if self._was_watching else 0
        new = {run for run in runs if now < run + self.delay_s + grace_s} - self._stored - self.manifest.arrivals.keys()
        if new:
            # The manifest forgets a file that is gone, or that `path` missed for a while. The store does not.
            span = as_times([min(new), max(new)])
            for site in self.store.sites(self.source):
                self._stored |= self.store.weather(self.source, site).times(*span)
            self.manifest.arrivals |= {run: max(now, run) for run in new - self._stored}

    def _known_s(self, series: Series, run_s: Integers) -> Integers:
        runs, run = np.unique(run_s, return_inverse=True)
        arrivals, later = self.manifest.arrivals, self.manifest.completions if series.folder in self._windless else {}
        known = [later.get(time) or arrivals.get(time, time + self.delay_s) for time in runs.tolist()]
        return np.array(known, np.int64)[run]

    def _as_daily_runs(self, series: Series, rows: pd.DataFrame) -> pd.DataFrame:
        """A reanalysis has no runs. Each day gets one that reaches as far ahead as its issues look."""
        days = as_seconds(rows["valid_time"]) // DAY_S * DAY_S
        first, last = int(days.min()) - self.reach_s, int(days.max())
        stored = series.read(*as_times([first, last + self.reach_s])).drop(columns="known_at")
        if "reanalysis" in stored:
            rows = pd.concat([stored[stored["reanalysis"] == 1], rows])
        rows = rows.drop_duplicates("valid_time", keep="last").sort_values("valid_time")
        valid = as_seconds(rows["valid_time"])
        runs = np.unique(valid // DAY_S * DAY_S)
        runs = runs[runs <= last]
        starts, ends = valid.searchsorted(runs), valid.searchsorted(runs + self.reach_s, "right")
        taken = np.concatenate([np.arange(start, end) for start, end in zip(starts, ends, strict=True)])
        return rows.iloc[taken].assign(run_time=as_times(runs.repeat(ends - starts)))
