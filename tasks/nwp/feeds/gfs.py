"""NOAA's Global Forecast System at 0.25°."""

from datetime import datetime, timedelta
from itertools import zip_longest

from tasks.nwp.feeds.provider import IndexEntry, Provider
from tasks.nwp.quantities import Quantity

_PARAMETERS = {
    ("UGRD", "10 m above ground"): Quantity("u", 10),
    ("VGRD", "10 m above ground"): Quantity("v", 10),
    ("UGRD", "100 m above ground"): Quantity("u", 100),
    ("VGRD", "100 m above ground"): Quantity("v", 100),
    ("TMP", "2 m above ground"): Quantity("temperature"),
    ("PRMSL", "mean sea level"): Quantity("sea_level_pressure"),
}


def _leads_h(run: datetime) -> list[int]:
    return [*range(120), *range(120, 385, 3)]


def _paths(run: datetime, lead_h: int) -> tuple[str, str]:
    file = f"gfs.{run:%Y%m%d/%H}/atmos/gfs.t{run:%H}z.pgrb2.0p25.f{lead_h:03d}"
    return file, f"{file}.idx"


def _entries(index: str) -> list[IndexEntry]:
    """A line gives only where its message starts. The fields of one message share that offset."""
    lines = [line.split(":") for line in index.splitlines() if line.strip()]
    starts = sorted({int(line[1]) for line in lines})
    stops = dict(zip_longest(starts, starts[1:]))
    wanted = [(_PARAMETERS[line[3], line[4]], int(line[1])) for line in lines if (line[3], line[4]) in _PARAMETERS]
    return [IndexEntry(quantity, start, stops[start]) for quantity, start in wanted]


PROVIDER = Provider(
    base_url="https://noaa-gfs-bdp-pds.s3.amazonaws.com",
    credit="Based on data of the Global Forecast System of NOAA.",
    cycle=timedelta(hours=6),
    earliest=timedelta(hours=3, minutes=20),
    leads_h=_leads_h,
    paths=_paths,
    entries=_entries,
)
