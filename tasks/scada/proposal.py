"""Settings for a measurement file, proposed from its header and values."""

import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_contracts.arrays import Floats
from data_contracts.errors import MeltemiError
from data_contracts.project.scada import UNIT_FACTORS
from models.quality.counters import energy_between, only_rises
from models.quality.stamps import usual_step_s
from tasks.tabular import AmbiguousError, Dialect, Table, column_names, fold, read_columns
from tasks.tabular.cells import DateOrder
from tasks.tabular.clocks import ZONE_OF, prevailing_zone
from tasks.tabular.header import looks_like_date
from tasks.tabular.numbers import SENTINELS
from tasks.tabular.positions import ENDING_NAME
from tasks.tabular.table import MARKER_COLUMN, Times

_MOST_COLUMNS = 400
_POWER = r"power|leistung|puissance|potencia|production|generation|output|energy|demand|load|^p(_|$)|\b[km]wh?\b"
_WIND = r"wind(?!.?(sp|dir|ges|ri))|[eé]oli"
_NOT_POWER = (
    r"reactive|apparent|theor|curve|factor|set|limit|avail|possible|forecast|progno|pr[eé]vis|(^|[^a-z])(min|max|std)"
)
_OPTIONAL = {
    "wind_speed": r"wind.?speed|windgeschw|^ws(_avg)?$",
    "wind_direction": r"wind.?dir|windricht|^w[ad](_avg)?$",
    "temperature": r"(ambient|outdoor|outside|air|au(ss|ß)en).?temp|^ot(_avg)?$",
    "setpoint": r"set.?point",
    "turbine": r"turbine.?(name|id)?$|^wtg$",
}
_UNIT = re.compile(r"(?<![a-z])([km]?wh?)(?![a-z])", re.IGNORECASE)
# No single farm is this large in MW.
_SURELY_NOT_MW = 1500
# The totals of grid operators are.
_OF_A_GRID = r"demand|load|total|consommation|^(nd|tsd|ercot)$"
_DAY_PARTS = ("year|yyyy|yr|jahr|ann[eé]e|a[nñ]o", "month|mm|mo|monat|mois|mes", "day|dd|dy|tag|jour|d[ií]a")
_HOUR = r"hour|stunde|heure|hora|^(he|hh|hr|h)$|_hr$"
_WITHIN_HOUR = r"^(min|minute|minuto|mi|mn)s?$|interval$"
_POSITION = r"period|position|interval|quarter|viertel|time|zeit|hhmm|^(sp|ptu|isp|block)$"
_CLOCK = r"\d\d?[AB]?(:\d\d){1,2}( ?[ap]m)?( ?\(?[a-z/]{3,8}\)?)?|\d\d?(:\d\d)?\s*[-\u2013]\s*\d\d?(:\d\d)?"
# One zone for each usual rule of changing the clocks.
_CHANGING_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/Chicago", "Australia/Sydney")


class Proposal(NamedTuple):
    # Those of a `scada` table, with a comment on each guess.
    lines: str
    highest_mw: float
    is_unit_guessed: bool
    # Neither the file nor the user says in which zone the times are.
    is_zone_guessed: bool


