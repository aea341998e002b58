"""Everything that was ever delivered for an asset, at the meter's own step, as one Parquet file a month.

Users' files get rotated and overwritten, so the measurements are made from these. A reading that a later delivery
replaces moves to `revisions`, with the time at which that happened.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from data_contracts.arrays import Integers, Mask
from models.quality.samples import DAY, NEVER
from tasks.scada.counters import measured
from tasks.scada.delivery import VALUES
from tasks.store import Store
from tasks.store.earlier import mirror
from tasks.store.files import read_table, write_table
from tasks.store.seconds import time_column
from tasks.store.series import monthly_files

_TIMES = {"start": "start", "end": "end", "arrived": "arrived_at", "replaced": "replaced_at"}


def _month(seconds: int | Integers) -> np.ndarray:
    return np.asarray(seconds, dtype="M8[s]").astype("M8[M]")


@dataclass(frozen=True)
class Readings:
    folder: Path
    revisions: Path

    @classmethod
    def of(cls, store: Store, asset: str) -> "Readings":
        return cls(store.folder("readings", asset), store.folder("revisions", asset))

    def files(self) -> list[Path]:
        return monthly_files(self.folder)

    def read(self, first_end: int = -NEVER, last_end: int = NEVER) -> pd.DataFrame:
        """The whole months that these ends are in."""
        first, last = _month(first_end), _month(last_end)
        return _read(path for path in self.files() if first <= np.datetime64(path.name[:7]) <= last)

    def last_step_s(self) -> int | None:
        if not (files := self.files()):
            return None
        table = read_table(files[-1], ["start", "end"])
        return int(np.median((table["end"].to_numpy() - table["start"].to_numpy())[-50:] / np.timedelta64(1, "s")))

    def copy_to(self, other: "Readings") -> None:
        mirror(self.folder, other.folder)
        mirror(self.revisions, other.revisions)

    def replace(self, rows: pd.DataFrame) -> None:
        """Hold these rows and no others."""
        months = _month(rows["end"].to_numpy())
        for name in sorted({*map(str, np.unique(months)), *(path.stem for path in self.files())}):
            _write(self.folder / f"{name}.parquet", rows[months == np.datetime64(name)])

    def drop(self, after_s: int, until_s: int) -> None:
        """Remove the readings and revisions that end after one time and by another."""
        for path in (*self.files(), *self.revisions.glob("????-??.parquet")):
            if _month(after_s) <= np.datetime64(path.stem) <= _month(until_s):
                rows = _read([path])
                _write(path, rows[(rows["end"] <= after_s) | (rows["end"] > until_s)])

    def add(self, deliveries: list[pd.DataFrame], now_s: int) -> int:
        """Add readings, the latest delivery last. Returns how many earlier values were changed."""
        first = min(rows["start"].to_numpy().min() for rows in deliveries)
        last = max(rows["end"].to_numpy().max() for rows in deliveries)
        if len(deliveries) == 1 and self._append(deliveries[0], first):
            return 0
        stored = self.read(first, last + DAY)
        parts = [stored, *deliveries] if len(stored) else deliveries
        rows = pd.concat(parts, ignore_index=True)
        rank = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        current, replaced = _settle(rows, rank)
        is_new, months = np.arange(len(rows)) >= len(stored), _month(rows["end"].to_numpy())
        if len(deliveries) > 1 and (replaced & ~is_new).any():
            # Overlapping files that are read again may end on the stored value, which then keeps its arrival time.
            content = pd.util.hash_pandas_object(rows.drop(columns=["arrived", "file"]), index=False).to_numpy()
            back = replaced & ~is_new & np.isin(content, content[current])
            current = (current & ~np.isin(content, content[back])) | back
            replaced &= ~back
        revised = replaced & np.isfinite(measured(rows))
        for month in np.unique(months[revised]):
            path = self.revisions / f"{month}.parquet"
            old = [_read([path])] if path.exists() else []
            _write(path, pd.concat([*old, rows[revised & (months == month)].assign(replaced=now_s)]))
        for month in np.unique(months[current == is_new]):
            _write(self.folder / f"{month}.parquet", rows[current & (months == month)])
        return int(revised.sum())

    def _append(self, rows: pd.DataFrame, first_start: int) -> bool:
        """Add readings if all begin after the stored ones, as live ones do. Then there is nothing to settle."""
        held = {path.stem: read_table(path) for path in self.files()[-1:]}
        if any(table["end"][-1].value > first_start * 10**6 for table in held.values()):
            return False
        new, months = _table(rows), _month(rows["end"].to_numpy())
        for month in np.unique(months):
            parts = [held.get(str(month), new[:0]), new.filter(months == month)]
            _write_table(self.folder / f"{month}.parquet", pa.concat_tables(parts, promote_options="permissive"))
        return True


def latest(deliveries: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the readings that stand after these deliveries, the latest last. None of them may be empty."""
    rows = pd.concat(deliveries, ignore_index=True)
    return rows[_settle(rows, np.repeat(np.arange(len(deliveries)), list(map(len, deliveries))))[0]]


