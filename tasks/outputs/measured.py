"""What an asset really produced or drew, to hold forecasts against."""

from datetime import datetime
from typing import Literal, get_args

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.flags import HELD_DOWN, Flag
from data_contracts.project import Project
from data_contracts.tables import TIME
from tasks.store import Store

# Which flagged periods count: none; those that really happened; or every value as it was read.
Flagged = Literal["out", "stops", "in"]
FLAGGED_CHOICES: tuple[Flagged, ...] = get_args(Flagged)

_FALSE_READINGS = int(Flag.OUT_OF_RANGE | Flag.STUCK | Flag.SPIKE)
_STOPS = int(HELD_DOWN | Flag.DISCONNECTION)


def meters(project: Project, asset: str) -> list[str]:
    """Return the assets whose measurements add up to this one's; none if some of it is not measured.

    >>> from tasks.store.project_file import load_project
    >>> project = load_project("island")
    >>> meters(project, "island_wind")
    ['ridge', 'cape']
    """
    settings = project.assets.get(asset)
    if settings is None or getattr(settings, "scada", None):
        return [asset]
    parts = project.parts(asset)
    found = [meters(project, part) for part in parts]
    if settings.kind == "system":
        return [name for names in found for name in names] if all(found) else []
    listed_mw = sum(project.capacity_mw(part) or 0 for part in parts)
    # A region that is larger than its listed farms is not their sum.
    if not parts or not all(found) or not np.isclose(listed_mw, project.capacity_mw(asset) or 0, rtol=0.01):
        return []
    return [name for names in found for name in names]


def measured(
    project: Project, store: Store, asset: str, start: datetime | None = None, end: datetime | None = None
) -> pd.DataFrame:
    """Return `power_mw`, `flags` and `flagged` (unfit to learn from), indexed by the end of the interval.

    A region with no meter is the sum of its farms, where all of them are measured, and carries the flags of all.
    A system is its load less its wind and sun.
    """
    parts = [_stored(store, name, start, end) for name in meters(project, asset)] or [_table(pd.DataFrame())]
    total = parts[0]
    for part in parts[1:]:
        total, part = total.align(part, axis=0)
        flags = [rows["flags"].fillna(int(Flag.GAP)).astype(int) for rows in (total, part)]
        flagged = total["flagged"].eq(True) | part["flagged"].eq(True)
        power_mw = total["power_mw"] + part["power_mw"] * (-1 if asset in project.systems else 1)
        total = pd.DataFrame({"power_mw": power_mw, "flags": flags[0] | flags[1], "flagged": flagged})
    return total


def measured_wind_ms(
    project: Project, store: Store, asset: str, start: datetime | None = None, end: datetime | None = None
) -> pd.Series:
    """Return a farm's measured speed, indexed by the end of the interval. It is empty without an anemometer."""
    meter = project.farms[asset].scada if asset in project.farms else None
    stored = store.measurements(asset).read(start, end, ["wind_speed_ms"]) if meter and meter.wind_speed else None
    rows = pd.DataFrame(stored).reindex(columns=["end", "wind_speed_ms"])
    return rows["wind_speed_ms"].astype(float).set_axis(pd.DatetimeIndex(rows["end"], dtype=TIME, name="end"))


def counts_as_measured(rows: pd.DataFrame, flagged: Flagged) -> pd.Series:
    """Return which rows of `measured` a forecast is scored against.

    >>> rows = pd.DataFrame({"power_mw": [5.0, 0.0, 99.0], "flags": [0, Flag.OUTAGE, Flag.SPIKE]})
    >>> counts_as_measured(rows.assign(flagged=rows["flags"] > 0), "stops").tolist()
    [True, True, False]
    """
    if flagged not in FLAGGED_CHOICES:
        raise MeltemiError(f"flagged cannot be {flagged!r}. Choose from: {', '.join(FLAGGED_CHOICES)}.")
    stopped = (rows["flags"] & _STOPS > 0) & (rows["flags"] & _FALSE_READINGS == 0)
    return rows["power_mw"].notna() & (~rows["flagged"] | {"out": False, "stops": stopped, "in": True}[flagged])


def _stored(store: Store, asset: str, start: datetime | None, end: datetime | None) -> pd.DataFrame:
    return _table(store.measurements(asset).read(start, end, ["power_mw", "flags", "flagged_at"]))


def _table(stored: pd.DataFrame) -> pd.DataFrame:
    rows = stored.reindex(columns=["end", "power_mw", "flags", "flagged_at"])
    columns = {"power_mw": rows["power_mw"].astype(float), "flags": rows["flags"].fillna(0).astype(int)}
    table = pd.DataFrame(columns | {"flagged": rows["flagged_at"].notna()})
    return table.set_axis(pd.DatetimeIndex(rows["end"], dtype=TIME, name="end"))
