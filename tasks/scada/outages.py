"""The capacity of a plant or region: what is installed, what planned outages leave, and what permanent limits allow."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats
from data_contracts.errors import MeltemiError
from data_contracts.findings import Finding
from data_contracts.project import Project
from data_contracts.project.assets import OutageFile, Plant, Region
from tasks.store.bucket import OutOfReachError
from tasks.store.project_file import matching_files
from tasks.tabular import Dialect, Table, fold, read_columns

Seconds = NDArray[np.int64]

_FROM, _TO, _FARM = ("from", "start"), ("to", "end"), ("farm", "asset", "plant")
_AMOUNTS = ("available_mw", "unavailable_mw", "available_turbines", "unavailable_turbines")
_NEVER_S = 2**40


@dataclass(frozen=True)
class _Outage:
    farm: str | None
    start_s: int
    end_s: int
    measure: str  # One of `_AMOUNTS`.
    amount: float
    place: str
    turbine: str | None = None

    def lost_mw(self, installed_mw: Floats, turbines: int | None) -> Floats:
        mw = self.amount * installed_mw / (turbines or 1) if self.measure.endswith("turbines") else self.amount
        return np.clip(mw if self.measure.startswith("un") else installed_mw - mw, 0, installed_mw)


@dataclass(frozen=True)
class Plan:
    """Capacity as a step function: piece `i` lasts from `starts_s[i]` to the next start."""

    starts_s: Seconds
    installed_mw: Floats
    available_mw: Floats

    def mean_available_mw(self, starts_s: Seconds, ends_s: Seconds) -> Floats:
        first = np.searchsorted(self.starts_s, starts_s, side="right") - 1
        last = np.searchsorted(self.starts_s, ends_s, side="left") - 1
        mean = self.available_mw[first]
        if (split := last > first).any():
            starts, ends = starts_s[split], ends_s[split]
            edges = np.append(self.starts_s, _NEVER_S)
            total = np.zeros(len(starts))
            for ahead in range(int((last - first).max()) + 1):
                piece = np.minimum(first[split] + ahead, len(self.starts_s) - 1)
                overlap = np.minimum(edges[piece + 1], ends) - np.maximum(edges[piece], starts)
                total += np.where(first[split] + ahead <= last[split], overlap, 0) * self.available_mw[piece]
            mean[split] = total / (ends - starts)
        return np.asarray(mean)

    def most_installed_mw(self, starts_s: Seconds, ends_s: Seconds) -> Floats:
        first, last = (np.searchsorted(self.starts_s, times, side="right") - 1 for times in (starts_s, ends_s - 1))
        return np.asarray(np.maximum(self.installed_mw[first], self.installed_mw[last]))


class Capacities(NamedTuple):
    installed_mw: Floats
    planned_mw: Floats
    # The most that can be delivered: the plan's capacity within every export limit.
    ceiling_mw: Floats


def capacities(project: Project, asset: str, ends: Seconds) -> Capacities:
    """Return the means of a farm or region in the intervals that end at `ends`. A region loses what its parts lose.

    A faulty outage file or row counts for nothing here, so that a forecast goes out; `outage_findings` reports it.
    """
    settings, step_s = _settings(project, asset), int(project.forecast.step.total_seconds())
    parts = np.sum([capacities(project, part, ends) for part in project.parts(asset)], axis=0)
    if settings.capacity_mw:
        plan = capacity_plan(project, asset)
        installed = replace(plan, available_mw=plan.installed_mw).mean_available_mw(ends - step_s, ends)
        planned = ceiling = plan.mean_available_mw(ends - step_s, ends)
        if asset in project.regions:
            planned, ceiling = np.maximum(installed - (parts[0] - parts[1:]), 0)
    else:
        installed, planned, ceiling = parts
    return Capacities(installed, planned, np.minimum(ceiling, settings.export_limit_mw or np.inf))


def turbines_off(project: Project, farm: str, ends: Seconds) -> dict[str, NDArray[np.bool_]]:
    """For each turbine that the outage plan names, whether it is off in the middle of each interval."""
    middles, off = ends - int(project.forecast.step.total_seconds()) // 2, dict[str, NDArray[np.bool_]]()
    for outage in _outages(project, farm)[0]:
        if outage.turbine:
            during = (outage.start_s <= middles) & (middles < outage.end_s)
            off[fold(outage.turbine)] = off.get(fold(outage.turbine), during) | during
    return off


def steady_plan(capacity_mw: float) -> Plan:
    return Plan(np.array([-_NEVER_S]), np.array([capacity_mw], dtype=float), np.array([capacity_mw], dtype=float))


def capacity_plan(project: Project, farm: str) -> Plan:
    """Also of a region that states its capacity."""
    settings = _settings(project, farm)
    outages, turbines = _outages(project, farm)[0], getattr(settings, "turbines", None)
    changes = sorted((int(change.since.timestamp()), change.capacity_mw) for change in settings.capacity_changes)
    edges = [time for outage in outages for time in (outage.start_s, outage.end_s) if time < _NEVER_S]
    starts = np.unique([-_NEVER_S, *(time for time, _ in changes), *edges])
    installed = np.full(len(starts), float(settings.capacity_mw or 0))
    for time, capacity_mw in changes:
        installed[starts >= time] = capacity_mw
    # What is taken out adds up; of several limits on what is left, the lowest holds.
    taken_out, capped = np.zeros(len(starts)), np.zeros(len(starts))
    for outage in outages:
        during = slice(*np.searchsorted(starts, [outage.start_s, outage.end_s]))
        lost = outage.lost_mw(installed[during], turbines)
        if outage.measure.startswith("un"):
            taken_out[during] += lost
        else:
            capped[during] = np.maximum(capped[during], lost)
    return Plan(starts, installed, np.maximum(installed - np.maximum(taken_out, capped), 0))


def outage_findings(project: Project) -> list[Finding]:
    return [finding for farm in project.plants for finding in _outages(project, farm)[1]]


def _settings(project: Project, asset: str) -> Plant | Region:
    return project.farms.get(asset) or project.solar.get(asset) or project.regions[asset]


def _outages(project: Project, farm: str) -> tuple[list[_Outage], list[Finding]]:
    settings = _settings(project, farm)
    if isinstance(settings, Region) or settings.outages is None:
        return [], []
    subject, farms = f"{project.key(farm)}.outages", set(map(fold, project.plants))
    paths = matching_files(project.folder, settings.outages.path)
    outages, findings = [], []
    if not paths:
        findings.append(Finding("fault", subject, f"No file matches {settings.outages.path!r}. Correct the path."))
    for path in paths:
        try:
            stat = path.stat()
            rows, faults, notes = _read(path, settings.outages, (stat.st_mtime_ns, stat.st_size))
        except OutOfReachError:
            raise
        except (MeltemiError, OSError) as error:
            findings.append(Finding("fault", subject, f"{error} Its outages are not applied."))
            continue
        strangers = {row.farm for row in rows if row.farm and fold(row.farm) not in farms}
        notes += tuple(f"{path}: the project has no farm {name!r}; its rows are unused." for name in sorted(strangers))
        for row in (row for row in rows if not row.farm or fold(row.farm) == fold(farm)):
            if fault := _misfit(row, settings):
                faults += (f"{row.place}: {fault}",)
            else:
                outages.append(row)
        findings += [Finding("fault", subject, f"{fault} That outage is not applied.") for fault in faults[:5]]
        findings += [Finding("warning", subject, note) for note in notes]
    return outages, findings


def _misfit(outage: _Outage, farm: Plant) -> str | None:
    most = getattr(farm, "turbines", None) if outage.measure.endswith("turbines") else farm.largest_capacity_mw
    if most is None and not hasattr(farm, "turbines"):
        return "it counts turbines, and a solar plant has none. Give available_mw or unavailable_mw."
    if most is None:
        return "it counts turbines, so the farm needs its number of `turbines`. Add it."
    if outage.amount > most:
        return f"{outage.measure} is {outage.amount:g}, but the farm has {most:g}. Correct it."
    return None


@lru_cache(maxsize=512)
def _read(
    path: Path, form: OutageFile, _version: tuple[int, int]
) -> tuple[tuple[_Outage, ...], tuple[str, ...], tuple[str, ...]]:
    """A file's outages, its faulty rows and its notes."""
    dialect = Dialect(form.dates, form.decimal, form.encoding, form.sheet)
    table = read_columns(path, [], [*_FROM, *_TO, *_FARM, *_AMOUNTS, "turbine"], dialect)
    start, end, farm = (next((name for name in names if name in table), None) for names in (_FROM, _TO, _FARM))
    amounts = {name: table.numbers(name).values for name in _AMOUNTS if name in table}
    if not (start and end and (amounts or "turbine" in table)):
        raise MeltemiError(
            f"{path} needs the columns from, to and turbine or one of {', '.join(_AMOUNTS)}. Rename them."
        )
    turbines = table.texts("turbine") if "turbine" in table else [None] * len(table)
    starts = table.times(start, form.timezone)
    ends_s = _ends_s(table, end, form.timezone)
    farms = table.texts(farm) if farm else [None] * len(table)
    outages, faults = [], []
    for row in range(len(table)):
        given = [(name, float(values[row])) for name, values in amounts.items() if values[row] >= 0]
        given = given or [("unavailable_turbines", 1.0)] * bool(turbines[row])
        if not starts.valid[row]:
            faults += [f"{table.where(row)}: `{start}` must be a time."] * bool(given)
        elif ends_s[row] <= starts.seconds[row]:
            faults.append(f"{table.where(row)}: `{end}` must be a time after `{start}`, or empty for no end.")
        elif len(given) != 1:
            faults.append(f"{table.where(row)}: give one amount, of 0 or more, in {' or '.join(amounts) or 'turbine'}.")
        else:
            span = int(starts.seconds[row]), int(ends_s[row])
            outages.append(_Outage(farms[row], *span, *given[0], table.where(row), turbines[row] or None))
    return tuple(outages), tuple(faults), tuple(table.notes)


def _ends_s(table: Table, name: str, timezone: str | None) -> Seconds:
    """An empty cell is an outage with no end yet; an unreadable one ends before any start."""
    ends = table.times(name, timezone, may_be_empty=True)
    return np.where(ends.valid, ends.seconds, np.where(table.texts(name) == "", _NEVER_S, -_NEVER_S))
