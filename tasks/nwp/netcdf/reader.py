"""Reading the weather at the sites from a netCDF file, or from any dataset that xarray has opened."""

import re
import threading
import warnings
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from data_contracts.arrays import Floats, Integers
from data_contracts.errors import MeltemiError
from tasks.nwp.netcdf.geometry import NetcdfGrid, grid_of
from tasks.nwp.netcdf.times import FieldTimes
from tasks.nwp.netcdf.variables import (
    NetcdfCatalog,
    Variable,
    follows_grid,
    gather,
    heights_of,
    members_of,
    preliminary_of,
    quantities_in,
    spread_over,
    text,
    wind_like,
)
from tasks.nwp.quantities import (
    HOW_TO_NAME,
    SCREEN_HEIGHTS_M,
    WINDS,
    Quantity,
    in_our_units,
    listed,
    plain,
    speed_unit_within,
)
from tasks.nwp.radiation import (
    CLOUDS,
    FLUXES,
    cloud_in_our_units,
    convention_of,
    flux_and_window,
    is_sum,
    unit_note,
    usual_window,
    window_hours,
)
from tasks.nwp.request import WeatherRequest
from tasks.nwp.samples import NO_MEMBER, DecodedFile, Sampler

_LIBRARY = threading.Lock()  # The netCDF C library is not thread-safe.
_NOTABLE_TURN_DEG = 1.0
_WRF_HEIGHTS_M = (40.0, 60.0, 80.0, 100.0, 120.0, 150.0, 200.0)
_GRAVITY = 9.81  # WRF's own value.


def read_netcdf(path: Path, request: WeatherRequest, name: Path) -> DecodedFile:
    """Read a file. `name` is the user's path, which may hold the run time; `path` may be an unpacked copy."""
    try:
        with _LIBRARY, warnings.catch_warnings(), netCDF4.Dataset(path) as file:
            warnings.simplefilter("ignore", xr.SerializationWarning)
            _refuse_truncated(file, path)
            # Times are decoded as they are needed, so that a variable of no use cannot spoil the file.
            dataset = xr.open_dataset(
                xr.backends.NetCDF4DataStore(file),  # type: ignore[no-untyped-call]
                engine="store",
                decode_times=False,
                decode_timedelta=False,
                decode_coords=False,
                create_default_indexes=False,
            )
            return read_dataset(dataset, request, name)
    except PermissionError:
        raise
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise MeltemiError(f"it is truncated or damaged ({cause}). Fetch the file again.") from None


def read_dataset(dataset: xr.Dataset, request: WeatherRequest, name: Path) -> DecodedFile:
    """Read the weather at the sites, and no more of the dataset than that needs. It may be lazy, or on Dask.

    Its values must be masked and scaled, as xarray does by default. Its times may be decoded or not.

    >>> from data_contracts.project.nwp import NwpSource
    >>> from tasks.nwp.request import Site
    >>> grid = xr.Dataset(
    ...     {"u10": (("time", "lat", "lon"), [[[2.0, 4.0], [2.0, 4.0]]])},
    ...     {"time": [np.datetime64("2024-05-01")], "lat": [52.0, 53.0], "lon": [0.0, 1.0]},
    ... )
    >>> request = WeatherRequest((Site("ridge", (52.5, 0.5)),), NwpSource(path="*.nc"))
    >>> read_dataset(grid, request, Path("run.nc")).samples["value"].isel(point=0).item()
    3.0
    """
    catalog, sampler = NetcdfCatalog.of(dataset), Sampler(request)
    found = quantities_in(catalog, request)
    outcomes = [(quantity, _take(catalog, variable, quantity, sampler, name)) for variable, quantity in found]
    if _has_wrf_levels(catalog):
        _take_wrf_levels(catalog, sampler, name)
    reading = sampler.reading()
    winds = [unusable for quantity, unusable in outcomes if quantity.name in WINDS]
    reading.unusable = sorted(set(winds)) if all(winds) else []
    used = {variable.name for (variable, _), (_, unusable) in zip(found, outcomes, strict=True) if not unusable}
    used |= {"U", "V"} if _has_wrf_levels(catalog) else set()
    unused = {variable.name for variable, quantity in found if quantity.name in WINDS}.union(wind_like(catalog)) - used
    if not reading.unusable:
        reading.notes += request.left_out_notes(sorted(unused))
    if all(winds):
        names = [key for key, variable in catalog.variables.items() if variable.dims and key not in variable.dims]
        reading.holds = f"Its variables are {listed(names) or 'only coordinates'}. {HOW_TO_NAME}"
    return reading


