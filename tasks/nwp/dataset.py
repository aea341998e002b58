"""From the samples of single fields to whole winds at the sites, and to the rows of the weather schema."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from data_contracts.tables import wind_column
from tasks.nwp.quantities import SCALAR_COLUMNS, WINDS, Values, complete_wind
from tasks.nwp.request import Site, place_name
from tasks.nwp.samples import NO_MEMBER, seconds_of
from tasks.store.seconds import as_times

Columns = dict[str, NDArray[Any]]
_WIND_DIMENSIONS = ("site", "time", "member", "height_m", "point")


def site_dataset(samples: xr.Dataset) -> xr.Dataset:
    """Return earth-relative winds by site, time, member, height and point, where point 0 is the site itself.

    `time` stands for a pair of run time and valid time. `has_u` and `has_v` say which components came at all.
    Where samples repeat, a value beats none, and a final one a preliminary one. Then the finer grid wins,
    then the later field.
    """
    covered, valued = samples["covered"].to_numpy(), samples["value"].notnull().to_numpy()[..., 0]
    final = np.broadcast_to(~samples["preliminary"].to_numpy()[:, None], covered.shape)
    order = np.lexsort((-samples["spacing_km"].to_numpy()[covered], final[covered], valued[covered]))
    field, place = (index[order] for index in np.nonzero(covered))
    values, quantity = samples["value"].to_numpy()[field, place], samples["quantity"].to_numpy()
    served, site = np.unique(place, return_inverse=True)
    places, height_m = samples["site"].to_numpy()[served], samples["height_m"].to_numpy()
    time, times = pd.MultiIndex.from_arrays([seconds_of(samples), seconds_of(samples, "valid_time")]).factorize(
        sort=True
    )
    members, member = np.unique(samples["member"], return_inverse=True)
    heights = np.unique(height_m[np.isin(quantity, WINDS)])
    where = (site, time[field], member[field], np.searchsorted(heights, height_m)[field])
    shape = (len(places), len(times), len(members), len(heights))

    def laid_out(name: str, source: Values, dimensions: int = 4) -> Values:
        rows = (quantity == name)[field]
        array = np.full((*shape[:dimensions], *source.shape[1:]), np.nan, dtype=np.float32)
        array[tuple(index[rows] for index in where[:dimensions])] = source[rows]
        return array

    turns = np.radians(samples["turn_deg"].to_numpy()[field, place, None].astype(np.float32))
    x, y, x_turn, y_turn = laid_out("u", values), laid_out("v", values), laid_out("u", turns), laid_out("v", turns)
    east, north = x * np.cos(x_turn) + y * np.sin(y_turn), y * np.cos(y_turn) - x * np.sin(x_turn)
    u, v, speed = complete_wind(east, north, laid_out("speed", values), laid_out("direction", values))
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "u": (_WIND_DIMENSIONS, u),
        "v": (_WIND_DIMENSIONS, v),
        "speed": (_WIND_DIMENSIONS, speed),
        **{f"has_{name}": (_WIND_DIMENSIONS[:4], laid_out(name, turns)[..., 0] < np.inf) for name in WINDS},
    }
    for column, names in SCALAR_COLUMNS.items():
        if name := next((name for name in names if (quantity == name).any()), None):
            variables[column] = (_WIND_DIMENSIONS[:3], laid_out(name, values[:, 0], 3))
    hindsight = np.zeros(len(times), dtype=bool)
    hindsight[time[field]] = samples["hindsight"].to_numpy()[field]
    by_time = {"run": times.get_level_values(0), "valid": times.get_level_values(1), "hindsight": hindsight}
    coordinates = {"site": np.asarray(places, dtype=object), "member": members, "height_m": heights}
    return xr.Dataset(variables, coordinates | {name: ("time", np.asarray(item)) for name, item in by_time.items()})


def columns_of_places(samples: xr.Dataset) -> dict[str, Columns]:
    """Return the columns of the weather schema for each place that the samples cover, with times in seconds."""
    dataset = site_dataset(samples)
    return {place: _weather_columns(dataset.isel(site=at)) for at, place in enumerate(dataset["site"].to_numpy())}


def columns_of_sites(samples: xr.Dataset, sites: Iterable[Site]) -> dict[str, Columns]:
    places = columns_of_places(samples)
    named = {site.name: place_name(site.position) for site in sites if site.position}
    return {name: places[place] for name, place in named.items() if place in places}


def as_frame(columns: Columns) -> pd.DataFrame:
    """Return one site's columns as a table, with their times as such."""
    times = {name: as_times(columns[name].view(np.int64)) for name in ("run_time", "valid_time")}
    return pd.DataFrame(times | {name: values for name, values in columns.items() if name not in times})


def _weather_columns(site: xr.Dataset) -> Columns:
    """Return one site's columns. Its own hold the lone forecast, or else the mean of the ensemble."""
    members = site["member"].to_numpy()
    speeds = site["speed"].to_numpy()
    speed, u, v = (_central(site[name].to_numpy(), members) for name in ("speed", "u", "v"))
    # Members that disagree on the direction would cancel, so the mean vector is given the mean speed.
    if members[-1] != NO_MEMBER:
        stretch = speed / np.maximum(np.hypot(u, v), 1e-6)
        u, v = u * stretch, v * stretch
    columns = {name: _central(site[name].to_numpy(), members) for name in SCALAR_COLUMNS if name in site}
    for level, height_m in enumerate(site["height_m"].to_numpy()):
        for point in range(speed.shape[2]):
            prefix = f"point{point - 1}_" if point else ""
            for name, array in (("speed", speed), ("u", u), ("v", v)):
                columns[wind_column(name, height_m, prefix)] = array[:, level, point]
        for slot in np.flatnonzero(members != NO_MEMBER) if len(members) > 1 else ():
            columns[wind_column("speed", height_m, f"member{members[slot]}_")] = speeds[:, slot, level, 0]
    columns["reanalysis"] = np.where(site["hindsight"], 1, np.nan).astype(np.float32)
    times = {f"{name}_time": site[name].to_numpy() for name in ("run", "valid")}
    return times | {name: array for name, array in columns.items() if not np.isnan(array).all()}


def _central(values: Values, members: np.ndarray) -> Values:
    if len(members) == 1:
        return values[:, 0]
    with np.errstate(invalid="ignore"):
        mean = np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1).astype(np.float32)
    return np.where(np.isnan(values[:, 0]) | (members[0] != NO_MEMBER), mean, values[:, 0])
