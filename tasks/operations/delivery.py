"""Each issue as one file in a folder, for a system that picks it up."""

from datetime import datetime
from pathlib import Path

import pandas as pd

from data_contracts.project import Project
from tasks.export import check_destination, write_forecasts
from tasks.store import Store
from tasks.store.files import DamagedFileError


def issue_rows(project: Project, store: Store, time: datetime) -> pd.DataFrame:
    """The published rows of all assets. One with a damaged file is left out: it has its own alarm."""
    parts = []
    for asset in project.assets:
        try:
            parts.append(store.forecasts(asset).read(time, time))
        except DamagedFileError:
            continue
    parts = [part for part in parts if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def deliver(project: Project, store: Store, time: datetime, rows: pd.DataFrame) -> Path:
    settings = project.operations
    folder = project.folder / Path(settings.deliver_to or "").expanduser()
    out = folder / f"forecast_{time:%Y-%m-%dT%H%MZ}.{settings.deliver_as}"
    check_destination(project, store, out, [out.suffix])
    write_forecasts(project, rows, out)
    return out
