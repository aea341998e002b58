"""The variables of an opened dataset: their values, and which quantity, heights and members each holds."""

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, Self

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from data_contracts.arrays import Floats, Integers
from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from data_contracts.project.section import suggestion
from tasks.nwp.quantities import WINDS, Quantity, looks_like_wind, plain, quantity_named, split_unit
from tasks.nwp.radiation import SKY_COLUMNS
from tasks.nwp.request import WeatherRequest

_BLOCK_VALUES = 4_000_000
_STANDARD_NAMES = {
    **dict.fromkeys(("eastward_wind", "x_wind", "grid_eastward_wind"), "u"),
    **dict.fromkeys(("northward_wind", "y_wind", "grid_northward_wind"), "v"),
    **dict.fromkeys(("wind_from_direction", "wind_to_direction"), "direction"),
    **dict.fromkeys(("air_pressure_at_sea_level", "air_pressure_at_mean_sea_level"), "sea_level_pressure"),
    "wind_speed": "speed",
    "air_temperature": "temperature",
    "relative_humidity": "humidity",
    "surface_air_pressure": "pressure",
}
_NOT_THE_WIND = re.compile(
    r"gust|max(?!wind)|minimum|neutral|percentile|spread|deviation|error|sea_?water|current|wave"
    r"|shear|stress|geostrophic|tendency"
)
_PART_OF_THE_SKY = re.compile(r"\b(low|medium|middle|high|convective|clear|max\w*|spread)\b", re.IGNORECASE)
_HEIGHT_NAMES = re.compile(r"(height|heightaboveground|heightabovegroundlevel|z|zagl|level|lev|lvhtgl)\d*m?")
_TO_METRES = {"m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "km": 1000, "cm": 0.01, "ft": 0.3048}
_HEIGHT_IN_WORDS = re.compile(
    r"(?<![\d.])(\d{1,3}(?:\.\d+)?)[ -]?(?:m|metres?|meters?)\b(?!\s*[/s]\b|/)", re.IGNORECASE
)
_ABOVE_GROUND = re.compile(r"above (the )?(ground|surface)|\bagl\b|^height$", re.IGNORECASE)
_PRESSURE_LEVEL = re.compile(r"\d ?(hPa|mb|mbar)\b", re.IGNORECASE)
_MEMBER_NAMES = re.compile(r"(realization|number|member|members|ensemble|ensemblemember|ens)\d*")


@dataclass(frozen=True, eq=False)
class Variable:
    """A lazy `xarray.Variable` with its name. It is much cheaper to make than a `DataArray`."""

    name: str
    array: xr.Variable
    dims: tuple[str, ...]
    attrs: dict[Hashable, Any]

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.array.shape, strict=True))


@dataclass(frozen=True)
class NetcdfCatalog:
    """The variables and the global attributes of a dataset, however far xarray has decoded it."""

    variables: dict[str, Variable]
    attrs: dict[Hashable, Any]

    @classmethod
    def of(cls, dataset: xr.Dataset) -> Self:
        # Decoding moves attributes such as `units` and `coordinates` to the encoding.
        variables = [
            Variable(str(name), array, tuple(map(str, array.dims)), array.encoding | array.attrs)
            for name, array in dataset.variables.items()
        ]
        return cls({variable.name: variable for variable in variables}, dataset.attrs)


def text(holder: NetcdfCatalog | Variable, name: str) -> str:
    return str(holder.attrs.get(name, "")).strip()


def numbers(variable: Variable, values: Any = None) -> Floats:
    """Return a variable's values, or the given part of them, with NaN for those that are missing.

    xarray has masked and unpacked them, but it heeds neither `valid_range` nor netCDF's default fill values.
    """
    found, about = np.array(variable.array.values if values is None else values, dtype=float), variable.attrs
    stored = np.dtype(about.get("dtype", variable.array.dtype))
    packed = (found - about.get("add_offset", 0)) / about.get("scale_factor", 1)
    packed = packed.round() if stored.kind in "iu" else packed
    limits = np.ravel(about.get("valid_range", (about.get("valid_min", -np.inf), about.get("valid_max", np.inf))))
    # A limit that the stored type cannot hold was not meant for the packed values.
    if limits.shape == (2,) and limits.dtype.kind in "iuf":
        low, high = (limit if _fits(limit, stored) else np.nan for limit in limits)
        found[(packed < low) | (packed > high)] = np.nan
    if "_FillValue" not in about and "_Unsigned" not in about and stored.str[1:] in default_fillvals:
        found[packed == np.array(default_fillvals[stored.str[1:]], stored)] = np.nan
    return found


def _fits(limit: float, stored: np.dtype[Any]) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        return bool(np.array(limit).astype(stored) == limit)


def companions(catalog: NetcdfCatalog, variable: Variable) -> Iterator[Variable]:
    """Yield the variables that could be coordinates of this one: those that it names first."""
    named = [*variable.dims, *text(variable, "coordinates").split()]
    for name in dict.fromkeys([*named, *catalog.variables]):
        other = catalog.variables.get(name)
        if other is not None and other is not variable and set(other.dims) <= set(variable.dims):
            yield other