def propose(file: Path, folder: Path, timezone: str | None = None, likely_unit: str | None = None) -> Proposal:
    """Return the settings for a file. `likely_unit` is for one that names none."""
    header = column_names(file)[:_MOST_COLUMNS]
    folded = list(map(fold, header))
    names = [name if name and folded.count(fold(name)) == 1 else str(at + 1) for at, name in enumerate(header)]
    table = read_columns(file, [], names)
    if not len(table):
        raise MeltemiError(f"{file} has no rows to propose settings from. Give a file with measurements.")
    time = _time_columns(table, names)
    numbers = {name: values for name in names if name not in time and (values := _numbers(table, name)) is not None}
    if not numbers:
        raise MeltemiError(f"{file} has no column of numbers. Give a file with measured power.")
    likely = [name for name in numbers if not _matches(_NOT_POWER, name)]
    likely = [name for name in likely if _matches(f"{_POWER}|{_WIND}|{_OF_A_GRID}", name)] or likely
    likely.sort(key=lambda name: (not _matches(_POWER, name), not _matches(_WIND, name)))
    power = (likely or list(numbers))[0]
    optional = {
        key: found[0]
        for key, pattern in _OPTIONAL.items()
        if (found := [name for name in names if name not in (*time, power) and _matches(pattern, name)])
    }
    units = _temperature_unit(optional.get("temperature"), numbers)
    series = table.categories(optional["turbine"])[1] if "turbine" in optional else np.zeros(len(table), np.intp)
    times, time_lines = _time_lines(table, time, series, numbers[power], timezone)
    rows = np.flatnonzero(times.valid & np.isfinite(numbers[power]))
    rows = rows[series[rows] == series[rows[:1]]] if len(rows) else rows
    rows = rows[np.argsort(times.seconds[rows], kind="stable")]
    named = _named_unit(power) or _titled_unit(table)
    is_counter = only_rises(times.seconds[rows], numbers[power][rows], not named or named.endswith("h"))
    sizes = energy_between(numbers[power][rows]) if is_counter else numbers[power]
    highest = float(np.nanquantile(sizes, 0.999))
    in_mw = highest < _SURELY_NOT_MW * (100 if _matches(_OF_A_GRID, power) else 1)
    unit = named or likely_unit or ("MW" if in_mw else "kW" if highest < 1000 * _SURELY_NOT_MW else "W")
    unit = unit.removesuffix("h") + "h" if is_counter else unit
    if unit.endswith("h"):
        highest *= 3600 / (usual_step_s(np.unique(times.seconds[rows])) or 3600)
    path = file.absolute()
    others = [name for name in likely or numbers if name != power][:5]
    lines = [
        _line("path", str(path.relative_to(folder.absolute()) if path.is_relative_to(folder.absolute()) else path)),
        _line("time", time if len(time) > 1 else time[0]),
        _line("power", power, f"a guess; others are {json.dumps(others)}" if others else ""),
        _line("unit", unit, "" if named else "a guess from the size of the values"),
        *["counter = true    # the values only rise"] * is_counter,
        *time_lines,
        *(_line(key, name) for key, name in optional.items()),
        *units,
    ]
    highest_mw = float(f"{max(highest * UNIT_FACTORS[unit], 0.001):.3g}")
    has_zone = any(line.startswith("timezone") for line in time_lines)
    return Proposal("\n".join(lines), highest_mw, not named, has_zone and not (timezone or _stated_zone(table, time)))


def _temperature_unit(name: str | None, numbers: dict[str, Floats]) -> list[str]:
    """Return the line for a temperature that is not in degrees Celsius."""
    if name is None or name not in numbers:
        return []
    usual = np.nanmedian(numbers[name])
    if usual > 150:
        return [_line("temperature_unit", "K")]
    return [_line("temperature_unit", "degF", "a guess")] * bool(usual > 40 or _matches(r"(\b|_|deg)f\b|fahrenh", name))


def _named_unit(text: str) -> str | None:
    return next((unit for unit in UNIT_FACTORS for word in _UNIT.findall(text) if unit.lower() == word.lower()), None)


def _titled_unit(table: Table) -> str | None:
    """Return the unit that a title above the table names, as in "Wind power in MWh"."""
    with table.path.open("rb") as file:
        found = re.search(rb" in ([kM]Wh?)\b", file.readline(500))
    return found[1].decode() if found else None


