"""Weather in tables, by site or by latitude and longitude."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Mask
from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from data_contracts.tables import wind_column
from models.weather.meshes import REACH_KM, among_points
from models.weather.stencil import offsets_km
from tasks.nwp.columns import Content, TableColumns, find_columns
from tasks.nwp.dataset import Columns, columns_of_places, columns_of_sites
from tasks.nwp.projections import describe_mesh
from tasks.nwp.quantities import (
    HOW_TO_NAME,
    SCALAR_COLUMNS,
    WINDS,
    Quantity,
    Values,
    complete_wind,
    listed,
)
from tasks.nwp.radiation import (
    FLUXES,
)
from tasks.nwp.request import WeatherRequest, coordinates, place_name
from tasks.nwp.run_times import DAY_S, assumed_run_time
from tasks.nwp.samples import (
    DISTANCE,
    HINDSIGHT_NOTE,
    NO_MEMBER,
    DecodedFile,
    Sampler,
    concatenated,
    row_dataset,
    sample_dataset,
)
from tasks.nwp.table_values import read_flux, read_values
from tasks.tabular import Dialect, Table, column_names, fold, read_columns

MOST_NEIGHBOURS = 50
_LONGEST_SITE_NAME_BYTES = 80
# A service answers with the centre of its model's cell, and the coarsest cells are half a degree wide.
_LOCATION_REACH_KM = 50.0
USUAL_NAMES = ("site", "run_time", "valid_time", "u10", "v10", "u100", "v100")
_FIELD = ["run", "valid", "member"]


class Location(NamedTuple):
    """A place that a file states above its table, with the fixed offset from UTC of its times."""

    latitude: float
    longitude: float
    utc_offset_s: int


@dataclass
class _Times:
    run: NDArray[np.int64]
    valid: NDArray[np.int64]
    usable: NDArray[np.bool_]
    hindsight: bool


def read_weather_table(
    path: Path, request: WeatherRequest, name: Path, locations: Mapping[int, Location] | None = None
) -> DecodedFile:
    """Read a table. `locations` go by its column `location_id`, which a table of one location need not have."""
    source = request.source
    dialect = Dialect(source.dates, source.decimal, source.encoding, source.sheet)
    header = column_names(path, [*source.columns.values(), *USUAL_NAMES], dialect)
    columns = find_columns(header, request)
    table = read_columns(path, [*columns.keys.values(), *columns.values.values()], dialect=dialect)
    if not len(table):
        return DecodedFile(notes=["it has a header but no rows."])
    notes = list(columns.notes)
    located = _row_locations(table, columns, locations) if locations else None
    times = _times(table, columns, source, name, notes, None if located is None else located[:, 2])
    read: dict[Content, Values] = {}
    for key, column in columns.values.items():
        if key.quantity.name in FLUXES:
            flux = read_flux(table, column, key.quantity.name, source, times.valid - times.run, times.hindsight, notes)
            read |= {key._replace(quantity=Quantity(name)): item.astype(np.float32) for name, item in flux.items()}
        else:
            read[key] = read_values(table, column, key.quantity, source, notes)
    member = _members(table, columns.keys.get("member"))
    keys = pd.DataFrame({"run": times.run, "valid": times.valid, "member": member, "usable": times.usable})

    known = [site.name for site in request.sites]
    labels, label = table.categories(columns.keys["site"], known) if "site" in columns.keys else ([], None)
    names = _site_names(labels, known)
    by_position = {"latitude", "longitude"} <= columns.keys.keys() and request.positions and not set(names) & set(known)
    if located is not None:
        keys = keys.assign(latitude=located[:, 0], longitude=located[:, 1])
        keys["usable"] &= np.isfinite(located[:, 0])
    elif by_position:
        keys = keys.assign(**{role: table.numbers(columns.keys[role]).values for role in ("latitude", "longitude")})
        keys["usable"] &= (keys["latitude"].abs() <= 90) & (keys["longitude"].abs() <= 360)
    elif label is not None:
        keys["place"] = pd.Categorical(names).take(label)
        keys["usable"] &= keys["place"].notna()
    elif "latitude" in columns.keys and np.nanstd(table.numbers(columns.keys["latitude"]).values) > 1e-6:
        raise MeltemiError("it holds several positions and names no site. Give the farms latitude and longitude.")
    keys, values = _stacked(keys, read)
    usable = keys.pop("usable").to_numpy()

    if located is not None:
        reading = _rows_of_nearest(keys, values, usable, request)
    elif by_position:
        reading = rows_by_position(keys, values, usable, request)
    elif label is not None:
        reading = rows_by_site(keys, values, usable)
    else:
        reading = rows_by_site(keys.assign(place=""), values, usable)
        if reading.rows is not None:
            columns_read = {str(key): item.values for key, item in reading.rows.variables.items()}
            reading.rows = _rows(dict.fromkeys(known or [""], columns_read))
        notes += ["it names no site, so its weather is used for every site."] * (len(known) > 1)
    if times.hindsight and reading.rows is not None:
        reading.rows["reanalysis"] = ("row", np.ones(reading.rows.sizes["row"], np.float32))
        notes.append(HINDSIGHT_NOTE)
    if not columns.has_wind:
        reading.holds = f"Its columns are {listed(header)}. {HOW_TO_NAME}"
    reading.runs = np.unique(keys["run"][usable] if _has_previous_runs(columns) else times.run[times.usable]).tolist()
    reading.notes += [*notes, *(note.removeprefix(f"{path}: ") for note in table.notes)]
    return reading


def _row_locations(table: Table, columns: TableColumns, locations: Mapping[int, Location]) -> Floats:
    """Return each row's latitude, longitude and offset from UTC; NaN where it names no known location."""
    if "location_id" in columns.keys:
        ids = table.numbers(columns.keys["location_id"]).values
    elif len(locations) == 1:
        ids = np.full(len(table), float(next(iter(locations))))
    else:
        raise MeltemiError("it lists several locations, but its rows have no location_id. Fetch the file again.")
    return np.asarray(pd.DataFrame(list(locations.values()), index=list(locations), dtype=float).reindex(ids))