def _take(catalog: NetcdfCatalog, variable: Variable, quantity: Quantity, sampler: Sampler, name: Path) -> str:
    """Add a variable's fields, or say what it holds that is of no use."""
    request, is_wind = sampler.request, quantity.name in WINDS
    heights = (
        heights_of(catalog, variable, quantity) if is_wind or quantity.name in ("temperature", "humidity") else None
    )
    if is_wind and heights is None:
        return f"{variable.name} with no height above ground"
    try:
        grid = grid_of(catalog, variable, request)
    except MeltemiError:
        if is_wind:
            raise
        return "no grid"
    sizes = {key: size for key, size in variable.sizes.items() if key not in grid.sizes}
    times = FieldTimes(catalog, variable, sizes, name, request.source)
    members = members_of(catalog, variable, request.source)
    # ERA5 splits final and preliminary data along `expver`.
    known = {"expver", *times.dimensions, *(heights[0] if heights else ()), *(members[0] if members else ())}
    if levels := [key for key, size in sizes.items() if key not in known and (size > 1 or _is_aloft(catalog, key))]:
        return f"{variable.name} on levels of {levels[0]}"

    height_m = spread_over(heights[1], heights[0], sizes) if heights else np.zeros(len(times.valid))
    member = spread_over(members[1], members[0], sizes) if members else np.full(len(times.valid), NO_MEMBER)
    along, is_preliminary = preliminary_of(catalog, variable)
    preliminary = spread_over(is_preliminary, along, sizes)
    if is_wind:
        wanted = [height for height in np.unique(height_m) if request.wants_height(round(height, 2))]
    else:
        wanted = [height for height in np.unique(height_m) if height <= SCREEN_HEIGHTS_M[1]][-1:]
    if not wanted:
        return f"{variable.name} at {height_m.min():g} m"

    values = gather(variable, grid.points).reshape(
        len(times.valid), *(grid.stencil.index.shape if grid.sizes else (1, 1))
    )
    values = np.broadcast_to(values, (len(times.valid), *grid.stencil.index.shape))
    label = f"{variable.name} ({text(variable, 'standard_name')})".removesuffix(" ()")
    unit = text(variable, "units") or speed_unit_within(variable.name)
    valid = times.valid
    if quantity.name in FLUXES:
        valid, found = _flux(catalog, variable, quantity.name, values, times, sampler)
    elif quantity.name in CLOUDS:
        unit = unit or convention_of(quantity.name, variable.name)[0]
        found = {quantity.name: cloud_in_our_units(values, quantity.name, unit)}
    else:
        found = {quantity.name: np.asarray(in_our_units(values, quantity.name, unit, request.source.units, label))}
    grid_relative = _grid_relative(follows_grid(catalog, variable, quantity), grid, sampler)
    sampler.domains[grid.area] = None
    if times.note:
        sampler.note(times.note)
    for height, (part, values) in product(wanted, found.items()):
        keep = (height_m == height) & np.isfinite(valid + times.run)
        sampler.add(
            Quantity(part, round(float(height), 2) if is_wind else None),
            grid.stencil,
            values[keep],
            run=times.run[keep].astype(np.int64),
            valid=valid[keep].astype(np.int64),
            member=member[keep].astype(np.int64),
            grid_relative=grid_relative,
            hindsight=times.hindsight,
            preliminary=preliminary[keep],
        )
    return ""


def _flux(
    catalog: NetcdfCatalog,
    variable: Variable,
    quantity: str,
    values: Floats,
    times: FieldTimes,
    sampler: Sampler,
) -> tuple[Floats, dict[str, Floats]]:
    """Return the times at which a flux's windows end, and the flux with their lengths."""
    names = variable.name, text(variable, "standard_name"), text(variable, "long_name")
    window: str | None = None
    unit = text(variable, "units") or convention_of(quantity, *names)[0]
    if quantity != "precipitation":
        unit, window = sampler.request.source.units.radiation or unit, sampler.request.source.radiation_window
    if note := unit_note(quantity, unit, variable.name):
        sampler.note(note)
        return times.valid, {}
    is_point = (
        re.search(r"time\w*: point", text(variable, "cell_methods")) or text(variable, "GRIB_stepType") == "instant"
    )
    if is_point and not is_sum(quantity, unit):
        window = window or "instant"
    if not window and (bounds := times.bounds(catalog)):
        return bounds[1], flux_and_window(values, quantity, unit, (bounds[1] - bounds[0]) / 3600)
    if not window and text(variable, "GRIB_centre") == "kwbc":
        window = "6h"
    window = window or usual_window(quantity, unit, names, times.hindsight)
    hours = window_hours(window, times.valid - (0 if times.hindsight else times.run))
    return times.valid, flux_and_window(values, quantity, unit, hours)


