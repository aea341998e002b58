"""Each issue as one file in a folder, for a system that picks it up."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pandas as pd

from data_contracts.project import Project
from data_contracts.tables import PUBLISHED_MODEL
from tasks.outputs.export import check_destination, write_forecasts
from tasks.store import Store
from tasks.store.files import DamagedFileError
from tasks.store.forecasts import as_rows
from tasks.store.paths import located


def issue_rows(project: Project, store: Store, time: datetime) -> pd.DataFrame:
    """Return the published rows of all assets. One with a damaged file is left out: it has its own alarm.

    >>> from data_contracts.times import parse_time
    >>> from tasks.store.project_file import load_project
    >>> project = load_project("island")
    >>> issue_rows(project, Store.open(project), parse_time("2025-04-30T18:00Z"))["asset"].nunique()
    5
    """
    tables = []
    for asset in project.assets:
        with suppress(DamagedFileError):
            tables += [table for table in store.forecasts(asset).tables(time, time, [PUBLISHED_MODEL]) if len(table)]
    return as_rows(tables)


def deliver(project: Project, store: Store, time: datetime, rows: pd.DataFrame | None = None) -> Path | None:
    """Write an issue to `deliver_to`, if any of it is published. Its `rows` are read unless they are given."""
    if (rows := issue_rows(project, store, time) if rows is None else rows).empty:
        return None
    settings = project.operations
    place = settings.deliver_to or ""
    folder = located(place if "://" in place else Path(place).expanduser(), project.folder)
    out = folder / f"forecast_{time:%Y-%m-%dT%H%MZ}.{settings.deliver_as}"
    check_destination(project, store, out, [out.suffix])
    write_forecasts(project, rows, out, store)
    return out
