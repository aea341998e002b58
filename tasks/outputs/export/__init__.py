"""Published forecasts and other tables as files for other tools."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from tasks.nwp.credits import weather_credits
from tasks.nwp.locations import is_url
from tasks.outputs.export.netcdf import write_netcdf
from tasks.outputs.export.selection import Selection, labelled
from tasks.outputs.export.tabular import csv_text, write_csv, write_parquet
from tasks.store import Store, own_root
from tasks.store.files import atomic
from tasks.store.paths import in_bucket, located
from tasks.store.project_file import matching_files

__all__ = ["Selection", "check_destination", "csv_text", "export", "labelled", "write_forecasts", "write_plain"]
_TABLE_WRITERS = {".parquet": write_parquet, ".csv": write_csv}
_SUFFIXES = (*_TABLE_WRITERS, ".nc")


def export(selection: Selection, out: Path) -> int:
    """Write a selection a month at a time, so that years fit in memory, and return the number of rows.

    >>> from tasks.store.project_file import load_project
    >>> project = load_project("island")
    >>> export(Selection(project, Store.open(project), assets=["ridge"]), Path("ridge.nc"))  # 12 issues of 48 hours.
    576
    """
    check_destination(selection.project, selection.store, out, _SUFFIXES)
    return _write(selection, out, selection.project, selection.store)


def write_forecasts(project: Project, rows: pd.DataFrame, out: Path, store: Store | None = None) -> int:
    """Write one model's rows of the forecast table, atomically, in the format that the name of `out` ends with."""
    _check_suffix(out, _SUFFIXES)
    return _write([labelled(project, rows)], out, project, store)


def check_destination(project: Project, store: Store, out: Path, suffixes: Iterable[str]) -> None:
    """Refuse a place where an output would replace an input or a file of the store, or be read back as one."""
    if out.is_dir():
        raise MeltemiError(f"{out} is a folder. Give the name of a file.")
    _check_suffix(out, suffixes)
    target = out.resolve()
    roots = [root.resolve() for root in (store.root, own_root(project)) if in_bucket(root) == in_bucket(out)]
    if any(map(target.is_relative_to, roots)):
        raise MeltemiError(f"{out} is inside the store. Choose a place outside it.")
    for key, pattern in _input_globs(project.model_dump()):
        if _names(project.folder, pattern, target):
            raise MeltemiError(f"{out} matches {key} = {pattern!r}, so it counts as an input. Choose another name.")


def _write(parts: Iterable[pd.DataFrame], out: Path, project: Project, store: Store | None) -> int:
    with atomic(out) as scratch:
        if out.suffix.lower() == ".nc":
            return write_netcdf(parts, scratch, project.synthetic, weather_credits(project, store))
        return _TABLE_WRITERS[out.suffix.lower()](parts, scratch, project.synthetic)


def _check_suffix(out: Path, suffixes: Iterable[str]) -> None:
    if out.suffix.lower() not in suffixes:
        raise MeltemiError(f"{out}: the name must end with {' or '.join(suffixes)}, which sets the format.")


def _input_globs(table: dict[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _input_globs(value, f"{prefix}{key}.")
        elif key == "path" and isinstance(value, str):
            yield prefix + key, value


def _names(folder: Path, pattern: str, target: Path) -> bool:
    """Return whether a glob names `target`, or would once it exists."""
    if in_bucket(pattern) != in_bucket(target) or (is_url(pattern) and not in_bucket(pattern)):
        return False
    if target.exists() and not in_bucket(target):
        return any(file.resolve() == target for file in matching_files(folder, pattern))
    return target.match(str(located(pattern, folder).resolve()))


def write_plain(project: Project, store: Store, table: pd.DataFrame, out: Path) -> None:
    check_destination(project, store, out, (".csv", ".parquet"))
    with atomic(out) as scratch:
        if out.suffix.lower() == ".csv":
            scratch.write_text(csv_text(table), encoding="utf-8")
        else:
            table.to_parquet(scratch, index=False)
