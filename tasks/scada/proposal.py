"""Settings for a measurement file, proposed from its header and values."""

import json
import re
from pathlib import Path

import numpy as np

from data_contracts.errors import MeltemiError
from data_contracts.project.scada import UNIT_FACTORS
from tasks.tabular import AmbiguousError, Dialect, Table, column_names, read_columns
from tasks.tabular.header import looks_like_date
from tasks.tabular.numbers import SENTINELS

_MOST_COLUMNS = 400
_POWER = r"power|leistung|puissance|potencia|production|generation|output|energy|demand|load|^p(_|$)|\b[km]wh?\b"
_NOT_POWER = r"reactive|apparent|theor|curve|factor|set|limit|avail|possible|forecast|(^|[^a-z])(min|max|std)"
_OPTIONAL = {
    "wind_speed": r"wind.?speed|windgeschw|^ws(_avg)?$",
    "wind_direction": r"wind.?dir|windricht|^w[ad](_avg)?$",
    "setpoint": r"set.?point",
    "turbine": r"turbine.?(name|id)?$|^wtg$",
}
_UNIT = re.compile(r"(?<![a-z])([km]?wh?)(?![a-z])", re.IGNORECASE)
# No single farm is this large in MW.
_SURELY_NOT_MW = 1500


def propose(file: Path, folder: Path) -> tuple[str, float]:
    """The lines of a `scada` table, with a comment on each guess, and the highest power in MW."""
    names = [name for name in column_names(file) if name][:_MOST_COLUMNS]
    table = read_columns(file, [], names)
    if not len(table):
        raise MeltemiError(f"{file} has no rows to propose settings from. Give a file with measurements.")
    time = _time_columns(table, names)
    numbers = {name: values for name in names if name not in time and (values := _numbers(table, name)) is not None}
    if not numbers:
        raise MeltemiError(f"{file} has no column of numbers. Give a file with measured power.")
    likely = [name for name in numbers if _matches(_POWER, name) and not _matches(_NOT_POWER, name)]
    power = (likely or list(numbers))[0]
    highest = float(np.nanquantile(numbers[power], 0.999))
    named = next((unit for unit in UNIT_FACTORS for word in _UNIT.findall(power) if unit.lower() == word.lower()), None)
    unit = named or ("MW" if highest < _SURELY_NOT_MW else "kW" if highest < 1000 * _SURELY_NOT_MW else "W")
    path = file.absolute()
    others = [name for name in likely or numbers if name != power][:5]
    lines = [
        _line("path", str(path.relative_to(folder.absolute()) if path.is_relative_to(folder.absolute()) else path)),
        _line("time", time if len(time) > 1 else time[0]),
        _line("power", power, f"a guess; others are {json.dumps(others)}" if others else ""),
        _line("unit", unit, "" if named else "a guess from the size of the values"),
        *_time_lines(table, time),
    ]
    for key, pattern in _OPTIONAL.items():
        if found := [name for name in names if name not in (*time, power) and _matches(pattern, name)]:
            lines.append(_line(key, found[0]))
    return "\n".join(lines), float(f"{max(highest * UNIT_FACTORS[unit], 0.001):.3g}")


def _time_columns(table: Table, names: list[str]) -> list[str]:
    cells = {name: table.cell(name, len(table) // 2).strip() for name in names}
    dated = [
        name for name in names if looks_like_date(cells[name]) or re.fullmatch(r"(19|20)\d{8}(\d\d)*", cells[name])
    ]
    clocks = [name for name in names if re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", cells[name], re.IGNORECASE)]
    if not (dated := [name for name in dated if name not in clocks]):
        raise MeltemiError(f"{table.path} has no column that looks like times. Write them like 2011-01-31T14:00Z.")
    return [dated[0], clocks[0]] if clocks and ":" not in cells[dated[0]] else dated[:1]


def _time_lines(table: Table, time: list[str]) -> list[str]:
    lines = []
    try:
        times = table.times(time, None)
    except AmbiguousError:
        lines.append(_line("dates", "day_first", "a guess: the file could as well be month_first"))
        times = read_columns(table.path, time, dialect=Dialect("day_first")).times(time, None)
    # An export of whole days begins at midnight if it stamps starts, and ends at midnight if it stamps ends.
    seconds = times.seconds[times.valid]
    stamp = "start" if len(seconds) and seconds.min() % 86400 == 0 and seconds.max() % 86400 else "end"
    lines.append(_line("stamp", stamp, "a guess: whether a time marks the start or the end of its interval"))
    return lines + [_line("timezone", "UTC", "the times have no offset: put in their zone")] * times.assumed_utc


def _numbers(table: Table, name: str) -> np.ndarray | None:
    try:
        values = table.numbers(name, SENTINELS).values
    except MeltemiError:
        return None
    return values if np.isfinite(values).mean() > 0.2 else None


def _matches(pattern: str, name: str) -> bool:
    return bool(re.search(pattern, name, re.IGNORECASE))


def _line(key: str, value: str | list[str], comment: str = "") -> str:
    """A JSON string is also one of TOML."""
    return f"{key} = {json.dumps(value, ensure_ascii=False)}" + f"    # {comment}" * bool(comment)
