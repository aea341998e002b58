"""What the replay has worked out for an asset: results by month, checkpoints and fits.

All of it follows from the inputs, so a file that is missing or damaged is simply made again. What a live issue needs
of all stages, their last results and latest states, is together in `recent.parquet`, so that it opens few files.
"""

import json
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from threading import Lock
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from cachetools import LRUCache

from data_contracts.arrays import Mask, Times
from data_contracts.tables import quantile_column
from models.replay.cache import Snapshot, StateKind
from models.replay.clock import WEEK, month_of
from models.replay.results import LEVELS, Forecast, MonthlyResults, lacking, merged, rows_of
from tasks.store.columns import Version, file_version
from tasks.store.files import DamagedFileError, path_part, read_json, read_table, remove_tree, write_json, write_table
from tasks.store.snapshots import SnapshotFile

_QUANTILES = [quantile_column(level) for level in LEVELS]
_STAMP = "%Y-%m-%dT%H%MZ"
# These files are read at every issue and can be made again, so speed comes first.
_PLAIN: dict[str, Any] = {"durable": False, "compression": "lz4", "use_dictionary": False, "write_statistics": False}
# Issues that do not train are kept only to hand them from one task of a flow to the next.
EXTRA_FOLDER = ".extra"
# A stage's recent results: enough training issues for all whose answers are still coming.
_RECENT_ISSUES = 20
# They go into the month's file once at least so many are not in it, and at most twice as many.
_UNFILED_ISSUES = 12
# Larger states are in a file of their own, which only the intervals read.
_SMALL_STATE_BYTES = 100_000
# One task of a flow reads what the last one read or wrote.
_RESULTS = LRUCache[Version, MonthlyResults](
    100 * 10**6, lambda results: sum(array.nbytes for array in results.forecast if array is not None)
)
_RESULTS_LOCK = Lock()


