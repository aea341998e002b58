"""Rankings of sites by how alike their weather is."""

from collections.abc import Iterable, Mapping

import numpy as np

from data_contracts.arrays import Floats

_FEWEST_SHARED_VALUES = 24


def by_distance(places: Mapping[str, tuple[float, float]]) -> dict[str, list[str]]:
    """For each site with its latitude and longitude, the others from near to far."""
    names = sorted(places)
    north, east = np.radians([places[name] for name in names]).reshape(-1, 2).T
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    orders = np.argsort(-(points @ points.T).round(14), axis=1, kind="stable")
    labels = np.array(names, object)
    return {names[own]: labels[order[order != own]].tolist() for own, order in enumerate(orders)}


def by_correlation(speeds: Mapping[str, Floats], sites: Iterable[str]) -> dict[str, list[str]]:
    """For each of `sites`, the others from the best correlated down. Those with too little in common are left out."""
    names = sorted(speeds)
    table = np.array([speeds[name] for name in names])
    known, labels, places = np.isfinite(table), np.array(names, object), [names.index(site) for site in sites]
    values = np.where(known, table, 0)
    # Centred first, so that the differences of sums below lose no precision.
    values = known * (values - values.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1))
    ones = known.astype(float)
    # Each is [site, other], over the times that both have.
    count, own, other = ones[places] @ ones.T, values[places] @ ones.T, ones[places] @ values.T
    shared = np.maximum(count, 1)
    own_squares = (values[places] ** 2) @ ones.T - own**2 / shared
    other_squares = ones[places] @ (values**2).T - other**2 / shared
    products = values[places] @ values.T - own * other / shared
    correlation = products / np.sqrt(np.maximum(own_squares * other_squares, 0) + 1e-12)
    orders = np.argsort(-correlation.round(10), axis=1, kind="stable")
    return {
        names[at]: labels[order[(order != at) & (counts[order] >= _FEWEST_SHARED_VALUES)]].tolist()
        for at, order, counts in zip(places, orders, count, strict=True)
    }
