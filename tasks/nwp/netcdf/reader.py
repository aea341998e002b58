"""CF netCDF, and the dialects of ERA5, WRF and MET Norway, through netCDF4."""

import threading
from math import prod
from pathlib import Path

import netCDF4
import numpy as np

from data_contracts.arrays import Floats, Integers
from data_contracts.errors import MeltemiError
from tasks.nwp.netcdf.geometry import Grid, grid_of
from tasks.nwp.netcdf.times import FieldTimes
from tasks.nwp.netcdf.variables import (
    Dataset,
    Variable,
    follows_grid,
    gather,
    heights_of,
    members_of,
    quantities_in,
    spread_over,
    text,
)
from tasks.nwp.quantities import SCREEN_HEIGHTS_M, WINDS, Quantity, in_our_units, plain
from tasks.nwp.request import Request
from tasks.nwp.samples import NO_MEMBER, Reading, Sampler

_LIBRARY = threading.Lock()  # The netCDF C library is not thread-safe.
_NOTABLE_TURN_DEG = 1.0
HEIGHTS_M = (40.0, 60.0, 80.0, 100.0, 120.0, 150.0, 200.0)
_GRAVITY = 9.81  # WRF's own value.


def read_netcdf(path: Path, request: Request, name: Path) -> Reading:
    """`name` is the user's path, which may hold the run time; `path` may be an unpacked copy."""
    sampler = Sampler(request)
    try:
        with _LIBRARY, netCDF4.Dataset(path) as dataset:
            refuse_truncated(dataset, path)
            found = quantities_in(dataset, request.source)
            outcomes = [(quantity, _take(dataset, variable, quantity, sampler, name)) for variable, quantity in found]
            if has_model_levels(dataset):
                _take_wrf_levels(dataset, sampler, name)
    except PermissionError:
        raise
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise MeltemiError(f"it is truncated or damaged ({cause}). Fetch the file again.") from None
    reading = sampler.reading()
    winds = [unusable for quantity, unusable in outcomes if quantity.name in WINDS]
    reading.unusable = sorted(set(winds)) if all(winds) else []
    return reading


def _take(dataset: Dataset, variable: Variable, quantity: Quantity, sampler: Sampler, name: Path) -> str:
    """Add a variable's fields, or say what it holds that is of no use."""
    request, is_wind = sampler.request, quantity.name in WINDS
    heights = heights_of(dataset, variable, quantity) if is_wind or quantity.name == "temperature" else None
    if is_wind and heights is None:
        return f"{variable.name} with no height above ground"
    try:
        grid = grid_of(dataset, variable, request)
    except MeltemiError:
        if is_wind:
            raise
        return "no grid"
    sizes = {key: size for key, size in zip(variable.dimensions, variable.shape, strict=True) if key not in grid.sizes}
    times = FieldTimes(dataset, variable, sizes, name, request.source)
    members = members_of(dataset, variable, request.source)
    # ERA5 splits final and preliminary data along `expver`; each time has values in one of them.
    known = {"expver", *times.dimensions, *(heights[0] if heights else ()), *(members[0] if members else ())}
    if levels := [key for key, size in sizes.items() if key not in known and (size > 1 or _is_aloft(dataset, key))]:
        return f"{variable.name} on levels of {levels[0]}"

    height_m = spread_over(heights[1], heights[0], sizes) if heights else np.zeros(len(times.valid))
    member = spread_over(members[1], members[0], sizes) if members else np.full(len(times.valid), NO_MEMBER)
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
    values = np.asarray(in_our_units(values, quantity.name, text(variable, "units"), request.source.units, label))
    grid_relative = _grid_relative(follows_grid(dataset, variable, quantity), grid, sampler)
    sampler.domains[grid.area] = None
    if times.note:
        sampler.note(times.note)
    for height in wanted:
        keep = (height_m == height) & np.isfinite(times.valid + times.run)
        sampler.add(
            Quantity(quantity.name, round(float(height), 2) if is_wind else None),
            grid.stencil,
            values[keep],
            run=times.run[keep].astype(np.int64),
            valid=times.valid[keep].astype(np.int64),
            member=member[keep].astype(np.int64),
            grid_relative=grid_relative,
            hindsight=times.hindsight,
        )
    return ""


