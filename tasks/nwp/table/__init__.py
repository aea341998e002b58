"""Weather in tables, by site or by latitude and longitude."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from tasks.nwp.quantities import WINDS, Quantity, Values, in_our_units, split_unit
from tasks.nwp.request import Request
from tasks.nwp.run_times import assumed_run_time
from tasks.nwp.samples import DAY_S, HINDSIGHT_NOTE, NO_MEMBER, Reading
from tasks.nwp.table.columns import USUAL_NAMES, Columns, find_columns
from tasks.nwp.table.rows import rows_by_position, rows_by_site
from tasks.tabular import Dialect, Table, column_names, fold, read_columns

MOST_NEIGHBOURS = 50
_LONGEST_SITE_NAME_BYTES = 80
_FILL_VALUES = (-99, -99.9, -999, -999.9, -9999, 999, 999.9, 9999, 99999)


@dataclass
class _Times:
    run: NDArray[np.int64]
    valid: NDArray[np.int64]
    usable: NDArray[np.bool_]
    hindsight: bool


def read_weather_table(path: Path, request: Request, name: Path) -> Reading:
    source = request.source
    dialect = Dialect(source.dates, source.decimal, source.encoding, source.sheet)
    header = column_names(path, [*source.columns.values(), *USUAL_NAMES], dialect)
    columns = find_columns(header, request)
    table = read_columns(path, [*columns.keys.values(), *columns.values.values()], dialect=dialect)
    if not len(table):
        return Reading(notes=["it has a header but no rows."])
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
            reading.rows = pd.concat([reading.rows.assign(site=site) for site in known or [""]], ignore_index=True)
        notes += ["it names no site, so its weather is used for every site."] * (len(known) > 1)
    if times.hindsight and reading.rows is not None:
        reading.rows["reanalysis"] = np.float32(1)
        notes.append(HINDSIGHT_NOTE)
    reading.runs = np.unique(times.run[times.usable]).tolist()
    reading.notes += [*notes, *(note.removeprefix(f"{path}: ") for note in table.notes)]
    return reading


def _times(table: Table, columns: Columns, source: NwpSource, name: Path, notes: list[str]) -> _Times:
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
    """Numbers where all labels are numbers, and else the labels' order. A blank marks the lone forecast."""
    if column is None:
        return NO_MEMBER
    labels, label = table.categories(column)
    digits = [text.removesuffix(".0") for text in labels]
    numbered = all(text.isdecimal() and len(text) < 9 for text in digits if text)
    numbers = [NO_MEMBER if not text else int(text) if numbered else at for at, text in enumerate(digits)]
    return np.array(numbers, dtype=np.int64)[label]


def _site_names(labels: list[str], known: list[str]) -> list[str | None]:
    """The site under which each label is stored: a project's own, a neighbour's, or none."""
    alike = {_spelling(site): site for site in known}
    names = {label: label if label in known else alike.get(_spelling(label)) for label in labels}
    others = [label for label in labels if not names[label] and 0 < len(label.encode()) <= _LONGEST_SITE_NAME_BYTES]
    return list((names | {label: label for label in others[:MOST_NEIGHBOURS]}).values())


def _spelling(label: str) -> str:
    """What stays the same however a name was typed."""
    return fold(unicodedata.normalize("NFKC", label)).rstrip(".")
