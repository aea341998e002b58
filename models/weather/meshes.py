"""Finding sites among points known only by their latitudes and longitudes: curvilinear grids and scattered points."""

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Integers
from models.weather.grids import Axis, on_axes, unprojected
from models.weather.stencil import EDGE_CELLS, KM_PER_DEGREE, Stencil, neighbours, offsets_km

# A lone point further away than this says too little about a site.
REACH_KM = 30.0
_NEWTON_STEPS = 8
# Points in a table count as a grid only if its cells are no larger than those of a coarse global model.
_WIDEST_CELL_KM = 2.6 * KM_PER_DEGREE


def on_curved_grid(
    grid_latitude: Floats, grid_longitude: Floats, latitude: Floats, longitude: Floats, width: int
) -> Stencil:
    """Bilinear weights on a grid of rows by columns, whose x axis runs along a row."""
    rows, columns = grid_latitude.shape
    nearest = _nearest(grid_latitude.ravel(), grid_longitude.ravel(), latitude, longitude, 1)[:, 0]
    position = np.stack(np.divmod(nearest, columns), axis=1).astype(float)
    limit = np.array([rows - 1, columns - 1])
    for _ in range(_NEWTON_STEPS):
        cell = np.clip(np.floor(position).astype(np.intp), 0, limit - 1)
        up, along = (position - cell).T
        j, i = cell[:, :1] + [0, 0, 1, 1], cell[:, 1:] + [0, 1, 0, 1]
        corners = offsets_km(grid_latitude[j, i], grid_longitude[j, i], latitude[:, None], longitude[:, None])
        a, b, c, d = np.nan_to_num(corners[:2]).transpose(2, 0, 1)
        x_km, y_km = (b - a) * (1 - up) + (d - c) * up, (c - a) * (1 - along) + (d - b) * along
        miss = a + (b - a) * along + y_km * up
        step = np.einsum("sab,bs->sa", np.linalg.pinv(np.array([y_km, x_km]).T), miss)
        position = np.clip(position - step, -1, limit + 1)
    on_grid = ((position >= -EDGE_CELLS) & (position <= limit + EDGE_CELLS)).all(axis=1)
    # The far side of the earth falls on the same plane.
    found = (np.hypot(*miss) < 0.01 * np.hypot(*x_km)) & (corners[2].min(axis=1) > -1000)
    sites = np.flatnonzero(on_grid & found)

    x_km, y_km = x_km[:, sites], y_km[:, sites]
    i, i_weights = neighbours(position[sites, 1], columns, width)
    j, j_weights = neighbours(position[sites, 0], rows, width)
    downwards = (x_km[0] * y_km[1] < x_km[1] * y_km[0])[:, None]
    j, j_weights = np.where(downwards, j[:, ::-1], j), np.where(downwards, j_weights[:, ::-1], j_weights)
    i, j = np.tile(i, width), np.repeat(j, width, axis=1)
    east, north, _ = offsets_km(
        grid_latitude[j, i], grid_longitude[j, i], latitude[sites, None], longitude[sites, None]
    )
    weights = np.tile(i_weights, width) * np.repeat(j_weights, width, axis=1)
    return Stencil(sites, j * columns + i, weights, east, north, np.degrees(np.arctan2(-x_km[1], x_km[0])))


def among_points(point_latitude: Floats, point_longitude: Floats, latitude: Floats, longitude: Floats) -> Stencil:
    """Four points a site: bilinear where they form a cell around it, else the nearest, by inverse squared distance."""
    index = _nearest(point_latitude, point_longitude, latitude, longitude, 16)
    apart = offsets_km(point_latitude[index], point_longitude[index], latitude[:, None], longitude[:, None])
    distance = np.maximum(np.linalg.norm(apart, axis=0), 1e-4)[:, :4]
    near = (distance <= REACH_KM) & (np.arange(4) < len(point_latitude))
    chosen = np.where(near, index[:, :4], index[:, :1])
    weights = np.where(near, distance**-2, 0)
    for site in range(len(latitude)):
        candidates = np.unique(index[site])
        cell = _cell_around(
            point_latitude[candidates], point_longitude[candidates], latitude[[site]], longitude[[site]]
        )
        if cell is not None:
            chosen[site], weights[site] = candidates[cell[0]], cell[1]
    sites = np.flatnonzero(weights.any(axis=1))
    chosen, weights = chosen[sites], weights[sites]
    east, north, _ = offsets_km(
        point_latitude[chosen], point_longitude[chosen], latitude[sites, None], longitude[sites, None]
    )
    return Stencil(sites, chosen, weights / weights.sum(axis=1, keepdims=True), east, north, np.zeros(len(sites)))


def _cell_around(
    point_latitude: Floats, point_longitude: Floats, latitude: Floats, longitude: Floats
) -> tuple[Integers, Floats] | None:
    x, y = Axis.of_longitudes(point_longitude), Axis.straight(point_latitude)
    count = len(point_latitude)
    cell = on_axes(x, y, count, unprojected, latitude, longitude, 2)
    if not len(cell.sites) or cell.spacing_km[0] > _WIDEST_CELL_KM:
        return None
    row, column = np.divmod(cell.index[0], count)
    is_corner = (point_latitude == point_latitude[row, None]) & (point_longitude == point_longitude[column, None])
    return (is_corner.argmax(axis=1), cell.weights[0]) if is_corner.any(axis=1).all() else None


def _nearest(
    point_latitude: Floats, point_longitude: Floats, latitude: Floats, longitude: Floats, count: int
) -> Integers:
    """Each site's `count` nearest points, nearest first; the nearest repeats if there are fewer."""
    points = np.nan_to_num(_unit_vectors(point_latitude, point_longitude))
    found = np.empty((len(latitude), count), dtype=np.intp)
    for site, vector in enumerate(_unit_vectors(latitude, longitude)):
        farness = -(points @ vector)
        best = np.argpartition(farness, min(count, len(points)) - 1)[:count]
        best = best[np.argsort(farness[best], kind="stable")]
        found[site] = np.pad(best, (0, count - len(best)), constant_values=best[0])
    return found


def _unit_vectors(latitude: Floats, longitude: Floats) -> NDArray[np.float64]:
    phi, lam = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=1)