class AssetState:
    """Each stage has a folder, named for the stage and for the `key` of all that its numbers depend on.

    It remembers the recent file, so it serves one job. What is kept is stored in full only after `flush`.
    """

    def __init__(self, folder: Path, key: Callable[[str], str], cadence_s: int) -> None:
        self.folder, self.key, self._cadence_s = folder, key, cadence_s
        self._recent, self._large = (SnapshotFile(folder / f"{name}.parquet") for name in ("recent", "large"))

    def results(self, stage: str, month: int, wanted: Times | None = None) -> MonthlyResults | None:
        """Return a month's results, or at least those of some issues."""
        found, is_enough = [], False
        if recent := self._recent_results(f"results/{self._stage_folder(stage)}"):
            results, last = recent[0], recent[0].issues[-1]
            if wanted is not None:
                # What comes just after the recent results has not been worked out yet.
                absent = lacking(results, wanted)
                is_enough = not len(absent) or (last < absent[0] and absent[-1] <= last + WEEK)
            found += [rows_of(results, within)] if (within := month_of(results.issues) == month).any() else []
        if not is_enough:
            filed = (_read_results(self._results_path(stage, month, extra)) for extra in (False, True))
            found += [piece for piece in filed if piece is not None]
        return merged(found) if len(found) > 1 else next(iter(found), None)

    def keep_results(self, stage: str, month: int, new: MonthlyResults) -> None:
        """Add to the results of a month."""
        name, results, unfiled = f"results/{self._stage_folder(stage)}", new, np.ones(len(new.issues), bool)
        if recent := self._recent_results(name):
            results = merged([recent[0], new])
            unfiled = np.isin(results.issues, np.append(recent[0].issues[recent[1]], new.issues))
        # The limit differs by asset and stage, so that no one issue writes all of a fleet's files.
        if (
            unfiled.sum()
            >= _UNFILED_ISSUES + zlib.crc32(f"{self.folder.parent.name}{stage}".encode()) % _UNFILED_ISSUES
        ):
            self._file(stage, rows_of(results, unfiled))
            unfiled[:] = False
        kept = unfiled.copy()
        kept[np.flatnonzero(results.issues % self._cadence_s == 0)[-_RECENT_ISSUES:]] = True
        self._keep_recent(name, rows_of(results, kept), unfiled[kept])

    def latest_state(self, stage: str, after: int, until: int) -> tuple[int, Snapshot] | None:
        name = f"latest/{self._stage_folder(stage)}"
        if (time := self._recent.time(name)) is None or not after < time <= until:
            return None
        state = self._recent.get(name)
        if state and state.outline is None:
            state = self._large.get(name) if self._large.time(name) == time else None
        return state and (time, state)

    def state(self, stage: str, kind: StateKind, time: int) -> Snapshot | None:
        if (table := _read(self._state_path(stage, kind, time))) is None:
            return None
        arrays = [column.chunk(0).values.to_numpy(zero_copy_only=False) for column in table.columns[1:]]
        return Snapshot(json.loads(table["outline"][0].as_py()), arrays)

    def has_state(self, stage: str, kind: StateKind, time: int) -> bool:
        return self._state_path(stage, kind, time).exists()

    def fitted_stages(self) -> list[str]:
        return sorted({unquote(path.parent.name.rpartition(".")[0]) for path in self.folder.glob("*/fit_*.parquet")})

    def keep_state(self, stage: str, kind: StateKind, time: int, state: Snapshot) -> None:
        if kind == "latest":
            self._keep_latest(f"latest/{self._stage_folder(stage)}", time, state)
            return
        columns = {"outline": pa.array([json.dumps(state.outline)])}
        for index, array in enumerate(state.arrays):
            columns[f"array{index}"] = pa.ListArray.from_arrays([0, len(array)], pa.array(array))
        write_table(self._state_path(stage, kind, time), pa.table(columns), **_PLAIN)

    def flush(self) -> None:
        self._large.flush()
        self._recent.flush()

    def outdate(self, since: int) -> None:
        """Note that an input has changed from a time on. `settle` acts on it, in whichever worker comes first."""
        if self.folder.exists() and since < self._outdated_since():
            write_json(self.folder / "outdated.json", since)

    def is_outdated(self) -> bool:
        return self._outdated_since() < np.inf

    def settle(self) -> None:
        if (since := self._outdated_since()) == np.inf:
            return
        month, stamp = _month_name(int(month_of(int(since)))), _stamp(int(since))
        for path in self.folder.glob("*/*.parquet"):
            kind, _, time = path.stem.partition("_")
            if (time > month) if kind == "results" else (time >= stamp):
                path.unlink(missing_ok=True)
            elif time == month and (results := _read_results(path)) is not None and results.issues[-1] >= since:
                if results.issues[0] < since:
                    _write_results(path, rows_of(results, results.issues < since))
                else:
                    path.unlink(missing_ok=True)
        for file in (self._recent, self._large):
            for name in (name for name, time in file.times().items() if time >= since):
                if name.startswith("results/") and (recent := self._recent_results(name)):
                    earlier = recent[0].issues < since
                    self._keep_recent(name, rows_of(recent[0], earlier), recent[1][earlier])
                else:
                    file.remove(name)
        self.flush()
        (self.folder / "outdated.json").unlink(missing_ok=True)

    def keep_only(self, stages: Iterable[str]) -> None:
        """Remove the state of other stages, versions and settings."""
        wanted = set(map(self._stage_folder, stages))
        for folder in self.folder.glob("*/"):
            if folder.name not in wanted:
                remove_tree(folder, ignore_errors=True)
        for name in (name for name in self._recent.times() if name.partition("/")[2] not in wanted):
            self._recent.remove(name)
            self._large.remove(name)
        self.flush()

    def prune(self, before: int) -> int:
        """Remove fits and checkpoints from before a time, but never a stage's newest two."""
        groups = (sorted(stage.glob(f"{kind}_*")) for stage in self.folder.glob("*/") for kind in ("fit", "checkpoint"))
        old = [path for paths in groups for path in paths[:-2] if path.stem.partition("_")[2] < _stamp(before)]
        for path in old:
            path.unlink(missing_ok=True)
        return len(old)

    def prune_results(self, stage: str, before: int) -> int:
        """Remove a stage's results of the months that ended before a time, and count those."""
        first_kept = self._results_path(stage, int(month_of(before)), extra=False)
        old = [path for path in first_kept.parent.glob("results_*.parquet") if path.name < first_kept.name]
        for path in old:
            path.unlink(missing_ok=True)
        return len(old)

    def _outdated_since(self) -> float:
        try:
            return float(read_json(self.folder / "outdated.json", np.inf))
        except DamagedFileError:
            return 0

    def _recent_results(self, name: str) -> tuple[MonthlyResults, Mask] | None:
        """Return a stage's recent results, and which of them are in no month's file yet."""
        if (found := self._recent.get(name)) is None:
            return None
        issues, mean, quantiles, unfiled = found.arrays
        by_level = quantiles.reshape(len(issues), -1, len(LEVELS)) if len(quantiles) else None
        return MonthlyResults(issues, Forecast(mean.reshape(len(issues), -1), by_level)), unfiled

    def _keep_recent(self, name: str, results: MonthlyResults, unfiled: Mask) -> None:
        if not len(results.issues):
            self._recent.remove(name)
            return
        mean, quantiles = results.forecast
        arrays = [results.issues, mean, np.empty(0) if quantiles is None else quantiles, unfiled]
        self._recent.put(name, int(results.issues[-1]), Snapshot(None, arrays))

    def _keep_latest(self, name: str, time: int, state: Snapshot) -> None:
        # A backfill of earlier times must not displace the state of the live issues.
        if (self._recent.time(name) or time) > time:
            return
        if sum(array.nbytes for array in state.arrays) > _SMALL_STATE_BYTES:
            self._large.put(name, time, state)
            state = Snapshot(None, [])
        self._recent.put(name, time, state)

    def _file(self, stage: str, results: MonthlyResults) -> None:
        months, extras = month_of(results.issues), results.issues % self._cadence_s != 0
        for month, extra in set(zip(months.tolist(), extras.tolist(), strict=True)):
            path, new = self._results_path(stage, month, extra), rows_of(results, (months == month) & (extras == extra))
            _write_results(path, new if (old := _read_results(path)) is None else merged([old, new]))

    def _stage_folder(self, stage: str) -> str:
        return f"{path_part(stage)}.{self.key(stage)}"

    def _results_path(self, stage: str, month: int, extra: bool) -> Path:
        name = f"results_{_month_name(month)}.parquet"
        folder = self.folder.parent.parent / EXTRA_FOLDER / self.folder.parent.name if extra else self.folder
        return folder / self._stage_folder(stage) / name

    def _state_path(self, stage: str, kind: StateKind, time: int) -> Path:
        return self.folder.joinpath(self._stage_folder(stage), f"{kind}_{_stamp(time)}.parquet")


