"""Where the sites lie on a GRIB field's grid."""

from dataclasses import dataclass, replace
from typing import Any

import eccodes
import numpy as np
from cfgrib.messages import Message

from data_contracts.arrays import Floats
from data_contracts.errors import MeltemiError
from models.weather.grids import Axis, Projection, on_axes, on_reduced_rows, rotated_pole, unprojected
from models.weather.meshes import among_points, on_curved_grid
from models.weather.stencil import Stencil
from tasks.nwp.grib.messages import GribField
from tasks.nwp.projections import describe_area, describe_mesh, map_projection
from tasks.nwp.request import Position, coordinates

_ANGULAR = ("regular_ll", "regular_gg", "rotated_ll", "rotated_gg")
_PROJECTED = ("lambert", "lambert_lam", "polar_stereographic", "mercator")
_GRID_RELATIVE = 0x08  # Flag table 3.3.
_REMEMBERED = 32


@dataclass(frozen=True, eq=False)
class GribGrid:
    stencil: Stencil
    size: int
    winds_follow_grid: bool
    area: str


_grids: dict[tuple[bytes, tuple[Position, ...], int], GribGrid] = {}


def grid_of(field: GribField, positions: tuple[Position, ...], width: int) -> GribGrid:
    """Weights are computed once per grid and process."""
    key = (field.sections[3], positions, width)
    if (grid := _grids.get(key)) is None:
        if len(_grids) > _REMEMBERED:
            _grids.clear()
        grid = _grids[key] = _locate(field.message, *coordinates(positions), width)
    return grid


def _locate(message: Message, latitude: Floats, longitude: Floats, width: int) -> GribGrid:
    kind, size = message.get("gridType", "unknown"), message.get("numberOfDataPoints:int", 0)
    relative = bool(message.get("resolutionAndComponentFlags:int", 0) & _GRID_RELATIVE)
    if kind in ("reduced_gg", "reduced_ll"):
        points = _point_coordinates(message, kind)
        return GribGrid(on_reduced_rows(*points, latitude, longitude, width), size, False, describe_mesh(*points))
    columns, rows = (message.get(f"N{a}:int") or message.get(f"N{b}:int") for a, b in ("xi", "yj"))
    if not columns or not rows or "reduced" in kind:
        raise _unreadable(kind)
    if columns * rows != size:
        raise _contradiction(f"it has {columns} by {rows} points but {size} values")
    if kind in _ANGULAR:
        x, y = _longitudes(message, columns), _latitudes(message, rows, kind)
        area = describe_area(y, *Axis.of_longitudes(x).values[[0, -1]])
        project: Projection = unprojected
        if kind.startswith("rotated"):
            pole = [message[f"{name}OfSouthernPoleInDegrees"] for name in ("latitude", "longitude")]
            project, area = (
                rotated_pole(pole[0], pole[1], message.get("angleOfRotationInDegrees", 0)),
                f"rotated {area}",
            )
        if min(columns, rows) == 1 and project is unprojected:
            stencil = among_points(y.repeat(columns), np.tile(x, rows), latitude, longitude)
        else:
            stencil = on_axes(Axis.of_longitudes(x), Axis.straight(y), columns, project, latitude, longitude, width)
    elif kind in _PROJECTED:
        project = _projection(message, kind)
        x, y = _projected_axes(message, project, columns, rows)
        stencil = on_axes(Axis.straight(x), Axis.straight(y), columns, project, latitude, longitude, width)
        first = ", ".join(f"{message[f'{name}OfFirstGridPointInDegrees']:.2f}" for name in ("latitude", "longitude"))
        area = f"{np.ptp(x) / 1000:.0f} by {np.ptp(y) / 1000:.0f} km from a corner at {first}"
    else:
        if message.get("scanningMode:int", 0) & 0xB0:
            raise _unreadable(f"{kind} in this scanning order")
        mesh = [values.reshape(rows, columns) for values in _point_coordinates(message, kind)]
        return GribGrid(
            on_curved_grid(mesh[0], mesh[1], latitude, longitude, width), size, relative, describe_mesh(*mesh)
        )
    return GribGrid(_in_scanning_order(stencil, message, columns, rows), size, relative, area)


def _in_scanning_order(stencil: Stencil, message: Message, columns: int, rows: int) -> Stencil:
    j, i = np.divmod(stencil.index, columns)
    line, along, length = (i, j, rows) if message.get("jPointsAreConsecutive:int") else (j, i, columns)
    if message.get("alternativeRowScanning:int"):
        along = np.where(line % 2, length - 1 - along, along)
    return replace(stencil, index=line * length + along)


def _longitudes(message: Message, count: int) -> Floats:
    first, last = (message[f"longitudeOf{end}GridPointInDegrees"] for end in ("First", "Last"))
    sign = -1 if message["iScansNegatively"] else 1
    span = (sign * (last - first)) % 360 or 360 * (count > 1)
    _check_increment(message, "i", span, count)
    return np.linspace(first, first + sign * span, count, dtype=float)


