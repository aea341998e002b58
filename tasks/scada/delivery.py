"""From a delivered file to readings: one for each turbine and interval, in MW."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from data_contracts.arrays import Floats, Integers, Mask
from data_contracts.errors import MeltemiError
from data_contracts.flags import Flag
from data_contracts.project.scada import UNIT_FACTORS, ScadaSource
from data_contracts.project.section import suggestion
from data_contracts.times import format_time
from models.quality.samples import DAY, HOUR, NEVER
from models.quality.stamps import ENOUGH_STAMPS, filler_rows, place, usual_step_s
from tasks.scada.counters import check_counter_setting
from tasks.store.bucket import OutOfReachError
from tasks.tabular import Dialect, Table, fold, read_columns
from tasks.tabular.growth import Bookmark
from tasks.tabular.numbers import SENTINELS
from tasks.tabular.table import Times

# The name of the turbine in a row that is about the whole asset.
WHOLE = ""
MOST_TURBINES = 2000
_FASTEST_WIND_MS = 80
_AIR_RANGE_C = (-70, 60)
# Each unit's value at 0 °C, and its steps in a kelvin.
_TEMPERATURE_SCALES = {"degC": (0, 1), "K": (273.15, 1), "degF": (32, 1.8)}
LONGEST_YEARS = 60
LONGEST_SPAN_S = LONGEST_YEARS * 366 * DAY
MOST_INTERVALS = 50_000_000
VALUES = ("power_mw", "wind_speed_ms", "wind_direction_deg", "available_turbines", "available_mw", "setpoint_mw",
          "setpoint_share", "counter_mwh", "temperature_c")  # fmt: skip
_STRAY_AFTER_S, _MOST_STRAYS = 366 * DAY, 3
# A reading that loses more of a file's values than both of these has misunderstood the file.
_MOST_LOST_SHARE, _MOST_LOST_ROWS = 0.05, 4
_Columns = dict[str, Any]


@dataclass
class Delivery:
    path: Path
    # In the file's order: `turbine`, `stamp`, `flags`, `power` in MW or MWh, and the optional values.
    rows: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    assumed_utc: bool = False
    # The file gives spans or numbered periods, and `stamp` is their start. Their length, if all have the same.
    are_spans: bool = False
    length_s: int | None = None
    # For plain text: how far it was read, and whether that left out a last line without an end.
    bookmark: Bookmark | None = None
    has_left_a_line: bool = False
    # Only the end of the file was parsed. The earliest stamp after the last bookmark, if there is any.
    is_partial: bool = False
    first_new_s: int | None = None


def read_deliveries(
    path: Path, sources: Sequence[ScadaSource], bookmark: Bookmark | None = None
) -> list[Delivery | MeltemiError]:
    """The file as each source reads it, or why it cannot. Sources that share it share one pass over it.

    Of a file that has only grown since a `bookmark`, only the end is parsed. Any error is that of the whole file.
    """
    found = _read_deliveries(path, sources, bookmark)
    failed = [at for at, each in enumerate(found) if isinstance(each, MeltemiError)]
    if failed and bookmark and bookmark.size:
        for at, whole in zip(failed, _read_deliveries(path, [sources[at] for at in failed], Bookmark()), strict=True):
            found[at] = whole
    return found


def _read_deliveries(
    path: Path, sources: Sequence[ScadaSource], bookmark: Bookmark | None
) -> list[Delivery | MeltemiError]:
    found: dict[int, Delivery | MeltemiError] = {}
    dialects = [Dialect(source.dates, source.decimal, source.encoding, source.sheet) for source in sources]
    for dialect in set(dialects):
        sharing = {at: source for at, source in enumerate(sources) if dialects[at] == dialect}
        wanted = list(dict.fromkeys(name for source in sharing.values() for name in _columns(source)))
        try:
            table = read_columns(path, [], wanted, dialect, bookmark)
        except OutOfReachError:
            raise
        except MeltemiError as error:
            alone = len(sharing) == 1
            found |= {
                at: error if alone else _read_deliveries(path, [source], bookmark)[0] for at, source in sharing.items()
            }
            continue
        shared: dict[object, tuple[Times, list[str]]] = {}
        notes = list(table.notes)
        for at, source in sharing.items():
            table.notes = list(notes)
            try:
                found[at] = _delivery(table, source, shared)
            except MeltemiError as error:
                found[at] = error
    return [found[at] for at in range(len(sources))]


def _columns(source: ScadaSource) -> list[str]:
    return [*source.time, *source.power, *source.where, *filter(None, [source.turbine, *_optional(source).values()])]


def _optional(source: ScadaSource) -> dict[str, str]:
    columns = {
        "wind_speed_ms": source.wind_speed,
        "wind_direction_deg": source.wind_direction,
        "temperature_c": source.temperature,
        "available_turbines": source.available_turbines,
        "available_mw": source.available_capacity,
        "setpoint_share" if source.setpoint_unit == "%" else "setpoint_mw": source.setpoint,
    }
    return {quantity: name for quantity, name in columns.items() if name}


def _delivery(table: Table, source: ScadaSource, shared: dict[object, tuple[Times, list[str]]]) -> Delivery:
    for name in (*source.time, *source.power):
        table.header.place(name, table.path)
    powers = {name: table.numbers(name, (*SENTINELS, *source.missing)) for name in source.power}
    chosen, series = _chosen_rows(table, source)
    names, turbine = table.categories(source.turbine) if source.turbine else ([WHOLE], np.zeros(len(table), np.intp))
    if len(names) > MOST_TURBINES:
        raise MeltemiError(
            f"{table.path}: column {source.turbine!r} names over {MOST_TURBINES} turbines. Name the right column."
        )
    values = reduce(np.fmax, (numbers.values for numbers in powers.values()))
    stamp = "end" if source.counter else source.stamp
    key = (source.time, source.timezone, stamp, source.interval, source.turbine, *source.where)
    # At a clock change, the values help to place the rows.
    key += source.power if source.timezone not in (None, "UTC") else ()
    if key not in shared or shared[key][0].twice.any():
        known, interval_s = len(table.notes), source.interval and int(source.interval.total_seconds())
        series = series * len(names) + turbine
        shared[key] = table.times(source.time, source.timezone, series, values, False, stamp, interval_s or None), []
        shared[key][1].extend(table.notes[known:])
    times, time_notes = shared[key]
    kept, valued = chosen & times.valid, chosen & np.isfinite(values)
    if _is_too_many(int((lost := valued & times.unreadable).sum()), int(valued.sum())):
        row = int(lost.argmax())
        raise MeltemiError(
            f"{table.where(row)}: {' '.join(table.cell(name, row) for name in source.time)!r} is not a time, and "
            f"{lost.sum()} of {valued.sum()} values would be lost like this one. Name all the columns of the time "
            "(--time), set `dates` (--dates), or write times like 2011-01-31T14:00Z."
        )
    if source.turbine and names[:1] == [WHOLE]:
        if (nameless := kept & (turbine == 0)).any():
            table.notes.append(f"{table.where(int(nameless.argmax()))}: rows that name no turbine are left out.")
        kept &= turbine > 0

    def rows(turbines: pd.Categorical, **columns: np.ndarray) -> pd.DataFrame:
        columns = {"stamp": times.seconds, "flags": np.zeros(len(table), np.int64), **columns}
        return pd.DataFrame(
            {"turbine": turbines, **{name: values[kept] for name, values in columns.items()}}, copy=False
        )

    measured = {}
    for name, numbers in powers.items():
        _note_unreadable(table, name, numbers.unreadable & kept, np.isfinite(numbers.values) & kept)
        power = numbers.values * UNIT_FACTORS[source.unit]
        measured[name] = {"power": power, "flags": numbers.unreadable * np.int64(Flag.UNREADABLE)}
    optional = _optional_values(table, source)
    if len(measured) == 1:
        parts = [rows(pd.Categorical.from_codes(turbine[kept], names), **measured[source.power[0]], **optional)]
    else:
        each = measured | ({WHOLE: optional} if optional else {})
        codes = np.zeros(int(kept.sum()), int)
        parts = [rows(pd.Categorical.from_codes(codes + at, list(each)), **each[name]) for at, name in enumerate(each)]
    notes = list(dict.fromkeys([*table.notes, *time_notes]))
    joined = parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
    delivery = Delivery(table.path, joined, notes, times.assumed_utc, times.are_spans, times.length_s)
    _note_growth(delivery, table, times, chosen)
    return delivery


def _note_growth(delivery: Delivery, table: Table, times: Times, chosen: Mask) -> None:
    if not (growth := table.growth):
        return
    dates = table.dialect.dates or (None if table.has_guessed_dates else table.dates)
    delivery.bookmark = Bookmark(growth.size, growth.checksum, dates=dates, decimal=table.decimal)
    delivery.has_left_a_line, delivery.is_partial = growth.has_left_a_line, bool(growth.first_new_line)
    if delivery.is_partial:
        new = chosen & table.is_new()
        if (new & times.unreadable).any():
            raise MeltemiError(f"{table.path}: a new row has a time that only the whole file can explain.")
        delivery.first_new_s = int(stamps.min()) if len(stamps := times.seconds[new & times.valid]) else None


def _is_too_many(lost: int, values: int) -> bool:
    return lost > max(_MOST_LOST_ROWS, _MOST_LOST_SHARE * values)


def _chosen_rows(table: Table, source: ScadaSource) -> tuple[Mask, np.ndarray]:
    """The rows that `where` keeps, and a number for the series that each row belongs to."""
    chosen = np.ones(len(table), dtype=bool)
    series = np.zeros(len(table), dtype=np.intp)
    for name, wanted in source.where.items():
        texts, rows = table.categories(name, [wanted])
        matching = [at for at, text in enumerate(texts) if text == wanted]
        matching = matching or [at for at, text in enumerate(texts) if fold(text) == fold(wanted)]
        if len(table) and not matching:
            table.notes.append(f"{table.path}: no row has {wanted!r} in column {name!r}. {suggestion(wanted, texts)}")
        chosen &= np.isin(rows, matching)
        series = series * len(texts) + rows
    return chosen, series


def _note_unreadable(table: Table, name: str, unreadable: Mask, readable: Mask) -> None:
    if count := int(unreadable.sum()):
        row = int(unreadable.argmax())
        what = f"{table.where(row)}: {table.cell(name, row)!r} in column {name!r} is not a number"
        if not readable.any():
            raise MeltemiError(f"{what}, nor is anything else there. Name the right column, or export plain numbers.")
        table.notes.append(f"{what}. {count} such value{'s' * (count > 1)} flagged unreadable.")


def _optional_values(table: Table, source: ScadaSource) -> dict[str, Floats]:
    power_unit = source.unit.removesuffix("h")
    factors = {
        "available_mw": UNIT_FACTORS[power_unit],
        "setpoint_mw": UNIT_FACTORS.get(source.setpoint_unit or power_unit, 1),
        "setpoint_share": 0.01,
    }
    limits = {"wind_speed_ms": (0, _FASTEST_WIND_MS), "wind_direction_deg": (-180, 360), "temperature_c": _AIR_RANGE_C}
    found = {}
    for quantity, name in _optional(source).items():
        if name not in table:
            # Older exports often have fewer columns, and their power is still worth having.
            table.notes.append(f"{table.path} has no column {name!r}. {suggestion(name, table.header.names)}")
            continue
        values = table.numbers(name, (*SENTINELS, *source.missing)).values * factors.get(quantity, 1)
        low, high = limits.get(quantity, (0, np.inf))
        if quantity == "temperature_c":
            zero, steps = _TEMPERATURE_SCALES[source.temperature_unit]
            values = (values - zero) / steps
            if _is_too_many(lost := int(((values < low) | (values > high)).sum()), int(np.isfinite(values).sum())):
                table.notes.append(
                    f"{table.path}: {lost} values in column {name!r} are no air temperature in "
                    f"{source.temperature_unit}, and are left out. Check `temperature` and `temperature_unit`."
                )
        found[quantity] = np.where((values >= low) & (values <= high), values, np.nan)
    return found


class UnknownStepError(MeltemiError):
    """The file has too few rows to show its step; later ones may."""


def moment(seconds: int | np.integer) -> str:
    return format_time(datetime.fromtimestamp(0, UTC) + pd.Timedelta(seconds=int(seconds)))


def readings_of(delivery: Delivery, source: ScadaSource, known_step_s: int | None = None) -> pd.DataFrame:
    """`turbine`, `start`, `end`, `flags` and `VALUES`, by turbine and time. Adds to the delivery's notes.

    `known_step_s`, from the asset's other files, settles the step of a file of a few rows.
    """
    rows = _without_strays(delivery)
    if rows.empty:
        return rows.rename(columns={"power": "power_mw"}).drop(columns="stamp").assign(start=0, end=0)
    # Plain arrays, since pandas takes longer to change a small table than the work on it does.
    columns = {"power_mw" if name == "power" else str(name): rows[name].values for name in rows}
    stamps, at = np.unique(columns.pop("stamp"), return_inverse=True)
    filler = filler_rows(stamps, np.bincount(at, np.isfinite(columns["power_mw"])) > 0)
    if filler.any():
        coarse_s = usual_step_s(stamps[~filler])
        if source.interval and source.interval.total_seconds() != coarse_s:
            delivery.notes.append(f"{delivery.path}: its values are further apart than `interval`. Correct that key.")
        else:
            columns, delivery = _taken(columns, ~filler[at]), replace(delivery, length_s=None)
            stamps, at = np.unique(stamps[at][~filler[at]], return_inverse=True)
    step_s, fixed = _step(delivery, source, stamps, known_step_s)
    # A counter is read at an instant, which ends the interval since the reading before.
    is_end = (source.stamp == "end" or source.counter) and not delivery.are_spans
    placing = place(stamps, is_end, step_s, fixed)
    if stamps[-1] - stamps[0] > min(LONGEST_SPAN_S, MOST_INTERVALS * int(placing.step_s.min())):
        raise MeltemiError(
            f"{delivery.path} runs from {moment(stamps[0])} to {moment(stamps[-1])}, over the limit of "
            f"{LONGEST_YEARS} years or {MOST_INTERVALS:,} intervals. Correct its times, or split it."
        )
    if (off := np.abs(placing.stamp_s - stamps) > np.maximum(placing.step_s / 10, 2)).any():
        delivery.notes.append(
            f"{delivery.path}: {off.sum()} stamps, the first at {moment(stamps[off][0])}, are well off the grid of "
            f"{placing.step_s[off][0] / 60:g} min and were moved to it. If the step is another, set `interval`."
        )
    end = (placing.stamp_s + placing.step_s * (not is_end))[at]
    columns = _one_each(columns | {"start": end - placing.step_s[at], "end": end, "step": placing.step_s[at]}, delivery)
    steps_s, power = columns.pop("step"), columns["power_mw"]
    check_counter_setting(delivery.path, columns["turbine"].codes, columns["end"], power, source)
    if source.counter:
        columns |= {"counter_mwh": power, "power_mw": np.full(len(power), np.nan)}
    elif source.unit.endswith("h"):
        columns["power_mw"] = power * (HOUR / steps_s)
    return pd.DataFrame(columns, copy=False)


def _taken(columns: _Columns, rows: np.ndarray) -> _Columns:
    return {name: values[rows] for name, values in columns.items()}


def _without_strays(delivery: Delivery) -> pd.DataFrame:
    """A logger that loses its clock writes a row in 1970."""
    stamps = np.unique(delivery.rows["stamp"].to_numpy())
    groups = np.split(stamps, np.flatnonzero(np.diff(stamps) > _STRAY_AFTER_S) + 1)
    strays = [group for group in groups if len(group) <= _MOST_STRAYS]
    if not strays or len(strays) == len(groups):
        return delivery.rows
    stray = np.concatenate(strays)
    delivery.notes.append(
        f"{delivery.path}: {moment(stray[0])} is over a year from the other times. {len(stray)} such left out."
    )
    return delivery.rows[~delivery.rows["stamp"].isin(stray)]


def _step(delivery: Delivery, source: ScadaSource, stamps: Integers, known_s: int | None) -> tuple[int, bool]:
    """The step, and whether it holds for the whole file."""
    set_s = int(source.interval.total_seconds()) if source.interval else None
    if set_s and delivery.length_s not in (None, set_s):
        raise MeltemiError(f"{delivery.path}: its times give another length than `interval`. Take out that key.")
    if stated_s := set_s or delivery.length_s:
        return stated_s, True
    own_s = usual_step_s(stamps)
    if known_s and len(stamps) < ENOUGH_STAMPS and (own_s is None or (own_s % known_s == 0 and len(stamps) < 4)):
        return known_s, True
    if own_s is None:
        cure = 'Set interval = "10min", say (--interval on the command line).'
        if len(stamps) < ENOUGH_STAMPS:
            raise UnknownStepError(f"{delivery.path} has too few times to show the length of an interval. {cure}")
        raise MeltemiError(f"{delivery.path}: its times are not a regular step of a day or less apart. {cure}")
    return own_s, False


def _one_each(rows: _Columns, delivery: Delivery) -> _Columns:
    """Identical repeats merge. Of conflicting ones the last wins, and is flagged. An empty one never wins."""
    turbine, power = rows["turbine"].codes.astype(np.int64), rows["power_mw"]
    key = turbine * NEVER + rows["end"]
    if not (np.diff(key) > 0).all():
        order = np.lexsort((rows["flags"], np.isfinite(power), key))
        key, power = key[order], power[order]
        firsts = np.flatnonzero(np.diff(key, prepend=key[0] - 1))
        conflict = np.fmax.reduceat(power, firsts) > np.fmin.reduceat(power, firsts)
        rows = _taken(rows, order[np.append(firsts[1:], len(key)) - 1])
        rows["flags"] = rows["flags"] | conflict * np.int64(Flag.DUPLICATE)
        if conflict.any():
            what = f"{delivery.path}: {conflict.sum()} times have rows with different values"
            what += f", the first from {moment(rows['start'][conflict][0])}."
            distinct = pd.DataFrame({"key": key, "power": power}).dropna().drop_duplicates()
            if _is_too_many(lost := int(distinct["key"].duplicated().sum()), len(distinct)):
                raise MeltemiError(
                    f"{what} {lost} of {len(distinct)} values would be lost. If rows are turbines or sites, set "
                    "`turbine` or `where` (--turbine, --where). If the time of day has a column of its own, name it "
                    "too in `time`. Otherwise check `interval` and `timezone`."
                )
            delivery.notes.append(f"{what} The last row wins, flagged duplicate.")
    # Where the step changes, one interval may reach into the next.
    same = np.diff(rows["turbine"].codes.astype(np.int64), prepend=-1) == 0
    start = np.where(same, np.maximum(rows["start"], np.roll(rows["end"], 1)), rows["start"])
    return rows | {"start": start}