def _stamp(time: int) -> str:
    return datetime.fromtimestamp(time, UTC).strftime(_STAMP)


def _month_name(month: int) -> str:
    return str(np.datetime64(month, "M"))


def _read(path: Path) -> pa.Table | None:
    try:
        return read_table(path)
    except (FileNotFoundError, DamagedFileError):
        return None


def _read_results(path: Path) -> MonthlyResults | None:
    try:
        version = file_version(path)
    except FileNotFoundError:
        return None
    with _RESULTS_LOCK:
        if (known := _RESULTS.get(version)) is not None:
            return known
    if (table := _read(path)) is None:
        return None
    times = table["issue_time"].to_numpy()
    leads = int(times.searchsorted(times[0], "right"))
    quantiles = None
    if _QUANTILES[0] in table.column_names:
        quantiles = np.array([table[name].to_numpy() for name in _QUANTILES]).T.copy().reshape(-1, leads, len(LEVELS))
    issues = times[::leads].astype("datetime64[s]").astype(np.int64)
    results = MonthlyResults(issues, Forecast(table["mean"].to_numpy().reshape(-1, leads), quantiles))
    _remember(version, results)
    return results


def _remember(version: Version, results: MonthlyResults) -> None:
    # The cache refuses what is larger than itself.
    with _RESULTS_LOCK, suppress(ValueError):
        _RESULTS[version] = results


def _write_results(path: Path, results: MonthlyResults) -> None:
    mean, quantiles = results.forecast
    columns = {"issue_time": pa.array(np.repeat(results.issues, mean.shape[1]), pa.timestamp("s", "UTC"))}
    columns["mean"] = mean.ravel()
    if quantiles is not None:
        columns |= {name: quantiles[..., level].ravel() for level, name in enumerate(_QUANTILES)}
    table = pa.table(columns)
    # Columns without nulls are quicker to write and to read.
    table = pa.Table.from_arrays(table.columns, schema=pa.schema(field.with_nullable(False) for field in table.schema))
    # Renaming over a file makes some file systems flush the new one at once.
    path.unlink(missing_ok=True)
    write_table(path, table, **_PLAIN)
    with suppress(FileNotFoundError):
        _remember(file_version(path), results)
