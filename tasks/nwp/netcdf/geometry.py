"""Where the sites lie on a netCDF variable's grid."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from data_contracts.arrays import Floats, Integers
from data_contracts.errors import MeltemiError
from models.weather.grids import Axis, on_axes, rotated_pole, unprojected
from models.weather.meshes import among_points, on_curved_grid
from models.weather.stencil import Stencil
from tasks.nwp.netcdf.variables import NetcdfCatalog, Variable, companions, numbers, text
from tasks.nwp.projections import describe_mesh, is_geographic, map_projection
from tasks.nwp.quantities import plain
from tasks.nwp.request import WeatherRequest, coordinates

_NAMES = {
    "latitude": ("latitude", "lat", "lats", "xlat", "xlatm", "navlat", "lat0", "gridlat0"),
    "longitude": ("longitude", "lon", "lons", "long", "xlong", "xlongm", "navlon", "lon0", "gridlon0"),
    "x": ("x", "xc", "rlon", "westeast", "easting", "projectionxcoordinate", "gridlongitude"),
    "y": ("y", "yc", "rlat", "southnorth", "northing", "projectionycoordinate", "gridlatitude"),
}
_UNITS = {"latitude": ("degreesnorth", "degreenorth"), "longitude": ("degreeseast", "degreeeast")}
_METRES = {"": 1, "m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "km": 1000, "100km": 100_000}
_DEFINITIONS = ("crs_wkt", "spatial_ref", "proj4", "proj4_string")
# These count only where CF's own attributes are lacking.
_OTHER_DEFINITIONS = ("proj4_params", "proj4text", "proj4string", "proj_params", "projstring", "epsg_code", "EPSG_code")
_REMEMBERED = 32


@dataclass(frozen=True, eq=False)
class NetcdfGrid:
    stencil: Stencil
    sizes: dict[str, int]  # The horizontal dimensions: y then x, or one for scattered points, or none.
    area: str

    @property
    def points(self) -> dict[str, Integers]:
        if not self.sizes:
            return {}
        return dict(zip(self.sizes, np.unravel_index(self.stencil.index, tuple(self.sizes.values())), strict=True))


_grids: dict[tuple[object, ...], NetcdfGrid] = {}


def grid_of(catalog: NetcdfCatalog, variable: Variable, request: WeatherRequest) -> NetcdfGrid:
    """Weights are computed once per grid and process."""
    latitude, longitude, x, y = (_coordinate(catalog, variable, kind, request) for kind in _NAMES)
    if latitude is not None and longitude is not None:
        arrays, describe = _from_coordinates(latitude, longitude, x, y, request)
    elif x is not None and y is not None and (mapping := _mapping(catalog, variable)) is not None:
        arrays, describe = _from_mapping(x, y, mapping, request)
    else:
        raise MeltemiError(
            f"{variable.name} has neither latitudes and longitudes nor a grid mapping. Add them to the file, "
            "or name them in columns."
        )
    content = hashlib.sha1(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays), usedforsecurity=False)
    key = (content.digest(), variable.dims[-2:], variable.array.shape[-2:], request.positions, request.stencil_width)
    if key not in _grids:
        if len(_grids) > _REMEMBERED:
            _grids.clear()
        _grids[key] = describe()
    return _grids[key]


def _from_coordinates(
    latitude: Variable, longitude: Variable, x: Variable | None, y: Variable | None, request: WeatherRequest
) -> tuple[list[Floats], Callable[[], NetcdfGrid]]:
    lats, lons = numbers(latitude), numbers(longitude)
    dimensions = latitude.dims
    if lats.ndim == 3:  # WRF repeats them for each time.
        if np.ptp(lats, axis=0).max() > 1e-4:
            raise MeltemiError("its grid moves with time. Write the output on a fixed grid.")
        lats, lons, dimensions = lats[0], lons[0], dimensions[1:]
    if text(latitude, "units").startswith("rad"):
        lats, lons = np.degrees(lats), np.degrees(lons)
    if not np.isfinite(lats).any() or np.nanmax(np.abs(lats)) > 90.001:
        raise MeltemiError(f"the header contradicts itself: {latitude.name} holds no latitudes. Ask its provider.")
    if lats.ndim == 2 and any(axis is not None and axis.dims == (dimensions[at],) for at, axis in enumerate((x, y))):
        lats, lons, dimensions = lats.T, lons.T, dimensions[::-1]
    x_falls = x is not None and x.array.size > 1 and bool(x.array.values[0] > x.array.values[-1])

    def describe() -> NetcdfGrid:
        sites, area = coordinates(request.positions), describe_mesh(lats, lons.ravel())
        sizes = dict(zip(dimensions, lats.shape, strict=True))
        points = lats, lons
        if latitude.dims != longitude.dims:
            sizes |= dict(zip(longitude.dims, lons.shape, strict=True))
            if min(lats.size, lons.size) > 1:
                axes = Axis.of_longitudes(lons), Axis.straight(lats)
                return NetcdfGrid(on_axes(*axes, lons.size, unprojected, *sites, request.stencil_width), sizes, area)
            points = np.repeat(lats, lons.size), np.tile(lons, lats.size)
        elif lats.ndim == 2 and min(lats.shape) > 1:
            stencil = on_curved_grid(lats, lons, *sites, request.stencil_width)
            return NetcdfGrid(replace(stencil, turn_deg=stencil.turn_deg + 180 * x_falls), sizes, area)
        return NetcdfGrid(among_points(points[0].ravel(), points[1].ravel(), *sites), sizes, area)

    return [lats, lons, np.frombuffer(repr((dimensions, longitude.dims, x_falls)).encode(), np.uint8)], describe


def _from_mapping(
    x: Variable, y: Variable, mapping: Variable, request: WeatherRequest
) -> tuple[list[Floats], Callable[[], NetcdfGrid]]:
    xs, ys = numbers(x), numbers(y)
    keys = {str(name): np.asarray(value).tolist() for name, value in mapping.array.attrs.items()}

    def describe() -> NetcdfGrid:
        names = _DEFINITIONS if "grid_mapping_name" in keys else (*_DEFINITIONS, *_OTHER_DEFINITIONS)
        written = next((str(keys[name]) for name in names if name in keys), "")
        keys.update(_rotated_pole_keys(written))
        if keys.get("grid_mapping_name") == "rotated_latitude_longitude":
            pole = (float(keys[f"grid_north_pole_{name}"]) for name in ("latitude", "longitude"))
            project = rotated_pole(-next(pole), next(pole) + 180, -float(keys.get("north_pole_grid_longitude", 0)))
            axes, area = (Axis.of_longitudes(xs), Axis.straight(ys)), f"rotated {describe_mesh(ys, xs)}"
        elif keys.get("grid_mapping_name") == "latitude_longitude" or (written and is_geographic(written)):
            project, axes, area = unprojected, (Axis.of_longitudes(xs), Axis.straight(ys)), describe_mesh(ys, xs)
        else:
            if (to_metres := _METRES.get(plain(text(x, "units")) or "km" * ("+units=km" in written))) is None:
                raise MeltemiError(f"{x.name} is in {text(x, 'units')!r}, not in metres or km. Convert it.")
            offsets = {name: float(keys.get(name, 0)) * to_metres for name in ("false_easting", "false_northing")}
            project = map_projection(written or keys | offsets)
            axes = Axis.straight(xs * to_metres), Axis.straight(ys * to_metres)
            area = f"x {xs.min():g} to {xs.max():g}, y {ys.min():g} to {ys.max():g} in its projection"
        stencil = on_axes(*axes, len(xs), project, *coordinates(request.positions), request.stencil_width)
        return NetcdfGrid(stencil, {y.dims[0]: len(ys), x.dims[0]: len(xs)}, area)

    return [xs, ys, np.frombuffer(repr((keys, text(x, "units"))).encode(), np.uint8)], describe


def _rotated_pole_keys(definition: str) -> dict[str, Any]:
    """Return CF's attributes for a PROJ string of a rotated grid, and none for any other."""
    terms = dict(re.findall(r"\+(\w+)=(\S+)", definition))
    if terms.get("proj") != "ob_tran" or not terms.get("o_proj", "").startswith(("lon", "lat")):
        return {}
    return {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": float(terms["o_lat_p"]),
        "grid_north_pole_longitude": float(terms.get("lon_0", 0)) - 180,
        "north_pole_grid_longitude": float(terms.get("o_lon_p", 0)),
    }


