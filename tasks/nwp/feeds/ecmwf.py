"""ECMWF's open data: the IFS at 0.25°."""

import json
from datetime import UTC, datetime, timedelta

from tasks.nwp.feeds.provider import IndexEntry, Provider
from tasks.nwp.quantities import Quantity

# Before this, the 06 and 18 UTC runs had a stream of their own, and ended sooner.
_ONE_STREAM_SINCE = datetime(2026, 5, 12, tzinfo=UTC)
_PARAMETERS = {
    "10u": Quantity("u", 10),
    "10v": Quantity("v", 10),
    "100u": Quantity("u", 100),
    "100v": Quantity("v", 100),
    "2t": Quantity("temperature"),
    "msl": Quantity("sea_level_pressure"),
}
_HEIGHT_LEVELS = ("hl", "sfc")


def _leads_h(run: datetime) -> list[int]:
    if run.hour % 12:
        return list(range(0, 91 if run < _ONE_STREAM_SINCE else 145, 3))
    return [*range(0, 144, 3), *range(144, 241, 6)]


def _paths(run: datetime, lead_h: int) -> tuple[str, str]:
    stream = "scda" if run.hour % 12 and run < _ONE_STREAM_SINCE else "oper"
    stem = f"{run:%Y%m%d/%H}z/ifs/0p25/{stream}/{run:%Y%m%d%H}0000-{lead_h}h-{stream}-fc"
    return f"{stem}.grib2", f"{stem}.index"


def _entries(index: str) -> list[IndexEntry]:
    entries = []
    for line in map(json.loads, filter(str.strip, index.splitlines())):
        quantity = _PARAMETERS.get(line["param"])
        if line["param"] in ("u", "v") and line.get("levtype") in _HEIGHT_LEVELS and "levelist" in line:
            quantity = Quantity(line["param"], float(line["levelist"]))
        if quantity:
            entries.append(IndexEntry(quantity, int(line["_offset"]), int(line["_offset"]) + int(line["_length"])))
    return entries


PROVIDER = Provider(
    base_url="https://data.ecmwf.int/forecasts",
    credit="Based on data of the European Centre for Medium-Range Weather Forecasts (ECMWF), CC BY 4.0.",
    cycle=timedelta(hours=6),
    earliest=timedelta(hours=5, minutes=30),
    leads_h=_leads_h,
    paths=_paths,
    entries=_entries,
)
