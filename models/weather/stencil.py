"""The grid points around each site, and what is computed from their values."""

from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Integers

EARTH_RADIUS_KM = 6371.229
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
# Coordinates are rounded in files, so a site this far past the last point, in cells, is still on the grid.
EDGE_CELLS = 0.02
# With less of the weight on points that have a value, the site has none.
LEAST_WEIGHT = 0.25


@dataclass(frozen=True, eq=False)
class Stencil:
    """Arrays of site by point, for the sites that a grid covers. Points run west to east, then south to north."""

    sites: Integers  # Positions in the list of sites that was asked for.
    index: Integers  # Positions in the grid's flat values.
    weights: Floats
    east_km: Floats
    north_km: Floats
    turn_deg: Floats  # By site: the compass bearing of the grid's y axis.

    @property
    def spacing_km(self) -> Floats:
        reach = np.hypot(np.ptp(self.east_km, axis=1), np.ptp(self.north_km, axis=1))
        return np.asarray(reach / np.sqrt(2) / max(np.sqrt(self.index.shape[1]) - 1, 1))

    @property
    def innermost_first(self) -> Integers:
        """The points ring by ring, so that the first four are the corners of the site's cell at any width."""
        width = isqrt(self.index.shape[1])
        from_middle = np.abs(np.arange(width) - (width - 1) / 2)
        return np.argsort(np.maximum.outer(from_middle, from_middle).ravel(), kind="stable")

    def at_sites(self, values: NDArray[np.floating]) -> Floats:
        """Interpolate values of any leading shape. Points with NaN hand their weight to the others."""
        weights = np.where(np.isnan(values), 0, self.weights)
        total = weights.sum(axis=-1)
        return np.asarray(
            (weights * np.nan_to_num(values)).sum(axis=-1) / np.where(total < LEAST_WEIGHT, np.nan, total)
        )

    def direction_at_sites(self, degrees: NDArray[np.floating]) -> Floats:
        """Interpolate on the circle, so that 350° and 10° give north."""
        angles = np.radians(degrees)
        return np.asarray(np.degrees(np.arctan2(self.at_sites(np.sin(angles)), self.at_sites(np.cos(angles)))) % 360)

    def gradient_per_km(self, values: NDArray[np.floating]) -> tuple[Floats, Floats]:
        """The eastward and northward slope of the least-squares plane; NaN where the points span none."""
        offsets = np.stack([self.east_km, self.north_km], axis=-1)
        offsets -= offsets.mean(axis=1, keepdims=True)
        solver = np.linalg.pinv(offsets)
        solver[np.linalg.matrix_rank(offsets, tol=1e-3) < 2] = np.nan
        slopes = np.einsum("sdp,...sp->d...s", solver, values - values.mean(axis=-1, keepdims=True, dtype=float))
        return slopes[0], slopes[1]


def neighbours(position: Floats, count: int, width: int, wraps: bool = False) -> tuple[Integers, Floats]:
    """The `width` indexes around each fractional position on an axis, and their linear weights.

    Past the end of an axis that does not wrap, its last point repeats.
    """
    # Rounded first, so that a site on a grid line gets the same cell however its coordinates were written.
    cell = np.floor(np.round(position, 3)).astype(np.intp)
    cell = cell if wraps else np.clip(cell, 0, max(count - 2, 0))
    index = cell[:, None] + np.arange(1 - width // 2, 1 + width // 2)
    weights = np.zeros(index.shape)
    weights[:, width // 2] = np.clip(position - cell, 0, 1)
    weights[:, width // 2 - 1] = 1 - weights[:, width // 2]
    return (index % count if wraps else np.clip(index, 0, count - 1)), weights


def offsets_km(latitude: Floats, longitude: Floats, site_latitude: Floats, site_longitude: Floats) -> Floats:
    """East, north and up, as seen from each site. This holds at the poles and across the date line."""
    phi, phi0, apart = np.radians(latitude), np.radians(site_latitude), np.radians(longitude - site_longitude)
    east = np.cos(phi) * np.sin(apart)
    north = np.sin(phi) * np.cos(phi0) - np.cos(phi) * np.sin(phi0) * np.cos(apart)
    up = np.sin(phi) * np.sin(phi0) + np.cos(phi) * np.cos(phi0) * np.cos(apart) - 1
    return np.asarray(EARTH_RADIUS_KM * np.stack([east, north, up]))