def _is_aloft(dataset: Dataset, dimension: str) -> bool:
    units = plain(text(dataset[dimension], "units")) if dimension in dataset.variables else ""
    return units in ("pa", "hpa", "millibars", "millibar", "mbar", "mb") or plain(dimension) in ("hybrid", "sigma")


def _grid_relative(stated: bool | None, grid: Grid, sampler: Sampler) -> bool:
    turns = np.abs((grid.stencil.turn_deg + 180) % 360 - 180).max(initial=0) > _NOTABLE_TURN_DEG
    if stated is None and turns and sampler.request.source.grid_relative is None:
        sampler.note(
            "u and v are assumed to follow the grid's axes. If they are east and north, set grid_relative = false."
        )
    return stated is not False


def _take_wrf_levels(dataset: Dataset, sampler: Sampler, name: Path) -> None:
    source, surface = sampler.request.source, dataset["U10"]
    grid = grid_of(dataset, surface, sampler.request)
    times = FieldTimes(dataset, surface, {surface.dimensions[0]: surface.shape[0]}, name, source)
    heights_m = [height for height in source.heights_m or HEIGHTS_M if height != 10]
    points = grid.points
    winds = winds_at_heights(dataset, points["south_north"], points["west_east"], heights_m)
    run, valid = times.run.astype(np.int64), times.valid.astype(np.int64)
    for (component, height_m), values in winds.items():
        quantity = Quantity(component, height_m)
        sampler.add(quantity, grid.stencil, values, run=run, valid=valid, grid_relative=True, hindsight=times.hindsight)


def has_model_levels(dataset: Dataset) -> bool:
    return {"U", "V", "PH", "PHB", "U10"} <= set(dataset.variables) and "bottom_top_stag" in dataset["PH"].dimensions


def winds_at_heights(
    dataset: Dataset, j: Integers, i: Integers, heights_m: list[float]
) -> dict[tuple[str, float], Floats]:
    """u and v as time by site by point, linear in the logarithm of height; heights beyond the levels are left out."""
    mass = {"south_north": j, "west_east": i}
    faces_m = (gather(dataset["PH"], mass) + gather(dataset["PHB"], mass)) / _GRAVITY
    # The lowest face is the ground.
    logs = np.log((faces_m[:, 1:] + faces_m[:, :-1]) / 2 - faces_m[:, :1])
    winds = {
        "u": sum(gather(dataset["U"], {"south_north": j, "west_east_stag": i + side}) for side in (0, 1)) / 2,
        "v": sum(gather(dataset["V"], {"south_north_stag": j + side, "west_east": i}) for side in (0, 1)) / 2,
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


def refuse_truncated(dataset: Dataset, path: Path) -> None:
    """By the netCDF classic format specification. Optional padding is not counted, so this is a lower bound."""
    if not dataset.data_model.startswith("NETCDF3"):
        return
    least = 32 + sum(8 + _padded(len(name)) for name in dataset.dimensions) + _attribute_bytes(dataset)
    for name, variable in dataset.variables.items():
        least += 28 + _padded(len(name)) + 4 * variable.ndim + _attribute_bytes(variable)
        least += prod(variable.shape) * variable.dtype.itemsize
    if (size := path.stat().st_size) < least:
        raise MeltemiError(f"it is truncated: {size:,} bytes of at least {least:,}. Fetch the file again.")


def _attribute_bytes(holder: Dataset | Variable) -> int:
    values = {name: holder.getncattr(name) for name in holder.ncattrs()}
    sizes = (len(value) if isinstance(value, str) else np.asarray(value).nbytes for value in values.values())
    return sum(12 + _padded(len(name)) + _padded(size) for name, size in zip(values, sizes, strict=True))


def _padded(length: int) -> int:
    return -(-length // 4) * 4
