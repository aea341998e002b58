"""Taking in runs from tables. They are used as they are, but one run may be spread over several files."""

import numpy as np
import pandas as pd

from tasks.nwp.ingest.writer import RunWriter
from tasks.nwp.request import Request, Site
from tasks.nwp.table import MOST_NEIGHBOURS
from tasks.store.seconds import as_seconds, as_times

_ROWS_IN_MEMORY = 2_000_000
_TIMES = ["run_time", "valid_time"]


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