def spread_over(values: Any, dimensions: tuple[str, ...], sizes: Mapping[str, int]) -> Any:
    """Repeat `values`, which lie along some dimensions of `sizes`, to one for each combination of them all."""
    ordered = np.transpose(values, [dimensions.index(name) for name in sizes if name in dimensions])
    shape = [size if name in dimensions else 1 for name, size in sizes.items()]
    return np.broadcast_to(ordered.reshape(shape), tuple(sizes.values())).ravel()


def gather(variable: Variable, points: Mapping[str, Integers]) -> Floats:
    """Read the values at `points` (site by point, for each horizontal dimension), after all other dimensions.

    Of a variable on Dask or in Zarr, only the chunks that hold a point are read. Of others, only the box around the
    points is, in blocks of bounded size: the netCDF library is slow to pick single points.
    """
    others = {name: size for name, size in variable.sizes.items() if name not in points}
    shape = next(iter(points.values())).shape if points else ()
    found = np.empty((*others.values(), *shape))
    if not found.size:
        return found
    if variable.array.chunks and points:
        picked = variable.array.isel({name: xr.Variable("_point", index.ravel()) for name, index in points.items()})
        return numbers(variable, picked.transpose(*others, "_point").values).reshape(found.shape)
    # Only Zarr's encoding has `chunks`.
    if points and "chunks" in variable.attrs and (sizes := variable.attrs.get("preferred_chunks")):
        chunks = np.stack([index.ravel() // sizes[name] for name, index in points.items()])
        chunk = np.unique(chunks, axis=1, return_inverse=True)[1].reshape(shape)
        if chunk.any():
            for within_chunk in (chunk == each for each in range(chunk.max() + 1)):
                found[..., within_chunk] = gather(variable, {name: at[within_chunk] for name, at in points.items()})
            return found
    box = {name: slice(int(index.min()), int(index.max()) + 1) for name, index in points.items()}
    room = max(_BLOCK_VALUES // prod(part.stop - part.start for part in box.values()), 1)
    cuts: list[list[slice]] = []
    for size in reversed(others.values()):
        cuts.insert(0, [slice(start, start + room) for start in range(0, size, room)])
        room = max(room // size, 1)
    order = [variable.dims.index(name) for name in (*others, *points)]
    within = tuple(index - box[name].start for name, index in points.items())
    for cut in product(*cuts):
        parts = dict(zip(others, cut, strict=True)) | box
        block = variable.array.isel(parts).values.transpose(order)
        found[cut] = numbers(variable, block[(..., *within)])  # type: ignore[arg-type]
    return found


def quantities_in(catalog: NetcdfCatalog, request: WeatherRequest) -> list[tuple[Variable, Quantity]]:
    """Return the variables that `columns` names, then those recognised for the quantities that it leaves open."""
    named = {name: quantity for role, name in request.source.columns.items() if (quantity := quantity_named(role))}
    named = {name: quantity for name, quantity in named.items() if request.wants(quantity.name)}
    found = [(catalog.variables[name], quantity) for name, quantity in named.items() if name in catalog.variables]
    if named and not found:
        name = next(iter(named))
        raise MeltemiError(f"it has no variable {name!r}. {suggestion(name, catalog.variables)}")
    for name, variable in catalog.variables.items():
        if name not in named and name not in variable.dims and variable.dims:
            quantity = _recognise(variable)
            if quantity and quantity not in named.values() and request.wants(quantity.name):
                found.append((variable, quantity))
    return found


def _recognise(variable: Variable) -> Quantity | None:
    standard, long_name = text(variable, "standard_name"), text(variable, "long_name") or text(variable, "description")
    for name in (split_unit(variable.name)[0], standard, long_name):
        if (sky := quantity_named(name)) and sky.name in SKY_COLUMNS:
            # CF has one standard name for the cloud of the whole sky and for that of a layer.
            return None if _PART_OF_THE_SKY.search(_words(variable)) else sky
    if _NOT_THE_WIND.search(f"{variable.name} {standard} {long_name} {text(variable, 'cell_methods')}".lower()):
        return None
    quantity = quantity_named(split_unit(variable.name)[0]) or quantity_named(long_name)
    is_of_air = standard in ("air_temperature", "relative_humidity") or quantity == Quantity("humidity")
    if is_of_air and _PRESSURE_LEVEL.search(_words(variable)):
        return None
    # MERRA-2's U250 is the wind at 250 hPa.
    if quantity and quantity.height_m and _PRESSURE_LEVEL.search(_words(variable)):
        quantity = Quantity(quantity.name)
    if standard in _STANDARD_NAMES and (quantity is None or quantity.name != _STANDARD_NAMES[standard]):
        return Quantity(_STANDARD_NAMES[standard])
    if standard in ("", "unknown", "air_pressure", *_STANDARD_NAMES):
        return quantity
    # A standard name from CF's table means another quantity. A home-made one only describes the variable again.
    if (described := quantity_named(standard)) and (quantity is None or quantity.name == described.name):
        return quantity if quantity and quantity.height_m else described
    is_home_made = not re.fullmatch(r"[a-z_]+", standard) or plain(standard) == plain(variable.name)
    return quantity if is_home_made or (quantity and quantity.height_m and looks_like_wind(standard)) else None


def wind_like(catalog: NetcdfCatalog) -> list[str]:
    """Return the names of the variables, other than coordinates, that a reader might take for wind."""
    return [
        name
        for name, variable in catalog.variables.items()
        if variable.dims and name not in variable.dims and looks_like_wind(_words(variable))
    ]


def _words(variable: Variable) -> str:
    about = (text(variable, key) for key in ("long_name", "description", "standard_name"))
    return " ; ".join([variable.name, *about]).replace("_", " ")


def _height_in(words: str) -> float | None:
    return float(match[1]) if (match := _HEIGHT_IN_WORDS.search(words)) else None


def heights_of(
    catalog: NetcdfCatalog, variable: Variable, quantity: Quantity
) -> tuple[tuple[str, ...], np.ndarray] | None:
    """Return the dimension along which the height above ground varies, if any, and its values; None if it has none."""
    written = quantity.height_m or _height_in(_words(variable))
    named = (*variable.dims, *text(variable, "coordinates").split())
    for other in companions(catalog, variable):
        names, long_name = (plain(other.name), plain(text(other, "standard_name"))), text(other, "long_name")
        described = bool(_ABOVE_GROUND.search(long_name.replace("_", " ")) or _ABOVE_GROUND.search(_words(other)))
        # A lone level without a unit may be a mere index, so a height in its name outranks its value.
        is_index = other.array.size == 1 and _height_in(_words(other))
        in_metres = (names[0].startswith("height") or described) and not is_index
        factor = _TO_METRES.get(text(other, "units").lower() or ("m" if in_metres else ""))
        above_sea = "altitude" in names or "sea" in f"{long_name}{names[1]}".lower()
        is_height = any(map(_HEIGHT_NAMES.fullmatch, names)) or text(other, "positive") == "up"
        is_height = is_height or (other.name in named and (described or bool(is_index)))
        belongs = len(other.dims) <= 1 and (other.name in named or not other.dims)
        # Merged files keep one scalar height for all their variables, so a height in the name outranks it.
        if factor and is_height and not above_sea and belongs and (other.array.size > 1 or not written):
            return other.dims, numbers(other) * factor
    for name in named:
        level = catalog.variables.get(name)
        words = name.replace("_", " ") if level is None else _words(level)
        if (variable.sizes.get(name) if level is None else level.array.size) == 1 and "sea" not in words.lower():
            written = written or _height_in(words)
    return ((), np.array(written)) if written else None


def preliminary_of(catalog: NetcdfCatalog, variable: Variable) -> tuple[tuple[str, ...], np.ndarray]:
    """Return where a variable is ERA5's early release, which has the `expver` 5, and the dimensions of that."""
    version = catalog.variables.get("expver")
    if version is None or not set(version.dims) <= set(variable.dims):
        return (), np.array(text(variable, "GRIB_experimentVersionNumber") == "0005")
    return version.dims, np.isin(np.asarray(version.array.values).astype(str), ("5", "5.0", "0005"))


def members_of(
    catalog: NetcdfCatalog, variable: Variable, source: NwpSource
) -> tuple[tuple[str, ...], np.ndarray] | None:
    for other in companions(catalog, variable):
        names = plain(other.name), plain(text(other, "standard_name"))
        if len(other.dims) <= 1 and (
            other.name == source.columns.get("member") or any(map(_MEMBER_NAMES.fullmatch, names))
        ):
            # ECMWF's converter numbers a lone forecast or analysis too.
            if other.array.size == 1 and text(variable, "GRIB_dataType") in ("an", "fc"):
                return None
            is_number = np.issubdtype(other.array.dtype, np.number)
            return other.dims, numbers(other) if is_number else np.arange(other.array.size).reshape(other.array.shape)
    name = next((name for name in variable.dims if _MEMBER_NAMES.fullmatch(plain(name))), None)
    return None if name is None else ((name,), np.arange(variable.sizes[name]))


def follows_grid(catalog: NetcdfCatalog, variable: Variable, quantity: Quantity) -> bool | None:
    """Tell whether a component is along the grid's axes, not east or north; None if the file does not say."""
    if quantity.name not in WINDS[:2]:
        return False
    if flag := text(variable, "GRIB_uvRelativeToGrid"):
        return flag == "1"
    words = plain(f"{text(variable, 'standard_name')} {variable.name} {text(variable, 'long_name')}")
    if re.match(r"[xy]wind|grid", words) or "MAP_PROJ" in catalog.attrs:
        return True
    return False if re.search(r"eastward|northward|earthrel", words) else None
