"""Weather in tables, by site or by latitude and longitude."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from data_contracts.arrays import Mask
from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from data_contracts.tables import wind_column
from models.weather.meshes import REACH_KM, among_points
from tasks.nwp.dataset import Columns, columns_of_places, columns_of_sites
from tasks.nwp.projections import describe_mesh
from tasks.nwp.quantities import (
    SCALAR_COLUMNS,
    WINDS,
    Quantity,
    Values,
    complete_wind,
    in_our_units,
    plain,
    quantity_named,
    split_unit,
)
from tasks.nwp.request import WeatherRequest, coordinates
from tasks.nwp.run_times import DAY_S, assumed_run_time
from tasks.nwp.samples import HINDSIGHT_NOTE, NO_MEMBER, DecodedFile, Sampler, concatenated, row_dataset, sample_dataset
from tasks.tabular import Dialect, Table, column_names, fold, read_columns

MOST_NEIGHBOURS = 50
_LONGEST_SITE_NAME_BYTES = 80
_FILL_VALUES = (-99, -99.9, -999, -999.9, -9999, 999, 999.9, 9999, 99999)
# The first name that a table has is taken.
_KEY_NAMES = {
    "site": "site siteid sitename farm windfarm location station zoneid",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "run_time": "runtime forecastreferencetime referencetime refdatetime reftime inittime initialtime issuetime "
    "basetime analysistime run",
    "valid_time": "validtime validdatetime targettime time datetime timestamp",
    "lead_hours": "leadhours leadtime lead forecasthour hors step",
    "member": "member ensemblemember realization number",
}
USUAL_NAMES = ("site", "run_time", "valid_time", "u10", "v10", "u100", "v100")
_FIELD = ["run", "valid", "member"]


@dataclass
class TableColumns:
    keys: dict[str, str] = field(default_factory=dict)
    values: dict[Quantity, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass
class _Times:
    run: NDArray[np.int64]
    valid: NDArray[np.int64]
    usable: NDArray[np.bool_]
    hindsight: bool


def read_weather_table(path: Path, request: WeatherRequest, name: Path) -> DecodedFile:
    source = request.source
    dialect = Dialect(source.dates, source.decimal, source.encoding, source.sheet)
    header = column_names(path, [*source.columns.values(), *USUAL_NAMES], dialect)
    columns = find_columns(header, request)
    table = read_columns(path, [*columns.keys.values(), *columns.values.values()], dialect=dialect)
    if not len(table):
        return DecodedFile(notes=["it has a header but no rows."])
    notes = list(columns.notes)
    times = _times(table, columns, source, name, notes)
    values = {quantity: _values(table, column, quantity, source, notes) for quantity, column in columns.values.items()}
    member = _members(table, columns.keys.get("member"))
    keys = pd.DataFrame({"run": times.run, "valid": times.valid, "member": member})

    known = [site.name for site in request.sites]
    labels, label = table.categories(columns.keys["site"], known) if "site" in columns.keys else ([], None)
    names = _site_names(labels, known)
    if {"latitude", "longitude"} <= columns.keys.keys() and request.positions and not set(names) & set(known):
        keys = keys.assign(**{role: table.numbers(columns.keys[role]).values for role in ("latitude", "longitude")})
        usable = times.usable & (keys["latitude"].abs() <= 90) & (keys["longitude"].abs() <= 360)
        reading = rows_by_position(keys, values, usable.to_numpy(), request)
    elif label is not None:
        keys["place"] = pd.Categorical(names).take(label)
        reading = rows_by_site(keys, values, times.usable & keys["place"].notna().to_numpy())
    else:
        if "latitude" in columns.keys and np.nanstd(table.numbers(columns.keys["latitude"]).values) > 1e-6:
            raise MeltemiError("it holds several positions and names no site. Give the farms latitude and longitude.")
        reading = rows_by_site(keys.assign(place=""), values, times.usable)
        if reading.rows is not None:
            columns_read = {str(key): item.values for key, item in reading.rows.variables.items()}
            reading.rows = _rows(dict.fromkeys(known or [""], columns_read))
        notes += ["it names no site, so its weather is used for every site."] * (len(known) > 1)
    if times.hindsight and reading.rows is not None:
        reading.rows["reanalysis"] = ("row", np.ones(reading.rows.sizes["row"], np.float32))
        notes.append(HINDSIGHT_NOTE)
    reading.runs = np.unique(times.run[times.usable]).tolist()
    reading.notes += [*notes, *(note.removeprefix(f"{path}: ") for note in table.notes)]
    return reading


def _times(table: Table, columns: TableColumns, source: NwpSource, name: Path, notes: list[str]) -> _Times:
    keys, usable, found = columns.keys, np.ones(len(table), dtype=bool), {}
    for role in ("run_time", "valid_time"):
        if role in keys:
            times = table.times(keys[role], source.timezone)
            found[role], usable = times.seconds, usable & times.valid
    if len(found) == 1 and "lead_hours" in keys:
        hours = table.numbers(keys["lead_hours"]).values
        usable &= np.abs(hours) < 1e5
        lead = np.round(np.where(usable, hours, 0) * 3600).astype(np.int64)
        found.setdefault("run_time", found.get("valid_time", lead) - lead)
        found.setdefault("valid_time", found["run_time"] + lead)
    if not usable.any():
        raise MeltemiError("none of its rows has readable times. Write them like 2011-01-31T14:00Z.")
    run, valid, hindsight = found.get("run_time"), found["valid_time"], bool(source.reanalysis)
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


def _values(table: Table, column: str, quantity: Quantity, source: NwpSource, notes: list[str]) -> Values:
    # 999 hPa is an ordinary pressure.
    numbers = table.numbers(column, [fill for fill in _FILL_VALUES if fill < 0 or quantity.name in WINDS])
    unit = split_unit(table.header.names[table.header.place(column, table.path)])[1]
    values = in_our_units(numbers.values, quantity.name, unit, source.units, f"column {column!r}")
    wrong = numbers.unreadable | (np.isnan(values) & ~np.isnan(numbers.values))
    if wrong.any():
        row = int(wrong.argmax())
        where = f"{table.where(row).removeprefix(f'{table.path}: ')}: {table.cell(column, row)!r} in column {column!r}"
        if quantity.name in WINDS and wrong.sum() > np.isfinite(values).sum():
            raise MeltemiError(f"{where} cannot be wind, nor can most of that column. Check columns and units.")
        notes.append(f"{where} is no possible value. {wrong.sum():,} such cells are left out.")
    return values.astype(np.float32)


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


def find_columns(header: list[str], request: WeatherRequest) -> TableColumns:
    """Find the columns that the source's `columns` name, then those recognised among the rest."""
    found, named = TableColumns(), request.source.columns
    for role, name in named.items():
        if quantity := quantity_named(role):
            found.values[quantity] = name
        else:
            found.keys[role] = name
    taken = set(map(fold, named.values()))
    free = [name for place, name in enumerate(header, 1) if fold(name) not in taken and str(place) not in taken]
    by_word = {plain(split_unit(name)[0]).removesuffix("utc"): name for name in reversed(free)}
    for role, words in _KEY_NAMES.items():
        if role not in found.keys and (word := next((word for word in words.split() if word in by_word), None)):
            found.keys[role] = by_word[word]
    # In a table made from cfgrib's dataset, `time` is the run's.
    if "run_time" not in found.keys and by_word.get("time") not in (None, found.keys.get("valid_time")):
        found.keys["run_time"] = by_word["time"]

    heightless = []
    for name in free:
        if (quantity := quantity_named(split_unit(name)[0])) is None:
            continue
        if quantity.name in WINDS and quantity.height_m is None:
            heightless.append((quantity.name, name))
        elif quantity.height_m is None or request.wants_height(quantity.height_m):
            found.values.setdefault(quantity, name)
    if heightless:
        role, name = heightless[0]
        cure = f'Name it with its height, like columns = {{ {role}10 = "{name}" }}.'
        if not any(quantity.name in WINDS for quantity in found.values):
            raise MeltemiError(f"column {name!r} does not say at what height its wind is. {cure}")
        found.notes.append(f"column {name!r} is left out, as it does not say at what height its wind is. {cure}")
    _refuse_unusable(found, header)
    return found


