"""NOAA's Global Forecast System at 0.25°."""

from datetime import UTC, datetime, timedelta
from itertools import zip_longest

from tasks.nwp.feeds.grib import GribFeed, IndexEntry, StepPaths
from tasks.nwp.quantities import Quantity

# Before this day, the files lay in the folder of the run itself.
_ATMOS_SINCE = datetime(2021, 3, 23, tzinfo=UTC)
_PARAMETERS = {
    ("UGRD", "10 m above ground"): Quantity("u", 10),
    ("VGRD", "10 m above ground"): Quantity("v", 10),
    ("UGRD", "100 m above ground"): Quantity("u", 100),
    ("VGRD", "100 m above ground"): Quantity("v", 100),
    ("TMP", "2 m above ground"): Quantity("temperature"),
    ("PRMSL", "mean sea level"): Quantity("sea_level_pressure"),
    ("DSWRF", "surface"): Quantity("ghi"),
    ("TCDC", "entire atmosphere"): Quantity("cloud"),
    ("PRATE", "surface"): Quantity("precipitation"),
}
# These come both as an instant and as a mean. By each, whether the mean is the one to take.
_TAKES_MEAN = {"TCDC": False, "PRATE": True}


class GfsFeed(GribFeed):
    default_url = "https://noaa-gfs-bdp-pds.s3.amazonaws.com"
    earliest = timedelta(hours=3, minutes=20)
    quantities = tuple(_PARAMETERS.values())

    @staticmethod
    def offered_leads_h(run: datetime) -> list[int]:
        return [*range(120), *range(120, 385, 3)]

    @staticmethod
    def paths(run: datetime, lead_h: int) -> list[StepPaths]:
        name = f"gfs.t{run:%H}z.pgrb2.0p25.f{lead_h:03d}"
        # The path that NOAA has announced for version 17, with no date that could be relied on.
        announced = f"products/atmos/grib2/0p25/gfs.t{run:%H}z.pres_a.0p25.f{lead_h:03d}.grib2"
        files = [name, f"atmos/{name}"] if run < _ATMOS_SINCE else [f"atmos/{name}", announced]
        return [StepPaths(f"gfs.{run:%Y%m%d/%H}/{file}", f"gfs.{run:%Y%m%d/%H}/{file}.idx") for file in files]

    @staticmethod
    def parse_index(index: str) -> list[IndexEntry]:
        """A line gives only where its message starts. The fields of one message share that offset."""
        lines = [line.split(":") for line in index.splitlines() if line.strip()]
        starts = sorted({int(line[1]) for line in lines})
        stops = dict(zip_longest(starts, starts[1:]))
        wanted: dict[Quantity, int] = {}
        for _, start, _, name, level, *rest in lines:
            if quantity := _PARAMETERS.get((name, level)):
                is_mean = any(" ave " in words for words in rest)
                if quantity not in wanted or is_mean == _TAKES_MEAN.get(name):
                    wanted[quantity] = int(start)
        return [IndexEntry(quantity, start, stops[start]) for quantity, start in wanted.items()]


FEED = GfsFeed
