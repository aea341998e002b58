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
    return {name: [names[at] for at in order if names[at] != name] for name, order in zip(names, orders, strict=True)}


def by_correlation(speeds: Mapping[str, Floats], sites: Iterable[str]) -> dict[str, list[str]]:
    """For each of `sites`, the others from the best correlated down. Those with too little in common are left out."""
    names = sorted(speeds)
    table = np.array([speeds[name] for name in names])
    ranked = {}
    for site in sites:
        shared = np.isfinite(table) & np.isfinite(speeds[site])
        count = shared.sum(axis=1)
        own, other = (np.where(shared, values, 0) for values in (speeds[site], table))
        own, other = (shared * (each - (each.sum(axis=1) / np.maximum(count, 1))[:, None]) for each in (own, other))
        correlation = (own * other).sum(axis=1) / np.sqrt((own**2).sum(axis=1) * (other**2).sum(axis=1) + 1e-12)
        order = np.argsort(-correlation.round(10), kind="stable")
        ranked[site] = [names[at] for at in order if names[at] != site and count[at] >= _FEWEST_SHARED_VALUES]
    return ranked
