"""From a table's columns to rows of the weather schema."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_contracts.errors import MeltemiError
from data_contracts.tables import wind_column
from models.weather.meshes import REACH_KM, among_points
from tasks.nwp.projections import describe_mesh
from tasks.nwp.quantities import SCALAR_COLUMNS, WINDS, Quantity, Values, complete_wind
from tasks.nwp.request import Request, coordinates
from tasks.nwp.samples import NO_MEMBER, Reading, Sampler
from tasks.store.seconds import as_times

Mask = NDArray[np.bool_]
_FIELD = ["run", "valid", "member"]


def rows_by_site(keys: pd.DataFrame, values: Mapping[Quantity, Values], usable: Mask) -> Reading:
    keys, values, notes = _without_repeats(keys, values, usable)
    if keys.empty:
        return Reading(notes=notes)
    if (keys["member"] != NO_MEMBER).any():
        from tasks.nwp.dataset import rows_of_places

        plain = keys.astype({"place": str}).assign(turn_deg=0.0, spacing_km=0.0, hindsight=False)
        samples = [plain.assign(quantity=q.name, height_m=q.height_m or 0.0, p0=item) for q, item in values.items()]
        places = rows_of_places(pd.concat(samples, ignore_index=True))
        return Reading(rows=pd.concat([rows.assign(site=site) for site, rows in places.items()]), notes=notes)

    rows = {"site": keys["place"].array, "run_time": as_times(keys["run"]), "valid_time": as_times(keys["valid"])}
    nothing = np.full(len(keys), np.nan, dtype=np.float32)
    for height_m in sorted({quantity.height_m for quantity in values if quantity.height_m}):
        u, v, speed = complete_wind(*(values.get(Quantity(name, height_m), nothing) for name in WINDS))
        rows |= {wind_column(name, height_m): item for name, item in (("speed", speed), ("u", u), ("v", v))}
    for column, names in SCALAR_COLUMNS.items():
        rows[column] = next((values[Quantity(name)] for name in names if Quantity(name) in values), nothing)
    return Reading(rows=pd.DataFrame(rows).dropna(axis="columns", how="all"), notes=notes)


def rows_by_position(keys: pd.DataFrame, values: Mapping[Quantity, Values], usable: Mask, request: Request) -> Reading:
    """Each run may have its own points. Runs with the same points share their weights."""
    from tasks.nwp.dataset import rows_of_sites

    keys, values, notes = _without_repeats(keys, values, usable)
    if keys.empty:
        raise MeltemiError("none of its rows has a readable latitude and longitude. Write them in decimal degrees.")
    point, points = pd.factorize(keys["latitude"].to_numpy() + 1j * keys["longitude"].to_numpy(), sort=True)
    layouts: dict[bytes, list[NDArray[np.intp]]] = {}
    for rows in keys.groupby("run").indices.values():
        layouts.setdefault(np.unique(point[rows]).tobytes(), []).append(rows)
    sampler = Sampler(request)
    sampler.domains[f"{describe_mesh(points.real, points.imag)}, with no point within {REACH_KM:g} km"] = None
    for runs in layouts.values():
        rows = np.concatenate(runs)
        present = np.unique(point[rows])
        stencil = among_points(points.real[present], points.imag[present], *coordinates(request.positions))
        used, slots = np.unique(present[stencil.index], return_inverse=True)
        rows = rows[np.isin(point[rows], used)] if len(used) else rows[:1]
        fields, field = np.unique(keys[_FIELD].to_numpy()[rows], axis=0, return_inverse=True)
        for quantity, item in values.items():
            laid_out = np.full((len(fields), max(len(used), 1)), np.nan)
            laid_out[field.ravel(), used.searchsorted(point[rows])] = item[rows]
            around = laid_out[:, slots.reshape(stencil.index.shape)]
            sampler.add(quantity, stencil, around, run=fields[:, 0], valid=fields[:, 1], member=fields[:, 2])
    reading = sampler.reading()
    if reading.samples is not None:
        sites = rows_of_sites(reading.samples, request.sites)
        reading.rows, reading.samples = pd.concat([rows.assign(site=site) for site, rows in sites.items()]), None
    reading.notes += notes
    return reading


def _without_repeats(
    keys: pd.DataFrame, values: Mapping[Quantity, Values], usable: Mask
) -> tuple[pd.DataFrame, Mapping[Quantity, Values], list[str]]:
    """Of rows with the same keys, each column's last value counts."""
    keys, values = keys[usable].reset_index(drop=True), {quantity: item[usable] for quantity, item in values.items()}
    if not (repeats := keys.duplicated()).any():
        return keys, values, []
    groups = pd.DataFrame(dict(enumerate(values.values()))).groupby([keys[name] for name in keys], sort=False)
    first, last = groups.first(), groups.last()
    differing = int(((first - last).abs() > 1e-3).any(axis=1).sum())
    if differing > len(last) / 2:
        raise MeltemiError(
            "most of its times come twice with different values, so a column that tells the rows apart is not known. "
            "Name it in columns as site, run_time or member, and give each height its own columns."
        )
    notes = [f"{differing:,} rows come twice with different values. The later one counts."] * (differing > 0)
    return keys[~repeats].reset_index(drop=True), {q: last[at].to_numpy() for at, q in enumerate(values)}, notes
