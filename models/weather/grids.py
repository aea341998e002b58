"""Finding sites on grids with straight rows: regular, Gaussian, reduced, rotated and projected."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from data_contracts.arrays import Floats, Integers
from models.weather.stencil import EDGE_CELLS, KM_PER_DEGREE, Stencil, neighbours, offsets_km

# From latitude and longitude to a grid's own x and y.
Projection = Callable[[Floats, Floats], tuple[Floats, Floats]]

_NUDGE_DEG = 1e-4


def unprojected(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    return longitude, latitude


def rotated_pole(south_pole_latitude: float, south_pole_longitude: float, angle_deg: float = 0) -> Projection:
    """Longitude and latitude on a sphere whose south pole was moved (WMO GRIB2 grid template 3.1)."""
    tilt = np.radians(90 + south_pole_latitude)

    def project(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        phi, lam = np.radians(latitude), np.radians(longitude - south_pole_longitude)
        x, y, z = np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)
        x, z = x * np.cos(tilt) + z * np.sin(tilt), z * np.cos(tilt) - x * np.sin(tilt)
        return np.degrees(np.arctan2(y, x)) - angle_deg, np.degrees(np.arcsin(np.clip(z, -1, 1)))

    return project


@dataclass(frozen=True)
class Axis:
    """A coordinate in rising order, with each value's position in the file."""

    values: Floats
    order: Integers
    is_longitude: bool = False
    wraps: bool = False

    @classmethod
    def straight(cls, values: Floats) -> Self:
        return cls(*np.unique(values, return_index=True))

    @classmethod
    def of_longitudes(cls, longitudes: Floats) -> Self:
        """In either convention and any order: the axis starts after its widest gap, or goes all the way round."""
        values, order = np.unique(np.round(longitudes, 6) % 360, return_index=True)
        gaps = np.diff(values, append=values[0] + 360)
        if len(values) > 2 and gaps.max() < 1.5 * np.median(gaps):
            return cls(values, order, is_longitude=True, wraps=True)
        values, order = np.roll(values, -1 - gaps.argmax()), np.roll(order, -1 - gaps.argmax())
        return cls(values[0] + (values - values[0]) % 360, order, is_longitude=True)

    def position(self, where: Floats) -> Floats:
        """The fractional index; NaN beyond the ends."""
        values = np.append(self.values, self.values[0] + 360) if self.wraps else self.values
        if len(values) < 2:
            return np.full(len(where), np.nan)
        low, high = (0, 0) if self.wraps else EDGE_CELLS * np.diff(values)[[0, -1]]
        if self.is_longitude:
            where = (where - values[0] + low) % 360 + values[0] - low
        inside = (where >= values[0] - low) & (where <= values[-1] + high)
        return np.where(inside, np.interp(where, values, np.arange(len(values))), np.nan)

    def apart(self, to: Floats, origin: Floats) -> Floats:
        return (to - origin + 180) % 360 - 180 if self.is_longitude else to - origin


def on_axes(
    x: Axis, y: Axis, columns: int, project: Projection, latitude: Floats, longitude: Floats, width: int
) -> Stencil:
    """Bilinear weights among `width` by `width` points of a grid stored row by row, `columns` to a row."""
    site_x, site_y = project(latitude, longitude)
    with np.errstate(invalid="ignore"):  # A projection gives infinity on the far side of the earth.
        along, up = x.position(site_x), y.position(site_y)
    sites = np.flatnonzero(np.isfinite(along + up))
    latitude, longitude, site_x, site_y = latitude[sites], longitude[sites], site_x[sites], site_y[sites]
    i, i_weights = neighbours(along[sites], len(x.values), width, x.wraps)
    j, j_weights = neighbours(up[sites], len(y.values), width)
    i, j = np.tile(i, width), np.repeat(j, width, axis=1)

    # How x and y change over a kilometre east and a kilometre north gives both distances and the grid's turn.
    latitude = np.clip(latitude, -89.99, 89.99)
    here = project(latitude, longitude)
    moved = (
        project(latitude, longitude + _NUDGE_DEG / np.cos(np.radians(latitude))),
        project(latitude + _NUDGE_DEG, longitude),
    )
    per_km = np.array([[x.apart(to[0], here[0]), to[1] - here[1]] for to in moved]).T / (_NUDGE_DEG * KM_PER_DEGREE)
    to_km = np.linalg.inv(per_km)
    east, north = np.einsum(
        "sab,bsp->asp", to_km, [x.apart(x.values[i], site_x[:, None]), y.values[j] - site_y[:, None]]
    )
    return Stencil(
        sites,
        index=y.order[j] * columns + x.order[i],
        weights=np.tile(i_weights, width) * np.repeat(j_weights, width, axis=1),
        east_km=east,
        north_km=north,
        turn_deg=np.degrees(np.arctan2(to_km[:, 0, 1], to_km[:, 1, 1])),
    )


def on_reduced_rows(
    grid_latitude: Floats, grid_longitude: Floats, latitude: Floats, longitude: Floats, width: int
) -> Stencil:
    """The same on a grid whose rows of equal latitude each have their own number of points."""
    starts = np.flatnonzero(np.diff(grid_latitude, prepend=np.inf))
    ends = np.append(starts[1:], len(grid_latitude))
    rows = Axis.straight(grid_latitude[starts])
    up = rows.position(latitude)
    index = np.zeros((len(latitude), width, width), dtype=np.intp)
    weights = np.full(index.shape, np.nan)
    for site in np.flatnonzero(np.isfinite(up)):
        j, j_weights = neighbours(up[[site]], len(starts), width)
        for slot, row in enumerate(rows.order[j[0]]):
            axis = Axis.of_longitudes(grid_longitude[starts[row] : ends[row]])
            along = axis.position(longitude[[site]])
            if np.isnan(along[0]):
                if j_weights[0, slot]:
                    break
                along = np.array([np.abs(axis.apart(axis.values, longitude[[site]])).argmin()], float)
            i, i_weights = neighbours(along, len(axis.values), width, axis.wraps)
            index[site, slot], weights[site, slot] = starts[row] + axis.order[i[0]], j_weights[0, slot] * i_weights[0]
    sites = np.flatnonzero(np.isfinite(weights).all(axis=(1, 2)))
    points = index[sites].reshape(-1, width**2)
    east, north, _ = offsets_km(
        grid_latitude[points], grid_longitude[points], latitude[sites, None], longitude[sites, None]
    )
    return Stencil(sites, points, weights[sites].reshape(points.shape), east, north, np.zeros(len(sites)))