def _is_aloft(catalog: NetcdfCatalog, dimension: str) -> bool:
    units = plain(text(catalog.variables[dimension], "units")) if dimension in catalog.variables else ""
    return units in ("pa", "hpa", "millibars", "millibar", "mbar", "mb") or plain(dimension) in ("hybrid", "sigma")


def _grid_relative(stated: bool | None, grid: NetcdfGrid, sampler: Sampler) -> bool:
    turns = np.abs((grid.stencil.turn_deg + 180) % 360 - 180).max(initial=0) > _NOTABLE_TURN_DEG
    if stated is None and turns and sampler.request.source.grid_relative is None:
        sampler.note(
            "u and v are assumed to follow the grid's axes. If they are east and north, set grid_relative = false."
        )
    return stated is not False


def _take_wrf_levels(catalog: NetcdfCatalog, sampler: Sampler, name: Path) -> None:
    source, surface = sampler.request.source, catalog.variables["U10"]
    grid = grid_of(catalog, surface, sampler.request)
    times = FieldTimes(catalog, surface, {surface.dims[0]: surface.array.shape[0]}, name, source)
    heights_m = [height for height in source.heights_m or _WRF_HEIGHTS_M if height != 10]
    points = grid.points
    winds = _wrf_winds(catalog, points["south_north"], points["west_east"], heights_m)
    run, valid = times.run.astype(np.int64), times.valid.astype(np.int64)
    for (component, height_m), values in winds.items():
        quantity = Quantity(component, height_m)
        sampler.add(quantity, grid.stencil, values, run=run, valid=valid, grid_relative=True, hindsight=times.hindsight)


def _has_wrf_levels(catalog: NetcdfCatalog) -> bool:
    return {"U", "V", "PH", "PHB", "U10"} <= set(catalog.variables) and "bottom_top_stag" in catalog.variables[
        "PH"
    ].dims


def _wrf_winds(
    catalog: NetcdfCatalog, j: Integers, i: Integers, heights_m: list[float]
) -> dict[tuple[str, float], Floats]:
    """Interpolate u and v from staggered, terrain-following levels, linearly in the logarithm of height.

    Each is time by site by point. Heights beyond the levels are left out.
    """
    mass = {"south_north": j, "west_east": i}
    faces_m = (gather(catalog.variables["PH"], mass) + gather(catalog.variables["PHB"], mass)) / _GRAVITY
    # The lowest face is the ground.
    logs = np.log((faces_m[:, 1:] + faces_m[:, :-1]) / 2 - faces_m[:, :1])
    winds = {
        "u": sum(gather(catalog.variables["U"], {"south_north": j, "west_east_stag": i + side}) for side in (0, 1)) / 2,
        "v": sum(gather(catalog.variables["V"], {"south_north_stag": j + side, "west_east": i}) for side in (0, 1)) / 2,
    }
    found = {}
    for height_m in heights_m:
        above = (logs <= np.log(height_m)).sum(axis=1, keepdims=True)
        if above.size and above.min() > 0 and above.max() < logs.shape[1]:
            low, high = (np.take_along_axis(logs, level, axis=1) for level in (above - 1, above))
            for name, wind in winds.items():
                lower, upper = (np.take_along_axis(np.asarray(wind), level, axis=1) for level in (above - 1, above))
                found[name, height_m] = (lower + (upper - lower) * (np.log(height_m) - low) / (high - low))[:, 0]
    return found


def _refuse_truncated(file: Any, path: Path) -> None:
    """Refuse a netCDF 3 file that is too short, as the library reads a missing end as zeros.

    By the classic format's specification. Optional padding is not counted, so this is a lower bound.
    """
    if not file.data_model.startswith("NETCDF3"):
        return
    least = 32 + sum(8 + _padded(len(name)) for name in file.dimensions) + _attribute_bytes(file)
    for name, variable in file.variables.items():
        least += 28 + _padded(len(name)) + 4 * variable.ndim + _attribute_bytes(variable)
        least += prod(variable.shape) * variable.dtype.itemsize
    if (size := path.stat().st_size) < least:
        raise MeltemiError(f"it is truncated: {size:,} bytes of at least {least:,}. Fetch the file again.")


def _attribute_bytes(holder: Any) -> int:
    values = {name: holder.getncattr(name) for name in holder.ncattrs()}
    sizes = (len(value) if isinstance(value, str) else np.asarray(value).nbytes for value in values.values())
    return sum(12 + _padded(len(name)) + _padded(size) for name, size in zip(values, sizes, strict=True))


def _padded(length: int) -> int:
    return -(-length // 4) * 4