def _refuse_unusable(found: TableColumns, header: list[str]) -> None:
    shown = ", ".join(repr(name[:30]) for name in header[:12])
    if not found.values:
        raise MeltemiError(
            f"it is not GRIB or netCDF, and as a table it has no wind among the columns {shown}. "
            'Name them, like columns = { u10 = "east", v10 = "north" }, or leave the file out of path.'
        )
    if "valid_time" not in found.keys and not {"run_time", "lead_hours"} <= found.keys.keys():
        raise MeltemiError(f'it has no valid_time among {shown}. Name it, like columns = {{ valid_time = "date" }}.')
    for (name, height_m), column in found.values.items():
        partner = {"u": "v", "v": "u", "direction": "speed"}.get(name)
        if partner and not {Quantity(partner, height_m), Quantity("speed", height_m)} & found.values.keys():
            if name == "direction" and Quantity("u", height_m) in found.values:
                continue
            raise MeltemiError(
                f"it has {column!r} but no {partner} at {height_m:g} m, and one component is no wind. "
                f"Add the column, or name it in columns.{partner}{height_m:g}."
            )


def rows_by_site(keys: pd.DataFrame, values: Mapping[Quantity, Values], usable: Mask) -> DecodedFile:
    keys, values, notes = _without_repeats(keys, values, usable)
    if keys.empty:
        return DecodedFile(notes=notes)
    if (keys["member"] != NO_MEMBER).any():
        return DecodedFile(rows=_rows(columns_of_places(_member_samples(keys, values))), notes=notes)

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
    common |= {"covered": covered, "hindsight": np.zeros(len(fields), bool)}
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