def _mapping(catalog: NetcdfCatalog, variable: Variable) -> Variable | None:
    named = catalog.variables.get(text(variable, "grid_mapping").split(":")[0])
    marks = {"grid_mapping_name", *_DEFINITIONS, *_OTHER_DEFINITIONS}
    candidates = [other for other in catalog.variables.values() if marks & other.attrs.keys()]
    return named if named is not None else candidates[0] if len(candidates) == 1 else None


def _coordinate(catalog: NetcdfCatalog, variable: Variable, kind: str, request: WeatherRequest) -> Variable | None:
    if kind in request.source.columns:
        return catalog.variables.get(request.source.columns[kind])
    found = []
    for other in companions(catalog, variable):
        names = {plain(other.name), plain(text(other, "standard_name"))}
        if kind in ("x", "y"):
            fits = len(other.dims) == 1 and (bool(names & set(_NAMES[kind])) or text(other, "axis").lower() == kind)
        else:
            # On a rotated grid, the axes may be called lat and lon as well.
            is_rotated = plain(text(other, "standard_name")).startswith("grid") or plain(other.name) in ("rlat", "rlon")
            fits = not is_rotated and (bool(names & set(_NAMES[kind])) or plain(text(other, "units")) in _UNITS[kind])
        if fits:
            found.append(other)
    return max(found, key=lambda other: len(other.dims), default=None)
