"""ECMWF's open data: the IFS at 0.25°."""

import json
from datetime import UTC, datetime, timedelta

from tasks.nwp.feeds.grib import GribFeed, IndexEntry, StepPaths
from tasks.nwp.quantities import Quantity

# Before this, paths did not name the model.
_NAMED_SINCE = datetime(2024, 2, 28, 6, tzinfo=UTC)
# Before this, the grid was of 0.4°.
_QUARTER_DEGREE_SINCE = datetime(2024, 2, 1, tzinfo=UTC)
# Before this, the 00 and 12 UTC runs ended at 240 h.
_FIFTEEN_DAYS_SINCE = datetime(2024, 11, 13, tzinfo=UTC)
# Before this, the 06 and 18 UTC runs had a stream of their own, and ended sooner.
_ONE_STREAM_SINCE = datetime(2026, 5, 12, tzinfo=UTC)
_PARAMETERS = {
    "10u": Quantity("u", 10),
    "10v": Quantity("v", 10),
    "100u": Quantity("u", 100),
    "100v": Quantity("v", 100),
    "2t": Quantity("temperature"),
    "msl": Quantity("sea_level_pressure"),
    "ssrd": Quantity("ghi"),
    "tcc": Quantity("cloud"),
    "tp": Quantity("precipitation"),
}
_HEIGHT_LEVELS = ("hl", "sfc")


class EcmwfFeed(GribFeed):
    default_url = "https://data.ecmwf.int/forecasts"
    earliest = timedelta(hours=5, minutes=30)
    quantities = tuple(_PARAMETERS.values())

    @staticmethod
    def offered_leads_h(run: datetime) -> list[int]:
        if run.hour % 12:
            return list(range(0, 91 if run < _ONE_STREAM_SINCE else 145, 3))
        return [*range(0, 144, 3), *range(144, 241 if run < _FIFTEEN_DAYS_SINCE else 361, 6)]

    @staticmethod
    def paths(run: datetime, lead_h: int) -> list[StepPaths]:
        stream = "scda" if run.hour % 12 and run < _ONE_STREAM_SINCE else "oper"
        grids = ["ifs/0p25"]
        if run < _NAMED_SINCE:
            grids = ["0p4-beta", "0p25"] if run < _QUARTER_DEGREE_SINCE else ["0p25", "ifs/0p25", "0p4-beta"]
        stems = (f"{run:%Y%m%d/%H}z/{grid}/{stream}/{run:%Y%m%d%H}0000-{lead_h}h-{stream}-fc" for grid in grids)
        return [StepPaths(f"{stem}.grib2", f"{stem}.index") for stem in stems]

    @staticmethod
    def parse_index(index: str) -> list[IndexEntry]:
        entries = []
        for line in map(json.loads, filter(str.strip, index.splitlines())):
            quantity = _PARAMETERS.get(line["param"])
            if line["param"] in ("u", "v") and line.get("levtype") in _HEIGHT_LEVELS and "levelist" in line:
                quantity = Quantity(line["param"], float(line["levelist"]))
            if quantity:
                entries.append(IndexEntry(quantity, int(line["_offset"]), int(line["_offset"]) + int(line["_length"])))
        return entries


FEED = EcmwfFeed