def _time_columns(table: Table, names: list[str]) -> list[str]:
    """Return the columns of the day, and those of the time of day unless the day's cell holds it."""
    rows = sorted({*range(min(len(table), 3)), len(table) // 2})[::-1]
    cells = {name: next(filter(None, (table.cell(name, row).strip() for row in rows)), "") for name in names}
    clocks = [name for name in names if re.fullmatch(_CLOCK, cells[name], re.IGNORECASE)]
    dated = [
        name
        for name in names
        if name not in clocks and (looks_like_date(cells[name]) or re.fullmatch(r"(19|20)\d{8}(\d\d)*", cells[name]))
    ]

    def numbered(pattern: str, taken: list[str]) -> list[str]:
        found = [name for name in names if name not in taken and _matches(pattern, name)]
        return [name for name in found if re.fullmatch(r"(HE? ?)?\d{1,6}[ABX*]?", cells[name], re.IGNORECASE)][:1]

    def has_clock(name: str) -> bool:
        texts = table.categories(name)[0]
        return len({found[0] for text in texts[:500] if (found := re.search(r"\d?\d:\d\d", text))}) > 1

    if stamped := [name for name in dated if has_clock(name) and not _matches("publish|update|creat", name)]:
        return [min(stamped, key=lambda name: (not _matches("utc|gmt", name), bool(ENDING_NAME.search(name))))]
    day = dated[:1] or [name for part in _DAY_PARTS for name in numbered(f"^({part})$", [])]
    if not dated and len(day) < 3:
        raise MeltemiError(f"{table.path} has no column that looks like times. Write them like 2011-01-31T14:00Z.")
    if clocks:
        return [*day, clocks[0]]
    if hour := numbered(_HOUR, day):
        return [*day, *hour, *numbered(_WITHIN_HOUR, [*day, *hour])]
    return [*day, *numbered(_POSITION, day)]


def _time_lines(
    table: Table, time: list[str], series: np.ndarray, values: Floats, timezone: str | None
) -> tuple[Times, list[str]]:
    """Return the times under the settings that leave the fewest holes and repeats, and those settings."""
    lines, named_end = list[str](), bool(ENDING_NAME.search(time[-1])) or _matches("settlementdate", time[-1])
    stated = timezone or _stated_zone(table, time)
    interval_s = 1800 if _matches("settlement.?period", time[-1]) else None
    zones = [stated] if stated else [None, *(["Europe/London"] if interval_s else []), *_CHANGING_ZONES]
    trials: list[tuple[int, str | None, str, Times]] = []
    errors: list[AmbiguousError] = []
    for zone in zones:
        for stamp in ("end",) if named_end else ("start", "end"):
            try:
                times = table.times(time, zone, series, values, stamp=stamp, interval_s=interval_s)
            except AmbiguousError as error:
                errors.append(error)
                continue
            trials.append((_irregularities(times, series, values), zone, stamp, times))
        if trials and (not min(trial[0] for trial in trials) or (zone is None and not trials[0][3].assumed_utc)):
            break
    if not trials:
        if table.dialect.dates or "--dates" not in str(errors[0]):
            raise errors[0]
        order: DateOrder = "month_first" if str(stated).startswith("America/") else "day_first"
        ordered = read_columns(table.path, time, dialect=Dialect(order))
        times, lines = _time_lines(ordered, time, series, values, timezone)
        return times, [_line("dates", order, "a guess: the day and the month could be the other way round"), *lines]
    fewest, zone, stamp, times = min(trials, key=lambda trial: trial[0])
    tied = {trial[2]: trial[3] for trial in trials if trial[:2] == (fewest, zone)}
    if len(tied) > 1 and not times.are_spans:
        stamp = "start" if _has_whole_days(tied["start"], zone) else "end"
    doubt = "a guess: whether a time marks the start or the end of its interval"
    lines.append(_line("stamp", stamp, "" if times.are_spans or named_end else doubt))
    if table.dates:
        lines.append(_line("dates", table.dates))
    if times.length_s and len(time) > 1:
        lines.append(_line("interval", f"{times.length_s // 60}min"))
    if zone:
        lines.append(_line("timezone", zone, "" if stated else "a guess: the clocks change as they do there"))
    return times, lines + [_line("timezone", "UTC", "the times have no offset: put in their zone")] * times.assumed_utc


def _stated_zone(table: Table, time: list[str]) -> str | None:
    texts = [*time, *(table.cell(name, 0) for name in (*time, MARKER_COLUMN) if name in table)]
    words = [word for text in texts for word in re.findall(r"[A-Z]{3,4}", text) if word in ZONE_OF and word != "GMT"]
    return prevailing_zone(" ".join(texts)) or (ZONE_OF[words[0]] if words else None)


def _irregularities(times: Times, series: np.ndarray, values: Floats) -> int:
    own = times.valid & (series == series[times.valid.argmax()])
    steps = np.diff(np.sort(times.seconds[own]))
    lost = np.sum(~times.valid & np.isfinite(values) & (series == series[times.valid.argmax()]))
    return int(lost + (np.sum(steps != np.median(steps)) if len(steps) else 0))


def _has_whole_days(times: Times, zone: str | None) -> bool:
    """Say whether the times begin at midnight and stop before one, as the starts in an export of whole days do."""
    if not times.valid.any():
        return False
    bounds = pd.to_datetime([f(times.seconds[times.valid]) for f in (np.min, np.max)], unit="s", utc=True)
    first, last = (bound == bound.normalize() for bound in bounds.tz_convert(zone or "UTC"))
    return bool(first and not last)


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
