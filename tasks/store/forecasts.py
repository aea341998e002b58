"""The published forecasts of one asset."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_contracts.arrays import Mask, Times
from data_contracts.tables import FORECAST_HEAD, FORECAST_TAIL, PUBLISHED_MODEL, TIME, quantile_levels, wind_levels
from tasks.store.files import arrow_file, as_table, atomic, read_table, unchanged, write_table

FileSpan = Literal["month", "ten days", "day"]

# A file is named for what its issues' dates begin with: `2025-04-1` holds the 10th to the 19th of April.
_NAME_LENGTHS = {"month": 7, "ten days": 9, "day": 10}
_KEYS = ("model", "issue_time", "valid_end")
_TIMES = ("issue_time", "valid_start", "valid_end", "published_at", "nwp_run")


def in_column_order(rows: pd.DataFrame) -> pd.DataFrame:
    power, wind = quantile_levels(rows.columns), wind_levels(rows.columns)
    ordered = rows.reindex(columns=[*FORECAST_HEAD, *power, *FORECAST_TAIL, *wind])
    # Older rows lack this column, which must still be one of text.
    return ordered if "meltemi_version" in rows else ordered.astype({"meltemi_version": "str"})


def as_rows(tables: Sequence[pa.Table]) -> pd.DataFrame:
    """Stored tables as one forecast table."""
    if not tables:
        return in_column_order(pd.DataFrame({name: pd.Series(dtype=TIME) for name in _TIMES}))
    return in_column_order(pa.concat_tables(tables, promote_options="permissive").to_pandas(use_threads=False))


@dataclass(frozen=True)
class Forecasts:
    """Parquet files of a month of issues, or of less where each issue rewrites one. An issue is whole in one file."""

    folder: Path

    def files(self, start: datetime | None = None, end: datetime | None = None) -> list[Path]:
        first, last = f"{start:%Y-%m-%d}" if start else "0", f"{end:%Y-%m-%d}" if end else "9"
        paths = self.folder.glob("????-??*.parquet")
        return sorted(path for path in paths if first[: len(path.stem)] <= path.stem <= last)

    def issue_times(self, start: datetime | None = None, end: datetime | None = None) -> list[datetime]:
        return sorted(time for path in self.files(start, end) for time in _issue_times(path, start, end))

    def latest_issue(self) -> datetime | None:
        files = self.files()
        times = [time for path in files if path.stem[:7] == files[-1].stem[:7] for time in _issue_times(path)]
        return max(times, default=None)

    def read(
        self,
        start: datetime | None = None,
        end: datetime | None = None,
        models: Sequence[str] | None = (PUBLISHED_MODEL,),
    ) -> pd.DataFrame:
        """The issues from `start` to `end`, inclusive, of some models, or of all with None."""
        return as_rows(self.tables(start, end, models)).sort_values(list(_KEYS), ignore_index=True)

    def tables(
        self, start: datetime | None, end: datetime | None, models: Sequence[str] | None, columns: Sequence[str] = ()
    ) -> list[pa.Table]:
        """The same by file, and if wanted with only some `columns` beside the keys."""
        tables = []
        for path in self.files(start, end):
            table = read_table(path, [*_KEYS, *columns] if columns else None)
            keep = _is_within(_issue_seconds(table), start, end)
            if models is not None:
                keep &= pc.is_in(table["model"], pa.array(list(models), table["model"].type)).to_numpy()
            tables.append(table.filter(keep))
        return tables

    def publish(self, rows: pd.DataFrame | pa.Table, span: FileSpan = "month") -> None:
        """Store whole issues, each in place of any with the same time."""
        new = _as_table(rows)
        issues = pc.unique(new["issue_time"]).to_pylist()
        homes = {time: f"{time:%Y-%m-%d}"[: _NAME_LENGTHS[span]] for time in issues}
        for path in self.files(min(issues), max(issues)):
            homes |= dict.fromkeys(homes.keys() & _issue_times(path, min(issues), max(issues)), path.stem)
        for stem in sorted(set(homes.values())):
            path = self.folder / f"{stem}.parquet"
            times = pa.array([time for time in homes if homes[time] == stem], new["issue_time"].type)
            table = new.filter(pc.is_in(new["issue_time"], times))
            as_read = unchanged(path)
            if path.exists():
                old = read_table(path)
                replaced = pc.is_in(old["issue_time"], times)
                kept = old.filter(pc.invert(replaced)) if pc.any(replaced).as_py() else old
                table = pa.concat_tables([kept, table], promote_options="permissive")
            numbers = {"mean", "possible_mw", *quantile_levels(table.column_names)}
            repeating = [name for name in table.column_names if name not in numbers]
            write_table(path, table, only_if=as_read, use_dictionary=repeating)


def write_pending(path: Path, rows: pd.DataFrame | pa.Table) -> None:
    """Keep rows until they are validated and published. A flow that dies before then makes them again."""
    table = _as_table(rows)
    with atomic(path, durable=False) as scratch, pa.ipc.new_file(str(scratch), table.schema) as file:
        file.write(table)


def read_pending(folder: Path) -> Iterator[tuple[Path, pa.Table]]:
    for path in sorted(folder.glob("*.arrow")):
        with arrow_file(path) as file:
            table = pa.ipc.open_file(file).read_all()
        yield path, table


def _as_table(rows: pd.DataFrame | pa.Table) -> pa.Table:
    if isinstance(rows, pa.Table):
        return rows
    return as_table(rows.astype({name: TIME for name in _TIMES if rows[name].dtype != TIME}))


def _issue_times(path: Path, start: datetime | None = None, end: datetime | None = None) -> list[datetime]:
    seconds = np.unique(_issue_seconds(read_table(path, ["issue_time"])))
    return [datetime.fromtimestamp(time, UTC) for time in seconds[_is_within(seconds, start, end)].tolist()]


def _issue_seconds(table: pa.Table) -> Times:
    return np.asarray(table["issue_time"].to_numpy().astype("M8[s]").astype(np.int64))


def _is_within(seconds: Times, start: datetime | None, end: datetime | None) -> Mask:
    return (seconds >= (start.timestamp() if start else -np.inf)) & (seconds <= (end.timestamp() if end else np.inf))
