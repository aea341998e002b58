"""What the replay has worked out for an asset: results by month, checkpoints and fits.

All of it follows from the inputs, so a file that is missing or damaged is simply made again.
"""

import json
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from threading import Lock
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from cachetools import LRUCache

from data_contracts.tables import quantile_column
from models.replay.cache import Snapshot, StateKind
from models.replay.clock import month_of
from models.replay.results import LEVELS, Forecast, MonthlyResults, merged, rows_of
from tasks.store.columns import Version, file_version
from tasks.store.files import DamagedFileError, path_part, read_json, read_table, write_json, write_table

_QUANTILES = [quantile_column(level) for level in LEVELS]
_STAMP = "%Y-%m-%dT%H%MZ"
# These files are read at every issue and can be made again, so speed comes first.
_PLAIN: dict[str, Any] = {"durable": False, "compression": "lz4", "use_dictionary": False, "write_statistics": False}
# Issues that do not train are kept only to hand them from one task of a flow to the next.
_EXTRA = "extra"
# One task of a flow reads what the last one read or wrote.
_RESULTS = LRUCache[Version, MonthlyResults](
    100 * 10**6, lambda results: sum(array.nbytes for array in results.forecast if array is not None)
)
_RESULTS_LOCK = Lock()


@dataclass(frozen=True)
class AssetState:
    """Each stage has a folder, named for the stage and for the `key` of all that its numbers depend on."""

    folder: Path
    key: Callable[[str], str]

    def results(self, stage: str, month: int) -> MonthlyResults | None:
        pieces = (_read_results(self._results_path(stage, month, extra)) for extra in (False, True))
        found = [piece for piece in pieces if piece is not None]
        return merged(found) if len(found) > 1 else next(iter(found), None)

    def keep_results(self, stage: str, month: int, results: MonthlyResults, extra: bool = False) -> None:
        if len(results.issues):
            _write_results(self._results_path(stage, month, extra), results)

    def latest_state(self, stage: str, after: int, until: int) -> tuple[int, Snapshot] | None:
        time = max((time for time in self._latest_times(stage) if after < time <= until), default=None)
        return None if time is None or (state := self.state(stage, "latest", time)) is None else (time, state)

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
        replaced = self._latest_times(stage) if kind == "latest" else []
        # A backfill of earlier times must not displace the state of the live issues.
        if any(other > time for other in replaced):
            return
        for other in replaced:
            self._state_path(stage, kind, other).unlink(missing_ok=True)
        columns = {"outline": pa.array([json.dumps(state.outline)])}
        for index, array in enumerate(state.arrays):
            columns[f"array{index}"] = pa.ListArray.from_arrays([0, len(array)], pa.array(array))
        write_table(self._state_path(stage, kind, time), pa.table(columns), **_PLAIN)

    def outdate(self, since: int) -> None:
        """Note that an input has changed from a time on. `settle` acts on it, in whichever worker comes first."""
        if self.folder.exists() and since < self._outdated_since():
            write_json(self.folder / "outdated.json", since)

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
        (self.folder / "outdated.json").unlink(missing_ok=True)

    def keep_only(self, stages: Iterable[str]) -> None:
        """Remove the extra issues, and the state of other stages, versions and settings."""
        wanted = set(map(self._stage_folder, stages))
        for folder in self.folder.glob("*/"):
            if folder.name not in wanted:
                shutil.rmtree(folder, ignore_errors=True)

    def prune(self, before: int) -> int:
        """Remove fits and checkpoints from before a time, but never a stage's newest two."""
        groups = (sorted(stage.glob(f"{kind}_*")) for stage in self.folder.glob("*/") for kind in ("fit", "checkpoint"))
        old = [path for paths in groups for path in paths[:-2] if path.stem.partition("_")[2] < _stamp(before)]
        for path in old:
            path.unlink(missing_ok=True)
        return len(old)

    def _outdated_since(self) -> float:
        try:
            return float(read_json(self.folder / "outdated.json", np.inf))
        except DamagedFileError:
            return 0

    def _latest_times(self, stage: str) -> list[int]:
        paths = (self.folder / self._stage_folder(stage)).glob("latest_*.parquet")
        return [int(datetime.strptime(path.stem, f"latest_{_STAMP}").replace(tzinfo=UTC).timestamp()) for path in paths]

    def _stage_folder(self, stage: str) -> str:
        return f"{path_part(stage)}.{self.key(stage)}"

    def _results_path(self, stage: str, month: int, extra: bool) -> Path:
        name = f"results_{_month_name(month)}.parquet"
        return self.folder.joinpath(*[_EXTRA] * extra, self._stage_folder(stage), name)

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
