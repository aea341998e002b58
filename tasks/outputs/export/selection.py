"""Choosing published forecasts by model, asset and issue time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.section import suggestion
from data_contracts.tables import PUBLISHED_MODEL
from data_contracts.times import format_time
from tasks.store import Store
from tasks.store.files import arrow_file, read_table
from tasks.store.forecasts import Forecasts, in_column_order

SYNTHETIC_NOTE = "synthetic data"


def labelled(project: Project, rows: pd.DataFrame) -> pd.DataFrame:
    """Return rows whose `notes` say so if the project is synthetic: a label that survives any format and any cut."""
    notes = rows["notes"].fillna("").astype("str")
    if project.synthetic:
        prefixed = (f"{SYNTHETIC_NOTE}; " + notes).str.removesuffix("; ")
        notes = notes.where(notes.str.contains(SYNTHETIC_NOTE, regex=False), prefixed)
    return rows.assign(notes=notes)


def chosen_assets(project: Project, store: Store, names: Sequence[str] = ()) -> list[str]:
    """Return `names` once checked, or else all that have forecasts, in the project's order."""
    published = set(store.published_assets())
    known = dict.fromkeys([*project.assets, *sorted(published)])
    for name in names:
        if name not in known:
            raise MeltemiError(f"There is no asset {name!r}. {suggestion(name, known)}")
    return list(dict.fromkeys(names)) or [name for name in known if name in published]


def check_period(start: datetime | None, end: datetime | None) -> None:
    if start and end and start > end:
        raise MeltemiError(f"The start, {format_time(start)}, is after the end, {format_time(end)}. Swap them.")


def spans(forecasts: Forecasts, start: datetime | None, end: datetime | None) -> Iterator[tuple[datetime, datetime]]:
    """Yield the period cut into the months or days that have a file; both ends are inclusive."""
    stems = [path.stem for path in forecasts.files(start, end)]
    monthly = {stem[:7] for stem in stems if len(stem) < len("YYYY-MM-DD")}
    for stem in sorted({stem[:7] if stem[:7] in monthly else stem for stem in stems}):
        first = datetime.fromisoformat(f"{stem}-01"[:10]).replace(tzinfo=UTC)
        after = (first + timedelta(days=32)).replace(day=1) if stem in monthly else first + timedelta(days=1)
        last = after - timedelta(microseconds=1)
        yield max(first, start or first), min(last, end or last)


def stored_models(forecasts: Forecasts, start: datetime | None = None, end: datetime | None = None) -> set[str]:
    columns = (read_table(path, ["model"]).column(0) for path in forecasts.files(start, end))
    return {name for column in columns for name in pc.unique(column).to_pylist()}


def nothing_published(store: Store, assets: Sequence[str]) -> MeltemiError:
    """Return an error that says why a period came out empty, and what the store does hold."""
    times = [time for asset in assets for time in store.forecasts(asset).issue_times()]
    if not times:
        whose = f" for {', '.join(assets)}" if assets else ""
        return MeltemiError(
            f"{store.root} holds no forecasts{whose}. Make some with `meltemi run` or `meltemi backfill`."
        )
    span = f"{format_time(min(times))} to {format_time(max(times))}"
    return MeltemiError(f"No forecast was issued in that period. The issues run from {span}.")


@dataclass(frozen=True)
class Selection:
    """Iterates over one model's rows, an asset and a file's worth at a time, all with the same columns."""

    project: Project
    store: Store
    model: str = PUBLISHED_MODEL
    assets: Sequence[str] = ()
    start: datetime | None = None
    end: datetime | None = None

    def __iter__(self) -> Iterator[pd.DataFrame]:
        check_period(self.start, self.end)
        found = False
        for forecasts in self._forecasts:
            for first, last in spans(forecasts, self.start, self.end):
                rows = forecasts.read(first, last, [self.model])
                if len(rows):
                    found = True
                    yield labelled(self.project, rows.reindex(columns=self._columns))
        if not found:
            raise self._why_empty()

    def read(self) -> pd.DataFrame:
        return pd.concat(self, ignore_index=True)

    @cached_property
    def _names(self) -> list[str]:
        return chosen_assets(self.project, self.store, self.assets)

    @property
    def _forecasts(self) -> list[Forecasts]:
        return [self.store.forecasts(name) for name in self._names]

    @cached_property
    def _columns(self) -> list[str]:
        """Return the columns of every file, since the quantile levels may have changed over the years."""
        paths = (path for forecasts in self._forecasts for path in forecasts.files(self.start, self.end))
        names = {name for path in paths for name in _column_names(path)}
        return list(in_column_order(pd.DataFrame(columns=sorted(names))).columns)

    def _why_empty(self) -> MeltemiError:
        if any(forecasts.issue_times(self.start, self.end) for forecasts in self._forecasts):
            models = set().union(*(stored_models(forecasts, self.start, self.end) for forecasts in self._forecasts))
            others = suggestion(self.model, models - {self.model})
            return MeltemiError(f"Those issues hold no forecasts of the model {self.model!r}. {others}")
        return nothing_published(self.store, self._names)


def _column_names(path: Path) -> list[str]:
    try:
        with arrow_file(path) as file:
            return list(pq.read_schema(file).names)
    except (pa.ArrowException, OSError):
        # The store's reader words the fault.
        return list(read_table(path).column_names)
