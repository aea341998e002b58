"""Writing runs to the store, each stamped with the time from which it may be used."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from data_contracts.project import Project
from tasks.nwp.intake.ledger import Ledger, timing_of
from tasks.nwp.request import Site
from tasks.nwp.samples import DAY_S
from tasks.seconds import as_seconds, as_times
from tasks.store import Store
from tasks.store.series import Series

# A run that turns up later than this after it was due is history being copied in, not a late delivery.
_LIVE_WITHIN_S = DAY_S


class Keeper:
    def __init__(self, project: Project, store: Store, source: str, ledger: Ledger, arrived_at: datetime | None):
        self.store, self.source, self.ledger = store, source, ledger
        self.delay_s, self.reach_s = timing_of(project, source)
        self._now = None if arrived_at is None else int(arrived_at.timestamp())
        self._was_watching = ledger.newest_run is not None
        self._stored = {run for record in ledger.files.values() if record.sites for run in record.runs}
        self._stored |= ledger.runs.keys() - ledger.lacking.keys()

    def keep(self, site: Site, rows: pd.DataFrame) -> bool:
        """Store whole runs, without their steps that have nothing for this site. False if that leaves none."""
        if not site.needs_wind:
            rows = rows.drop(columns=rows.filter(regex=r"^(point|member)\d").columns)
        essential = rows.filter(regex=r"^speed_" if site.needs_wind else r"^(speed_|temperature_k)")
        rows = rows[essential.notna().any(axis="columns")].dropna(axis="columns", how="all")
        if rows.empty:
            return False
        runs = np.unique(as_seconds(rows["run_time"])).tolist()
        self._note_arrivals(runs)
        self._write(self.store.weather(self.source, site.name), rows)
        self.ledger.newest_run = max(runs[-1], self.ledger.newest_run or runs[-1])
        return True

    def restamp(self) -> None:
        """Apply a new delay or horizon to what is stored. The files that it came from may be gone."""
        for site in self.store.sites(self.source):
            series = self.store.weather(self.source, site)
            for path in series.files():
                month = pd.Timestamp(path.stem, tz=UTC)
                rows = series.read(month, month + pd.DateOffset(months=1, seconds=-1)).drop(columns="known_at")
                self._write(series, rows.dropna(axis="columns", how="all"))

    def _write(self, series: Series, rows: pd.DataFrame) -> None:
        if "reanalysis" in rows:
            marked = rows["reanalysis"] == 1
            rows = pd.concat([rows[~marked], self._as_daily_runs(series, rows[marked])], ignore_index=True)
        series.write(self._stamped(rows))

    def _note_arrivals(self, runs: list[int]) -> None:
        for run in set(runs) - self._stored:
            due = run + self.delay_s
            if self._now is not None and (self._now < due or (self._was_watching and self._now < due + _LIVE_WITHIN_S)):
                self.ledger.arrivals.setdefault(run, max(self._now, run))

    def _stamped(self, rows: pd.DataFrame) -> pd.DataFrame:
        runs, run = np.unique(as_seconds(rows["run_time"]), return_inverse=True)
        known = np.array([self.ledger.arrivals.get(time, time + self.delay_s) for time in runs.tolist()])
        return rows.assign(known_at=as_times(known[run]))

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
