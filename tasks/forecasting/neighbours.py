"""Which sites and farms are a farm's neighbours: by distance, or else by how their first weeks of NWP correlate."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import islice

import numpy as np

from data_contracts.errors import DamagedFileError
from data_contracts.project import Project
from models.replay.asset_config import Neighbourhood
from models.replay.clock import DAY, HOUR, grid
from models.replay.weather import Weather
from models.weather.likeness import by_correlation, by_distance
from tasks.store import Store
from tasks.store.columns import file_columns, monthly_columns

# Fixed numbers, so that the cost of a fleet grows in step with its size.
_SITES, _MEASURED_FARMS, _LENDERS = 10, 4, 10
_COMPARED_FOR = 30 * DAY
_COMPARED_EVERY = 3 * HOUR


def neighbourhoods(project: Project, store: Store) -> dict[str, Neighbourhood]:
    places = {
        project.site(name): (farm.latitude, farm.longitude)
        for name, farm in project.farms.items()
        if farm.latitude is not None and farm.longitude is not None
    }
    ranked = {site: (others, 0) for site, others in by_distance(places).items()}
    ranked |= _by_weather(project, store, {project.site(name) for name in project.farms} - set(places))
    measured: dict[str, list[str]] = {}
    for name, farm in project.farms.items():
        measured.setdefault(project.site(name), []).extend([name] * (farm.scada is not None))
    found = {}
    for name in project.farms:
        sites, known_at = ranked.get(project.site(name), ([], 0))
        others = (farm for site in (project.site(name), *sites) for farm in measured.get(site, ()) if farm != name)
        farms = list(islice(others, max(_MEASURED_FARMS, _LENDERS)))
        found[name] = Neighbourhood(
            tuple(sites[:_SITES]), tuple(farms[:_MEASURED_FARMS]), known_at, tuple(farms[:_LENDERS])
        )
    return found


def _by_weather(project: Project, store: Store, sites: set[str]) -> Mapping[str, tuple[list[str], int]]:
    ranked: dict[str, tuple[list[str], int]] = {}
    for source in project.nwp:
        starts: dict[int, list[str]] = {}
        for site in sorted(sites - set(ranked)):
            # A site with a damaged file is nobody's neighbour until that is mended.
            with suppress(DamagedFileError):
                if files := store.weather(source, site).files():
                    starts.setdefault(int(file_columns(files[0])["run_time"][0]) // DAY * DAY, []).append(site)
        for start, group in starts.items():
            speeds = {site: _speeds(store, source, site, start) for site in store.sites(source)}
            ranked |= {site: (others, start + _COMPARED_FOR) for site, others in by_correlation(speeds, group).items()}
    return ranked


def _speeds(store: Store, source: str, site: str, start: int) -> np.ndarray:
    """The weather of the compared weeks, as it was known at their end."""
    end = start + _COMPARED_FOR
    try:
        weather = Weather(monthly_columns(store.weather(source, site), start, end))
    except DamagedFileError:
        weather = Weather([])
    times = grid(start, end, _COMPARED_EVERY)
    speeds = np.full(len(times), np.nan)
    rows = (weather.known_at <= end) & (weather.run_time <= end) & np.isin(weather.valid_time, times)
    speeds[times.searchsorted(weather.valid_time[rows])] = weather.column("speed")[rows]
    return speeds
