"""A farm's turbine curve, from the library or from the user's `power_curve` file."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from data_contracts.project.assets import PowerCurveFile
from data_contracts.turbines import TurbineCurve, turbine_library
from tasks.store.bucket import OutOfReachError
from tasks.store.project_file import matching_files
from tasks.tabular import Dialect, Table, column_names, fold, read_columns

_SPEED = re.compile(r"speed|wind|m/s|vitesse|velocidad|^(v|u|ws)(ms)?($|\W)")
# windpowerlib calls the column `value`.
_POWER = re.compile(r"power|output|leistung|puissance|potencia|[km]w|^(p|value)($|\W)")
_NEITHER = re.compile(r"coefficient|thrust|sound|rotor|rpm|^c[pt]($|\W)")
_OTHER_SPEED_UNITS = re.compile(r"km/?h|mph|knot|\bkts?\b|\bkn\b")
_FEWEST_POINTS = 4
# Every turbine reaches half of its power between these speeds, and none uses more than this share when idle.
_HALF_POWER_MS, _MOST_OWN_USE = (4.0, 16.0), 0.05


def turbine_curve(project: Project, farm: str) -> TurbineCurve | None:
    """Return the curve that a farm's settings name, if any. A faulty file raises."""
    settings = project.farms[farm]
    if (form := settings.power_curve) is None:
        return turbine_library()[settings.turbine] if settings.turbine else None
    paths = matching_files(project.folder, form.path)
    if len(paths) != 1:
        raise MeltemiError(
            f"{'More than one' if paths else 'No'} file matches {form.path!r}. Give the path of one file."
        )
    about = paths[0].stat()
    return _read(paths[0], form, (about.st_mtime_ns, about.st_size))


def usable_curve(project: Project, asset: str) -> TurbineCurve | None:
    """Return the same, or None for a faulty file, so that a forecast goes out. `curve_findings` reports it."""
    try:
        return turbine_curve(project, asset) if asset in project.farms else None
    except OutOfReachError:
        raise
    except (MeltemiError, OSError):
        return None


def curve_findings(project: Project) -> list[Finding]:
    """Return a fault for each farm whose `power_curve` cannot be used."""
    findings = []
    for farm in project.farms:
        try:
            turbine_curve(project, farm)
        except (MeltemiError, OSError) as error:
            message = f"{error} Until then the generic power curve is used."
            findings.append(Finding("fault", f"farms.{farm}.power_curve", message))
    return findings


@lru_cache(maxsize=512)
def _read(path: Path, form: PowerCurveFile, _version: tuple[int, int]) -> TurbineCurve:
    dialect = Dialect(form.dates, form.decimal, form.encoding, form.sheet)
    names = _columns(path, form, dialect)
    table = read_columns(path, names, dialect=dialect)
    speeds, powers = _numbers(table, names)
    rows = np.flatnonzero(np.isfinite(speeds + powers))
    if len(set(speeds[rows])) < _FEWEST_POINTS or powers[rows].max() <= 0:
        raise MeltemiError(f"{path} has under {_FEWEST_POINTS} speeds with a power, or none above zero. Complete it.")
    points: dict[float, float] = {}
    for row in rows[np.argsort(speeds[rows], kind="stable")]:
        share = float(powers[row] / powers[rows].max())
        if speeds[row] < 0 or share < -_MOST_OWN_USE:
            raise MeltemiError(f"{table.where(row)}: a speed or power is below zero. Correct it.")
        # The cut-out is often given as a second row at the same speed, with no power.
        if share and points.get(speeds[row], share) not in (share, 0):
            raise MeltemiError(
                f"{table.where(row)}: {speeds[row]:g} m/s has a second power. Keep one curve in the file."
            )
        points[float(speeds[row])] = max(share, points.get(speeds[row], 0.0))
    half_ms = next(speed for speed, share in points.items() if share >= 0.5)
    if not _HALF_POWER_MS[0] <= half_ms <= _HALF_POWER_MS[1]:
        raise MeltemiError(
            f"{path} reaches half power at {half_ms:g} m/s, as no turbine does. "
            "Give speeds in m/s, and name the right columns with `speed` and `power`."
        )
    return TurbineCurve(tuple(points), tuple(points.values()))


def _columns(path: Path, form: PowerCurveFile, dialect: Dialect) -> list[str]:
    header = column_names(path, [name for name in (form.speed, form.power) if name], dialect)
    telling = [name for name in header if not _NEITHER.search(fold(name))]
    powers = [form.power] if form.power else [name for name in telling if _POWER.search(fold(name))]
    speeds = [form.speed] if form.speed else [n for n in telling if _SPEED.search(fold(n)) and n not in powers]
    if len(header) == 2:
        speeds = speeds or [name for name in header if name not in powers][:1]
        powers = powers or [name for name in telling if name not in speeds]
    if len(speeds) != 1 or len(powers) != 1:
        raise MeltemiError(
            f"{path}: which of {', '.join(repr(name[:40]) for name in header[:10])} are the speed and the power? "
            'Name them, like power_curve = { path = "...", speed = "...", power = "..." }.'
        )
    if _OTHER_SPEED_UNITS.search(speeds[0].casefold().replace("_", " ")):
        raise MeltemiError(f"{path}: column {speeds[0]!r} is not in m/s. Convert it.")
    return [*speeds, *powers]


def _numbers(table: Table, names: list[str]) -> tuple[Floats, Floats]:
    """A row with no number is a note, and a speed may have no power. Any other row that lacks one is a slip."""
    speeds, powers = map(table.numbers, names)
    slips = np.isnan(speeds.values) & np.isfinite(powers.values), np.isfinite(speeds.values) & powers.unreadable
    for name, wrong in zip(names, slips, strict=True):
        for row in np.flatnonzero(wrong).tolist():
            raise MeltemiError(f"{table.where(row)}: {table.cell(name, row)!r} is not a number. Correct it.")
    return speeds.values, powers.values
