"""What pages and commands need to know about a source's feed, without importing its downloader."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from data_contracts.project.forecast import floor_time
from data_contracts.project.nwp import OPEN_METEO_MODELS, NwpSource

# ECMWF's own host keeps about the last twelve runs.
_ECMWF_KEEPS = timedelta(days=2)
_FIRST_RUNS = {"ecmwf": datetime(2023, 1, 18, tzinfo=UTC), "gfs": datetime(2021, 1, 1, tzinfo=UTC)}


class Credit(NamedTuple):
    """The line that a provider asks to see beside its data, and the address that it links to."""

    text: str
    url: str


_CREDITS = {
    "ecmwf": Credit(
        "Based on data of the European Centre for Medium-Range Weather Forecasts (ECMWF), CC BY 4.0.",
        "https://www.ecmwf.int/",
    ),
    "gfs": Credit("Based on data of the Global Forecast System of NOAA.", "https://www.noaa.gov/"),
}


def credit(source: NwpSource) -> Credit | None:
    """Return the credit that a source's feed requires, or None for files.

    >>> credit(NwpSource(feed="open-meteo", model="dwd_icon_eu")).text
    'Based on weather data by Open-Meteo.com and DWD, CC BY 4.0, changed into forecasts.'
    """
    if source.feed == "open-meteo":
        centre = OPEN_METEO_MODELS[str(source.model)].centre
        text = f"Based on weather data by Open-Meteo.com and {centre}, CC BY 4.0, changed into forecasts."
        return Credit(text, "https://open-meteo.com/")
    return _CREDITS.get(str(source.feed))


def first_run(source: NwpSource, now: datetime | None = None) -> datetime | None:
    """Return the first run that a feed's archive has, or None for files. A mirror is taken to be the one on AWS.

    >>> first_run(NwpSource(feed="open-meteo", model="ecmwf_ifs")).isoformat()
    '2024-03-14T00:00:00+00:00'
    """
    if source.feed == "open-meteo":
        return OPEN_METEO_MODELS[str(source.model)].first_run
    if source.feed == "ecmwf" and not source.base_url:
        return floor_time((now or datetime.now(UTC)) - _ECMWF_KEEPS, timedelta(days=1))
    return _FIRST_RUNS.get(str(source.feed))
