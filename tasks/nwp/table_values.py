"""The numbers in one column of a weather table."""

import numpy as np

from data_contracts.arrays import Floats, Integers
from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from tasks.nwp.columns import unit_of
from tasks.nwp.quantities import (
    WINDS,
    Quantity,
    Values,
    in_our_units,
    speed_unit_within,
)
from tasks.nwp.radiation import (
    CLOUDS,
    FLUXES,
    cloud_in_our_units,
    convention_of,
    flux_and_window,
    unit_note,
    usual_window,
    window_hours,
)
from tasks.tabular import Table

_FILL_VALUES = (-99, -99.9, -999, -999.9, -9999, 999, 999.9, 9999, 99999)


def read_values(table: Table, column: str, quantity: Quantity, source: NwpSource, notes: list[str]) -> Values:
    """Return a column in our units, but a flux as it is written. What is left out is added to `notes`."""
    # 999 hPa is an ordinary pressure.
    numbers = table.numbers(column, [fill for fill in _FILL_VALUES if fill < 0 or quantity.name in WINDS])
    written = table.header.names[table.header.place(column, table.path)]
    unit = (speed_unit_within(written) if quantity.name in WINDS else None) or unit_of(written)
    # A column without values may have any unit: Open-Meteo writes "undefined".
    unit = None if np.isnan(numbers.values).all() else unit
    if quantity.name in CLOUDS:
        values: Values = cloud_in_our_units(
            numbers.values, quantity.name, unit or convention_of(quantity.name, written)[0]
        )
    elif quantity.name in FLUXES:
        values = numbers.values
    else:
        values = in_our_units(numbers.values, quantity.name, unit, source.units, f"column {column!r}")
    wrong = numbers.unreadable | (np.isnan(values) & ~np.isnan(numbers.values))
    if wrong.any():
        row = int(wrong.argmax())
        where = f"{table.where(row).removeprefix(f'{table.path}: ')}: {table.cell(column, row)!r} in column {column!r}"
        if quantity.name in WINDS and wrong.sum() > np.isfinite(values).sum():
            raise MeltemiError(f"{where} cannot be wind, nor can most of that column. Check columns and units.")
        notes.append(f"{where} is no possible value. {wrong.sum():,} such cells are left out.")
    return values.astype(np.float32)


def read_flux(
    table: Table, column: str, quantity: str, source: NwpSource, lead_s: Integers, hindsight: bool, notes: list[str]
) -> dict[str, Floats]:
    """Return a column of radiation or precipitation and its windows, by quantity."""
    values = read_values(table, column, Quantity(quantity), source, notes).astype(float)
    written = table.header.names[table.header.place(column, table.path)]
    unit = (unit_of(written) if np.isfinite(values).any() else None) or convention_of(quantity, written)[0]
    window: str | None = None
    if quantity != "precipitation":
        unit, window = source.units.radiation or unit, source.radiation_window
    if note := unit_note(quantity, unit, f"column {column!r}"):
        notes.append(note)
        return {}
    window = window or usual_window(quantity, unit, (written,), hindsight)
    return flux_and_window(values, quantity, unit, window_hours(window, lead_s))