def _has_previous_runs(columns: TableColumns) -> bool:
    return any(content.days_before for content in columns.values)


def _stacked(keys: pd.DataFrame, read: Mapping[Content, Values]) -> tuple[pd.DataFrame, dict[Quantity, Values]]:
    """Turn members and previous runs that stand side by side into rows."""
    layers = list(dict.fromkeys((content.member, content.days_before) for content in read))
    if layers == [(None, 0)]:
        return keys, {content.quantity: item for content, item in read.items()}
    members = {member for member, _ in layers} - {None}
    # The column without a number is the control, which GRIB counts as member 0.
    has_control = 0 not in members and any(key.member is None and key.quantity.name in WINDS for key in read)
    parts = []
    for member, days_before in layers:
        part = keys.assign(member=member or 0) if member is not None or (members and has_control) else keys
        # The true run is unknown. The first midnight that it cannot be later than lets nothing look ahead.
        parts.append(part.assign(run=(-(-keys["valid"] // DAY_S) - days_before) * DAY_S) if days_before else part)
    nothing = np.full(len(keys), np.nan, np.float32)
    return pd.concat(parts, ignore_index=True), {
        quantity: np.concatenate([read.get(Content(quantity, *layer), nothing) for layer in layers])
        for quantity in dict.fromkeys(content.quantity for content in read)
    }


def _times(
    table: Table, columns: TableColumns, source: NwpSource, name: Path, notes: list[str], offset_s: Floats | None
) -> _Times:
    keys, usable, found = columns.keys, np.ones(len(table), dtype=bool), {}
    for role in ("run_time", "valid_time"):
        if role in keys:
            times = table.times(keys[role], source.timezone if offset_s is None else None)
            found[role], usable = times.seconds, usable & times.valid
            # The offset is one for the whole file, also across a clock change. Unix times are UTC already.
            if offset_s is not None and times.assumed_utc:
                found[role] = times.seconds - np.nan_to_num(offset_s).astype(np.int64)
    if len(found) == 1 and "lead_hours" in keys:
        hours = table.numbers(keys["lead_hours"]).values
        usable &= np.abs(hours) < 1e5
        lead = np.round(np.where(usable, hours, 0) * 3600).astype(np.int64)
        found.setdefault("run_time", found.get("valid_time", lead) - lead)
        found.setdefault("valid_time", found["run_time"] + lead)
    if not usable.any():
        raise MeltemiError("none of its rows has readable times. Write them like 2011-01-31T14:00Z.")
    run, valid, hindsight = found.get("run_time"), found["valid_time"], bool(source.reanalysis)
    if _has_previous_runs(columns):
        notes.append("its previous_day columns state no run time, so they are read as one run a day, at 00:00 UTC.")
        return _Times(valid, valid, usable, hindsight=False)
    if run is None:
        assumed, note = assumed_run_time(name, int(valid[usable].min()), int(valid[usable].max()), source)
        run, hindsight = np.full(len(valid), assumed or 0), assumed is None
        notes += [note] if note else []
    elif (early := usable & (valid < run)).any():
        where = table.where(int(early.argmax())).removeprefix(f"{table.path}: ")
        if early.sum() > usable.sum() / 2:
            raise MeltemiError(f"{where}: the valid time is before the run time, as in most rows. Swap the columns.")
        notes.append(f"{where}: the valid time is before the run time. {early.sum():,} such rows are left out.")
        usable &= ~early
    return _Times(valid // DAY_S * DAY_S if hindsight else run, valid, usable, hindsight)


def _members(table: Table, column: str | None) -> NDArray[np.int64] | int:
    """Return numbers where all labels are numbers, and else the labels' order. A blank marks the lone forecast."""
    if column is None:
        return NO_MEMBER
    labels, label = table.categories(column)
    digits = [text.removesuffix(".0") for text in labels]
    numbered = all(text.isdecimal() and len(text) < 9 for text in digits if text)
    numbers = [NO_MEMBER if not text else int(text) if numbered else at for at, text in enumerate(digits)]
    return np.array(numbers, dtype=np.int64)[label]


def _site_names(labels: list[str], known: list[str]) -> list[str | None]:
    """Return the site under which each label is stored: a project's own, a neighbour's, or none."""
    alike = {_spelling(site): site for site in known}
    names = {label: label if label in known else alike.get(_spelling(label)) for label in labels}
    others = [label for label in labels if not names[label] and 0 < len(label.encode()) <= _LONGEST_SITE_NAME_BYTES]
    return list((names | {label: label for label in others[:MOST_NEIGHBOURS]}).values())


def _spelling(label: str) -> str:
    """Return what stays the same however a name was typed."""
    return fold(unicodedata.normalize("NFKC", label)).rstrip(".")


def _rows_of_nearest(
    keys: pd.DataFrame, values: Mapping[Quantity, Values], usable: Mask, request: WeatherRequest
) -> DecodedFile:
    """Give each site the rows of the nearest location. A site with no position gets those of a file's only one."""
    if not usable.any():
        raise MeltemiError("none of its rows has the location_id of one of its locations. Fetch the file again.")
    point, points = pd.factorize(np.where(usable, keys["latitude"] + 1j * keys["longitude"], np.nan))
    rows, distances_km, outside, notes = {}, {}, [], []
    for site in request.sites:
        apart_km = np.zeros(len(points))
        if site.position:
            apart_km = np.linalg.norm(offsets_km(points.real, points.imag, *coordinates((site.position,))), axis=0)
            if apart_km.min() > _LOCATION_REACH_KM:
                outside.append(place_name(site.position))
                continue
        elif len(points) > 1:
            notes.append(f"it holds several locations, so site {site.name!r} needs a latitude and longitude.")
            continue
        elif len(request.sites) > 1:
            notes.append(f"its weather is used for site {site.name!r}, which has no latitude and longitude.")
        rows[site.name], distances_km[site.name] = np.flatnonzero(point == apart_km.argmin()), apart_km.min()
    reading = DecodedFile()
    if rows:
        taken = np.concatenate(list(rows.values()))
        places = np.repeat(np.array(list(rows), object), [len(at) for at in rows.values()])
        chosen = {quantity: item[taken] for quantity, item in values.items()}
        reading = rows_by_site(keys[_FIELD].iloc[taken].assign(place=places), chosen, usable[taken])
    if reading.rows is not None:
        reading.rows[DISTANCE] = ("row", pd.Series(reading.rows["site"].values).map(distances_km).to_numpy(np.float32))
    reading.outside, reading.notes = outside, reading.notes + notes
    if request.positions:
        shown = "; ".join(place_name((place.real, place.imag)) for place in points[:3]) + "; ..." * (len(points) > 3)
        reading.domain = f"{_LOCATION_REACH_KM:g} km around {shown}"
    return reading


def rows_by_site(keys: pd.DataFrame, values: Mapping[Quantity, Values], usable: Mask) -> DecodedFile:
    keys, values, notes = _without_repeats(keys, values, usable)
    if keys.empty:
        return DecodedFile(notes=notes)
    if (keys["member"] != NO_MEMBER).any():
        samples = _member_samples(keys, values)
        return DecodedFile(rows=_rows(columns_of_places(samples)), notes=notes, ensembles=[samples])

    site, places = pd.factorize(keys["place"])
    labels = {
        "site": places.to_numpy(object)[site],  # One string for each site, not for each row.
        "run_time": keys["run"].to_numpy(),
        "valid_time": keys["valid"].to_numpy(),
    }
    rows: Columns = {}
    nothing = np.full(len(keys), np.nan, dtype=np.float32)
    for height_m in sorted({quantity.height_m for quantity in values if quantity.height_m}):
        u, v, speed = complete_wind(*(values.get(Quantity(name, height_m), nothing) for name in WINDS))
        rows |= {wind_column(name, height_m): item for name, item in (("speed", speed), ("u", u), ("v", v))}
    for column, names in SCALAR_COLUMNS.items():
        rows[column] = next((values[Quantity(name)] for name in names if Quantity(name) in values), nothing)
    return DecodedFile(
        rows=row_dataset(labels | {name: item for name, item in rows.items() if not np.isnan(item).all()}), notes=notes
    )


def _member_samples(keys: pd.DataFrame, values: Mapping[Quantity, Values]) -> xr.Dataset:
    """Lay an ensemble's rows out as a grid's samples, so that its mean is taken in the same way."""
    site, places = pd.factorize(keys["place"].to_numpy(object))
    field, fields = pd.MultiIndex.from_frame(keys[_FIELD]).factorize()
    covered = np.zeros((len(fields), len(places)), bool)
    covered[field, site] = True
    common = {
        name: fields.get_level_values(at).to_numpy() for at, name in enumerate(("run_time", "valid_time", "member"))
    }
    common |= dict.fromkeys(("turn_deg", "spacing_km"), np.zeros(covered.shape))
    common |= {"covered": covered, **dict.fromkeys(("hindsight", "preliminary"), np.zeros(len(fields), bool))}
    parts = []
    for (name, height_m), item in values.items():
        value = np.full((*covered.shape, 1), np.nan, np.float32)
        value[field, site, 0] = item
        labels = {"quantity": np.full(len(fields), name, object), "height_m": np.full(len(fields), height_m or 0.0)}
        parts.append(sample_dataset(places, common | labels | {"value": value}))
    return concatenated(parts)


def _rows(by_site: Mapping[str, Columns]) -> xr.Dataset:
    return concatenated(
        [
            row_dataset(columns | {"site": np.full(len(columns["run_time"]), site, object)})
            for site, columns in by_site.items()
        ]
    )


def rows_by_position(
    keys: pd.DataFrame, values: Mapping[Quantity, Values], usable: Mask, request: WeatherRequest
) -> DecodedFile:
    """Each run may have its own points. Runs with the same points share their weights."""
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
        reading.ensembles = [reading.samples] * bool((keys["member"] != NO_MEMBER).any())
        reading.rows, reading.samples = _rows(columns_of_sites(reading.samples, request.sites)), None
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
