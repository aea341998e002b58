"""Attributes and values of netCDF variables."""

import re
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

import numpy as np

from data_contracts.arrays import Floats, Integers
from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from data_contracts.project.section import suggestion
from tasks.nwp.quantities import WINDS, Quantity, plain, quantity_named

# netCDF4's classes are generic over value types that are only known once a file is open.
Dataset = Any
Variable = Any

_BLOCK_VALUES = 4_000_000
_STANDARD_NAMES = {
    **dict.fromkeys(("eastward_wind", "x_wind", "grid_eastward_wind"), "u"),
    **dict.fromkeys(("northward_wind", "y_wind", "grid_northward_wind"), "v"),
    **dict.fromkeys(("wind_from_direction", "wind_to_direction"), "direction"),
    **dict.fromkeys(("air_pressure_at_sea_level", "air_pressure_at_mean_sea_level"), "sea_level_pressure"),
    "wind_speed": "speed",
    "air_temperature": "temperature",
    "surface_air_pressure": "pressure",
}
_NOT_THE_WIND = re.compile(
    r"gust|max(?!wind)|minimum|neutral|percentile|spread|deviation|error|sea_?water|current|wave"
)
_HEIGHT_NAMES = re.compile(r"(height|heightaboveground|heightabovegroundlevel|z|zagl|level|lev|lvhtgl)\d*m?")
_TO_METRES = {"m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "km": 1000, "cm": 0.01, "ft": 0.3048}
_HEIGHT_IN_WORDS = re.compile(
    r"(?<![\d.])(\d{1,3}(?:\.\d+)?)[ -]?(?:m|metres?|meters?)\b(?!\s*[/s]\b|/)", re.IGNORECASE
)
_MEMBER_NAMES = re.compile(r"(realization|number|member|members|ensemble|ensemblemember|ens)\d*")


def text(holder: Any, name: str) -> str:
    return str(holder.getncattr(name)).strip() if name in holder.ncattrs() else ""


def numbers(values: Any) -> Floats:
    """Fill values and those outside `valid_range` become NaN."""
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def companions(dataset: Dataset, variable: Variable) -> Iterator[Variable]:
    """The variables that could be coordinates of this one: those that it names first."""
    named = [*variable.dimensions, *text(variable, "coordinates").split()]
    for name in dict.fromkeys([*named, *dataset.variables]):
        other = dataset.variables.get(name)
        if other is not None and other is not variable and set(other.dimensions) <= set(variable.dimensions):
            yield other


def spread_over(values: Any, dimensions: tuple[str, ...], sizes: Mapping[str, int]) -> Any:
    """`values` along some of the dimensions in `sizes`, as one flat value for each combination of them all."""
    ordered = np.transpose(values, [dimensions.index(name) for name in sizes if name in dimensions])
    shape = [size if name in dimensions else 1 for name, size in sizes.items()]
    return np.broadcast_to(ordered.reshape(shape), tuple(sizes.values())).ravel()


def gather(variable: Variable, points: Mapping[str, Integers]) -> Floats:
    """The values at `points` (site by point, for each horizontal dimension), after all other dimensions.

    Only the box around the points is read, in blocks of bounded size.
    """
    others = {name: size for name, size in zip(variable.dimensions, variable.shape, strict=True) if name not in points}
    shape = next(iter(points.values())).shape if points else ()
    found = np.empty((*others.values(), *shape))
    if not found.size:
        return found
    box = {name: slice(int(index.min()), int(index.max()) + 1) for name, index in points.items()}
    room = max(_BLOCK_VALUES // prod(part.stop - part.start for part in box.values()), 1)
    cuts: list[list[slice]] = []
    for size in reversed(others.values()):
        cuts.insert(0, [slice(start, start + room) for start in range(0, size, room)])
        room = max(room // size, 1)
    order = [variable.dimensions.index(name) for name in (*others, *points)]
    within = tuple(index - box[name].start for name, index in points.items())
    for cut in product(*cuts):
        parts = dict(zip(others, cut, strict=True)) | box
        block = np.ma.asarray(variable[tuple(parts[name] for name in variable.dimensions)]).transpose(order)
        found[cut] = numbers(block[(..., *within)])  # type: ignore[arg-type]
    return found


def quantities_in(dataset: Dataset, source: NwpSource) -> list[tuple[Variable, Quantity]]:
    """The variables that `columns` names, then those recognised for the quantities that it leaves open."""
    named = {name: quantity for role, name in source.columns.items() if (quantity := quantity_named(role))}
    found = [(dataset[name], quantity) for name, quantity in named.items() if name in dataset.variables]
    if named and not found:
        name = next(iter(named))
        raise MeltemiError(f"it has no variable {name!r}. {suggestion(name, dataset.variables)}")
    for name, variable in dataset.variables.items():
        if name not in named and name not in dataset.dimensions and variable.ndim:
            quantity = _recognise(variable)
            if quantity and quantity not in named.values():
                found.append((variable, quantity))
    return found


def _recognise(variable: Variable) -> Quantity | None:
    standard, long_name = text(variable, "standard_name"), text(variable, "long_name") or text(variable, "description")
    if _NOT_THE_WIND.search(f"{variable.name} {standard} {long_name} {text(variable, 'cell_methods')}".lower()):
        return None
    quantity = quantity_named(variable.name) or quantity_named(long_name)
    if standard in _STANDARD_NAMES and (quantity is None or quantity.name != _STANDARD_NAMES[standard]):
        return Quantity(_STANDARD_NAMES[standard])
    return quantity if standard in ("", "unknown", "air_pressure", *_STANDARD_NAMES) else None


def heights_of(dataset: Dataset, variable: Variable, quantity: Quantity) -> tuple[tuple[str, ...], np.ndarray] | None:
    """The dimension along which the height above ground varies, if any, and its values; None if it has none."""
    describe = _HEIGHT_IN_WORDS.search(f"{text(variable, 'long_name')} {text(variable, 'description')}")
    written = quantity.height_m or (float(describe[1]) if describe else None)
    named = (*variable.dimensions, *text(variable, "coordinates").split())
    for other in companions(dataset, variable):
        names = plain(other.name), plain(text(other, "standard_name"))
        factor = _TO_METRES.get(text(other, "units").lower() or ("m" if names[0].startswith("height") else ""))
        above_sea = "altitude" in names or "sea" in f"{text(other, 'long_name')}{names[1]}".lower()
        is_height = any(map(_HEIGHT_NAMES.fullmatch, names)) or text(other, "positive") == "up"
        belongs = other.ndim <= 1 and (other.name in named or not other.ndim)
        # Merged files keep one scalar height for all their variables, so a height in the name outranks it.
        if factor and is_height and not above_sea and belongs and (other.size > 1 or not written):
            return other.dimensions, numbers(other[...]) * factor
    return ((), np.array(written)) if written else None


def members_of(dataset: Dataset, variable: Variable, source: NwpSource) -> tuple[tuple[str, ...], np.ndarray] | None:
    for other in companions(dataset, variable):
        names = plain(other.name), plain(text(other, "standard_name"))
        if other.ndim <= 1 and (other.name == source.columns.get("member") or any(map(_MEMBER_NAMES.fullmatch, names))):
            # ECMWF's converter numbers a lone forecast or analysis too.
            if other.size == 1 and text(variable, "GRIB_dataType") in ("an", "fc"):
                return None
            is_number = np.issubdtype(other.dtype, np.number)
            return other.dimensions, numbers(other[...]) if is_number else np.arange(other.size).reshape(other.shape)
    name = next((name for name in variable.dimensions if _MEMBER_NAMES.fullmatch(plain(name))), None)
    return None if name is None else ((name,), np.arange(len(dataset.dimensions[name])))


def follows_grid(dataset: Dataset, variable: Variable, quantity: Quantity) -> bool | None:
    """Whether a component is along the grid's axes, not east or north; None if the file does not say."""
    if quantity.name not in WINDS[:2]:
        return False
    if flag := text(variable, "GRIB_uvRelativeToGrid"):
        return flag == "1"
    words = plain(f"{text(variable, 'standard_name')} {variable.name} {text(variable, 'long_name')}")
    if re.match(r"[xy]wind|grid", words) or "MAP_PROJ" in dataset.ncattrs():
        return True
    return False if re.search(r"eastward|northward|earthrel", words) else None
