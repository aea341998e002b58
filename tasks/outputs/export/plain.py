"""Any small table as CSV or Parquet."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from data_contracts.project import Project
from tasks.outputs.export import check_destination
from tasks.outputs.export.tabular import as_spreadsheet_text
from tasks.store import Store
from tasks.store.files import atomic


def csv_text(table: pd.DataFrame) -> str:
    texts = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    safe = table.assign(**{name: as_spreadsheet_text(pa.array(table[name])).to_pylist() for name in texts})
    rounded = safe.round(dict.fromkeys(safe.select_dtypes("float").columns, 6))
    return str(rounded.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"))


def write_plain(project: Project, store: Store, table: pd.DataFrame, out: Path) -> None:
    check_destination(project, store, out, (".csv", ".parquet"))
    with atomic(out) as scratch:
        if out.suffix.lower() == ".csv":
            scratch.write_text(csv_text(table), encoding="utf-8")
        else:
            table.to_parquet(scratch, index=False)
