"""An input series, kept as one Parquet file a month, that notes how far back each write reaches."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from data_contracts.tables import TIME
from tasks.store.files import read_json, read_table, write_json, write_table


@dataclass(frozen=True)
class Series:
    """Rows in the order of `keys`. The first key, a time, picks the file; `known_at` is required."""

    folder: Path
    keys: tuple[str, ...]
    # Holds the earliest time at which a model could have seen something that has since changed.
    change_note: Path

    def files(self, start: datetime | None = None, end: datetime | None = None) -> list[Path]:
        first, last = f"{start:%Y-%m}" if start else "0", f"{end:%Y-%m}" if end else "9"
        return sorted(path for path in self.folder.glob("????-??.parquet") if first <= path.stem <= last)

    def read(
        self, start: datetime | None = None, end: datetime | None = None, columns: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The rows whose first key is from `start` to `end`, inclusive."""
        wanted = None if columns is None else [*self.keys, *columns]
        tables = [read_table(path, wanted) for path in self.files(start, end)]
        if not tables:
            return pd.DataFrame({name: pd.Series(dtype=TIME) for name in (*self.keys, "known_at")})
        rows = pa.concat_tables(tables, promote_options="permissive").to_pandas()
        times = rows[self.keys[0]]
        return rows[times.between(start or times.min(), end or times.max())].reset_index(drop=True)

    def span(self) -> tuple[datetime, datetime] | None:
        """The first and last value of the first key."""
        if not (files := self.files()):
            return None
        first, last = (read_table(path, self.keys[:1]).column(0) for path in (files[0], files[-1]))
        return first[0].as_py(), last[-1].as_py()

    def write(self, rows: pd.DataFrame, replace_from: datetime | None = None) -> bool:
        """Add rows in place of those with the same first key (so: whole runs), and say if anything changed.

        Stored rows from `replace_from` on are dropped too.
        """
        key = self.keys[0]
        rows = rows.astype({name: TIME for name in rows if name in self.keys or name.endswith("_at")})
        months = np.datetime_as_string(rows[key].dt.tz_localize(None).to_numpy(), unit="M")
        paths = {self.folder / f"{month}.parquet" for month in np.unique(months)}
        changed = False
        for path in sorted(paths.union(self.files(replace_from) if replace_from else ())):
            new = rows[months == path.stem]
            old = read_table(path).to_pandas() if path.exists() else new.iloc[:0]
            replaced = old[key].isin(new[key]) | (old[key] >= replace_from if replace_from else False)
            reach = _earliest_difference(old[replaced], new, list(self.keys))
            if reach is None:
                continue
            changed = True
            # Noted first: a kill between the two costs a needless replay, never a stale state.
            self._note_change(reach)
            merged = pd.concat([old[~replaced], new]).sort_values(list(self.keys), ignore_index=True)
            if merged.empty:
                path.unlink()
            else:
                write_table(path, pa.Table.from_pandas(merged, preserve_index=False).replace_schema_metadata())
        return changed

    def _note_change(self, reach: datetime) -> None:
        if reach.timestamp() < read_json(self.change_note, float("inf")):
            write_json(self.change_note, int(reach.timestamp()))


def _earliest_difference(old: pd.DataFrame, new: pd.DataFrame, keys: list[str]) -> datetime | None:
    """The first time at which a reader of `new` would see something else than a reader of `old`."""
    if old.empty or new.empty:
        times = [rows["known_at"].min() for rows in (old, new) if len(rows)]
        return min(times, default=None)
    old, new = old.set_index(keys).align(new.set_index(keys))
    differs = (old != new) & ~(old.isna() & new.isna())
    times = []
    for name in differs.columns[differs.any()]:
        # A flag that is raised later changes nothing before it is raised.
        clocks = ["flagged_at", "invalid_at"] if name == "flags" else [name] if name.endswith("_at") else ["known_at"]
        found = [rows.loc[differs[name], clock].min() for rows in (old, new) for clock in clocks if clock in rows]
        known = [rows.loc[differs[name], "known_at"].min() for rows in (old, new)]
        times += [time for time in found if pd.notna(time)] or [time for time in known if pd.notna(time)]
    return min(times, default=None)