def _latitudes(message: Message, count: int, kind: str) -> Floats:
    first, last = (message[f"latitudeOf{end}GridPointInDegrees"] for end in ("First", "Last"))
    if max(abs(first), abs(last)) > 90.001:
        raise _contradiction(f"its latitudes run from {first:g} to {last:g}")
    if count > 1 and (last > first) != bool(message["jScansPositively"]):
        raise _contradiction(f"its latitudes run from {first:g} to {last:g}, against its scanning order")
    if kind.endswith("_ll"):
        _check_increment(message, "j", abs(last - first), count)
        return np.linspace(first, last, count, dtype=float)
    gaussian = np.array(list(eccodes.codes_get_gaussian_latitudes(message["N"])))
    start, end = (int(np.abs(gaussian - value).argmin()) for value in (first, last))
    if abs(end - start) + 1 != count:
        raise _contradiction(f"{count} Gaussian rows do not reach from latitude {first:g} to {last:g}")
    return np.asarray(gaussian[np.linspace(start, end, count).round().astype(int)])


def _check_increment(message: Message, axis: str, span: float, count: int) -> None:
    stated = message.get(f"{axis}DirectionIncrementInDegrees", -1)
    if count < 2 or not 0 < stated < 360 or not message.get(f"{axis}DirectionIncrementGiven:int", 1):
        return
    # GRIB 1 rounds to thousandths of a degree, and files converted from it keep that.
    if abs(stated - span / (count - 1)) > 0.001 + 0.001 / (count - 1):
        name = "longitude" if axis == "i" else "latitude"
        raise _contradiction(f"{count} points {stated:g}° apart do not span its {span:g}° of {name}")


def _projection(message: Message, kind: str) -> Projection:
    earth: dict[str, Any] = {"R": message.get("radius:float", 6367470.0)}
    if message.get("earthIsOblate:int"):
        earth = {"a": message["earthMajorAxisInMetres:float"], "b": message["earthMinorAxisInMetres:float"]}
    if not all(6.3e6 < length < 6.4e6 for length in earth.values()):
        raise _contradiction(f"its earth has a radius of {min(earth.values()):g} m")
    if kind == "mercator":
        if message.get("orientationOfTheGridInDegrees:float", 0) % 360:
            raise _unreadable("oblique Mercator")
        west, east = (message[f"longitudeOf{end}GridPointInDegrees"] for end in ("First", "Last"))
        west, east = (east, west) if message["iScansNegatively"] else (west, east)
        middle = west + (east - west) % 360 / 2
        return map_projection({"proj": "merc", "lat_ts": message["LaDInDegrees"], "lon_0": middle} | earth)
    if kind == "polar_stereographic":
        sign = -1 if message["southPoleOnProjectionPlane"] else 1
        keys = {"lat_0": 90 * sign, "lat_ts": sign * abs(message["LaDInDegrees"])}
        return map_projection({"proj": "stere", "lon_0": message["orientationOfTheGridInDegrees"]} | keys | earth)
    first, second = message["Latin1InDegrees"], message["Latin2InDegrees"]
    if abs(first + second) < 0.1:
        raise _contradiction(f"the standard parallels {first:g}° and {second:g}° make no Lambert cone")
    keys = {"lat_1": first, "lat_2": second, "lat_0": first, "lon_0": message["LoVInDegrees"]}
    return map_projection({"proj": "lcc"} | keys | earth)


def _projected_axes(message: Message, project: Projection, columns: int, rows: int) -> tuple[Floats, Floats]:
    corner = [np.array([message[f"{name}OfFirstGridPointInDegrees"]], float) for name in ("latitude", "longitude")]
    x, y = project(*corner)
    dx, dy = (message.get(f"D{a}InMetres:float") or message.get(f"D{b}InMetres:float", 0) for a, b in ("xi", "yj"))
    if not (np.isfinite(x + y).all() and dx > 0 and dy > 0):
        raise _contradiction("its first point or its spacing does not fit its projection")
    return (
        x + np.arange(columns) * (-dx if message["iScansNegatively"] else dx),
        y + np.arange(rows) * (dy if message["jScansPositively"] else -dy),
    )


def _point_coordinates(message: Message, kind: str) -> tuple[Floats, Floats]:
    try:
        return np.atleast_1d(message["latitudes"]), np.atleast_1d(message["longitudes"])
    except (KeyError, eccodes.CodesInternalError):
        raise _unreadable(kind) from None


def _contradiction(cause: str) -> MeltemiError:
    return MeltemiError(f"the grid's header contradicts itself: {cause}. Ask the provider for a corrected file.")


def _unreadable(kind: str) -> MeltemiError:
    return MeltemiError(f"the grid ({kind}) does not say where its points are. Get it on a latitude-longitude grid.")