def _settle(rows: pd.DataFrame, rank: Integers) -> tuple[Mask, Mask]:
    """Which rows are current, and which were replaced by something else, where a higher rank was delivered later."""
    turbine = pd.factorize(rows["turbine"])[0].astype(np.int64) * NEVER
    start, end = turbine + rows["start"].to_numpy(), turbine + rows["end"].to_numpy()
    file, empty = pd.factorize(rows["file"])[0], np.isnan(measured(rows))
    content = rows[[name for name in ("flags", *VALUES) if name in rows]].to_numpy(float)
    current, replaced = np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
    held = np.empty(0, dtype=np.int64)  # The current rows, in order.
    for new in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rank)) + 1):
        new = new[np.argsort(end[new])]
        if len(held):
            old = held[np.searchsorted(end[held], start[new], side="right").clip(max=len(held) - 1)]
            same = (content[old] == content[new]) | (np.isnan(content[old]) & np.isnan(content[new]))
            repeated = (start[old] == start[new]) & (end[old] == end[new]) & same.all(axis=1)
            # Only the file that gave a value can take it back.
            blank = empty[new] & ~empty[old] & (file[old] != file[new]) & (start[old] < end[new])
            new = new[~repeated & ~(blank & (end[old] > start[new]))]
        if len(new):
            over = new[np.searchsorted(end[new], start[held], side="right").clip(max=len(new) - 1)]
            hit = (start[over] < end[held]) & (end[over] > start[held])
            replaced[held[hit]] = True
            held = np.insert(held[~hit], np.searchsorted(end[held[~hit]], end[new]), new)
    current[held] = True
    return current, replaced


def _read(paths: Iterable[Path]) -> pd.DataFrame:
    tables = [read_table(path) for path in paths]
    if not tables:
        return pd.DataFrame({"start": [], "end": []}, dtype=np.int64)
    table = pa.concat_tables(tables, promote_options="permissive")
    for name, stored in _TIMES.items():
        if stored in table.column_names:
            seconds = table[stored].cast(pa.int64()).fill_null(NEVER * 10**6).to_numpy() // 10**6
            table = table.set_column(table.column_names.index(stored), name, pa.array(seconds))
    return table.to_pandas(use_threads=False)


def _write(path: Path, rows: pd.DataFrame) -> None:
    if rows.empty:
        path.unlink(missing_ok=True)
        return
    _write_table(path, _table(rows))


def _table(rows: pd.DataFrame) -> pa.Table:
    columns = {}
    for name in rows:
        values = rows[name].values
        column = time_column(values.astype(np.int64)) if name in _TIMES else pa.array(values, from_pandas=True)
        columns[_TIMES.get(name, name)] = column.cast(pa.large_string()) if name in ("turbine", "file") else column
    return pa.table(columns)


def _write_table(path: Path, table: pa.Table) -> None:
    write_table(path, table.sort_by([("end", "ascending"), ("turbine", "ascending")]))
