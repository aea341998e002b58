"""Tables as Parquet and CSV."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq

_TEXT = ("asset", "kind", "model", "status", "notes", "settings", "meltemi_version")
_TIMES = ("issue_time", "valid_start", "valid_end", "published_at", "nwp_run")
_CSV_DECIMALS = 6  # One watt.


def write_parquet(parts: Iterable[pd.DataFrame], path: Path, synthetic: bool) -> int:
    tables = _tables(parts)
    first, count = next(tables), 0
    schema = first.schema.with_metadata({"power_unit": "MW", "wind_unit": "m/s", "synthetic": str(synthetic).lower()})
    repeating = [*_TEXT, *_TIMES, "lead_hours"]
    with pq.ParquetWriter(path, schema, compression="zstd", use_dictionary=repeating) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
            count += len(table)
    return count


def write_csv(parts: Iterable[pd.DataFrame], path: Path, synthetic: bool) -> int:
    with path.open("wb") as file:
        return stream_csv(parts, file)


def stream_csv(parts: Iterable[pd.DataFrame], file: BinaryIO) -> int:
    count = 0
    for place, table in enumerate(_tables(parts)):
        if place == 0:
            file.write(",".join(table.column_names).encode() + b"\n")
        cells = pa.table({name: _cells(table[name]) for name in table.column_names})
        csv.write_csv(cells, file, csv.WriteOptions(include_header=False))
        count += len(table)
    return count


def csv_text(table: pd.DataFrame) -> str:
    """Return a small table as CSV, in which users' text cannot run as a formula.

    >>> print(csv_text(pd.DataFrame({"asset": ["=ridge"], "bid_mwh": [1 / 3]})), end="")
    asset,bid_mwh
    '=ridge,0.333333
    """
    texts = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    safe = table.assign(**{name: as_spreadsheet_text(pa.array(table[name])).to_pylist() for name in texts})
    rounded = safe.round(dict.fromkeys(safe.select_dtypes("float").columns, 6))
    return str(rounded.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"))


def as_spreadsheet_text(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put an apostrophe before whatever a spreadsheet would run as a formula."""
    return pc.replace_substring_regex(texts, r"^(\s*[=+\-@]|[\t\r])", r"'\1")


def _tables(parts: Iterable[pd.DataFrame]) -> Iterator[pa.Table]:
    """Yield the parts with the same types in each, even where a column is empty."""
    types = dict.fromkeys(_TEXT, pa.string()) | dict.fromkeys(_TIMES, pa.timestamp("us", "UTC"))
    for rows in parts:
        columns = {name: pa.array(rows[name], from_pandas=True) for name in rows}
        yield pa.table({name: column.cast(types.get(name, pa.float64())) for name, column in columns.items()})


def _cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(column.type):
        # Times repeat, and formatting is slow.
        times = pc.unique(column)
        texts = pc.strftime(times.cast(pa.timestamp("s"), safe=False), "%Y-%m-%dT%H:%M:%SZ")
        return texts.take(pc.index_in(column, times))
    if pa.types.is_string(column.type):
        return as_spreadsheet_text(column)
    return pa.array(column.to_numpy().round(_CSV_DECIMALS), from_pandas=True)
