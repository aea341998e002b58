"""An input series, kept as one Parquet file a month, that notes how far back each write reaches."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from data_contracts.arrays import Floats
from data_contracts.tables import TIME
from tasks.store.files import as_table, read_json, read_table, write_json, write_table

_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Series:
    """Rows in the order of `keys`. The first key, a time, picks the file; `known_at` is required."""

    folder: Path
    keys: tuple[str, ...]
    # Holds the earliest time at which a model could have seen something that has since changed.
    change_note: Path

    def files(self, start: datetime | None = None, end: datetime | None = None) -> list[Path]:
        first, last = f"{start:%Y-%m}" if start else "0", f"{end:%Y-%m}" if end else "9"
        return [path for path in monthly_files(self.folder) if first <= path.name[:7] <= last]

    def read(
        self, start: datetime | None = None, end: datetime | None = None, columns: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The rows whose first key is from `start` to `end`, inclusive."""
        wanted = None if columns is None else [*self.keys, *columns]
        tables = [read_table(path, wanted) for path in self.files(start, end)]
        if not tables:
            return pd.DataFrame({name: pd.Series(dtype=TIME) for name in (*self.keys, "known_at")})
        table, key = pa.concat_tables(tables, promote_options="permissive"), self.keys[0]
        first, last = start.timestamp() if start else -np.inf, end.timestamp() if end else np.inf
        times = _numbers(table, key)
        return table.filter((times >= first) & (times <= last)).to_pandas(use_threads=False)

    def span(self) -> tuple[datetime, datetime] | None:
        """The first and last value of the first key."""
        if not (files := self.files()):
            return None
        first, last = (read_table(path, self.keys[:1]).column(0) for path in (files[0], files[-1]))
        return first[0].as_py(), last[-1].as_py()

    def last(self) -> datetime | None:
        """The last value of the first key."""
        return read_table(files[-1], self.keys[:1]).column(0)[-1].as_py() if (files := self.files()) else None

    def write(self, rows: pd.DataFrame | pa.Table, replace_from: datetime | None = None) -> bool:
        """Add rows in place of those with the same first key (so: whole runs), and say if anything changed.

        Stored rows from `replace_from` on are dropped too.
        """
        key, table = self.keys[0], rows if isinstance(rows, pa.Table) else self._table(rows)
        months = table[key].to_numpy().astype("datetime64[M]")
        paths = {self.folder / f"{month}.parquet" for month in np.unique(months)}
        dropped_from = replace_from.timestamp() if replace_from else np.inf
        changed = False
        for path in sorted(paths.union(self.files(replace_from) if replace_from else ())):
            new = table.filter(months == np.datetime64(path.stem))
            old = read_table(path) if path.exists() else new.slice(0, 0)
            firsts = _numbers(old, key)
            replaced = np.isin(firsts, _numbers(new, key)) | (firsts >= dropped_from)
            if (reach := _earliest_difference(old.filter(replaced), new, self.keys)) == np.inf:
                continue
            changed = True
            # Noted first: a kill between the two costs a needless replay, never a stale state.
            self._note_change(reach)
            kept = old.filter(~replaced)
            # A column that only the replaced rows had would look like a quantity that the source still gives.
            unused = [name for name in kept.column_names if kept[name].null_count == len(kept)]
            kept = kept.drop_columns([name for name in unused if name not in new.column_names and name[-3:] != "_at"])
            merged = pa.concat_tables([kept, new], promote_options="permissive")
            if len(merged):
                write_table(path, merged.sort_by([(name, "ascending") for name in self.keys]))
            else:
                path.unlink()
        return changed

    def times(self, start: datetime | None = None, end: datetime | None = None) -> set[int]:
        """Return the values of the first key, in seconds, in the months from `start` to `end`."""
        key = self.keys[0]
        months = (np.unique(_numbers(read_table(path, [key]), key)) for path in self.files(start, end))
        return {int(time) for month in months for time in month}

    def months(self) -> Iterator[pd.DataFrame]:
        """Yield each month's rows, without the columns that are empty in it."""
        for path in self.files():
            yield read_table(path).to_pandas(use_threads=False).dropna(axis="columns", how="all")

    def drop(self, times: Collection[int]) -> None:
        """Remove the rows whose first key is one of these times, in seconds."""
        seconds = np.array(list(times), np.int64)
        for month in np.unique(seconds.astype("M8[s]").astype("M8[M]")):
            if (path := self.folder / f"{month}.parquet").exists():
                table = read_table(path)
                if (dropped := np.isin(_numbers(table, self.keys[0]), seconds)).any():
                    self._note_change(_earliest(_numbers(table, "known_at")[dropped]))
                    if dropped.all():
                        path.unlink()
                    else:
                        write_table(path, table.filter(~dropped))

    def _table(self, rows: pd.DataFrame) -> pa.Table:
        times = [name for name in rows if name in self.keys or name.endswith("_at")]
        converted = {name: TIME for name in times if rows[name].dtype != TIME}
        return as_table(rows.astype(converted) if converted else rows)

    def _note_change(self, reach: float) -> None:
        if reach < read_json(self.change_note, np.inf):
            write_json(self.change_note, int(reach))


def monthly_files(folder: Path) -> list[Path]:
    """Return the files that are named after a month, oldest first."""
    try:
        named = {path.name: path for path in folder.iterdir()}
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [named[name] for name in sorted(named) if len(name) == 15 and name[4] == "-" and name.endswith(".parquet")]


def _earliest_difference(old: pa.Table, new: pa.Table, keys: Sequence[str]) -> float:
    """The first time at which a reader of `new` would see something else than a reader of `old`; infinite if none."""
    if not len(old) or not len(new):
        return _earliest(_numbers(old if len(old) else new, "known_at"))
    places = np.zeros(len(old) + len(new), np.int64)
    for key in keys:
        ranks = np.unique(np.append(_numbers(old, key), _numbers(new, key)), return_inverse=True)[1]
        places = ranks if key == keys[0] else np.unique(places * len(places) + ranks, return_inverse=True)[1]

    @cache
    def aligned(name: str) -> Floats:
        """[old and new, row of either]"""
        both = np.full((2, places.max() + 1), np.nan)
        both[0, places[: len(old)]], both[1, places[len(old) :]] = _numbers(old, name), _numbers(new, name)
        return both

    reach = np.inf
    for name in {*old.column_names, *new.column_names}.difference(keys):
        differs = (aligned(name)[0] != aligned(name)[1]) & ~np.isnan(aligned(name)).all(axis=0)
        if not differs.any():
            continue
        # A flag that is raised later changes nothing before it is raised.
        clocks = ["flagged_at", "invalid_at"] if name == "flags" else [name] if name.endswith("_at") else []
        raised = min((_earliest(aligned(clock)[:, differs]) for clock in clocks), default=np.inf)
        reach = min(reach, raised if raised < np.inf else _earliest(aligned("known_at")[:, differs]))
    return reach


def _numbers(table: pa.Table, name: str) -> Floats:
    """A column, with times in seconds, and NaN for what is missing."""
    if table.schema.get_field_index(name) < 0:
        return np.full(len(table), np.nan)
    values = table[name].to_numpy()
    return np.asarray((values - np.datetime64(0, "s")) / _SECOND if values.dtype.kind == "M" else values, float)


def _earliest(times: Floats) -> float:
    return float(np.fmin.reduce(times, axis=None, initial=np.inf))
