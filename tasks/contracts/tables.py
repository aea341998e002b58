"""The inputs that have a contract, and the tables that their suites validate, made from the store.

Beside a suite's own columns, each has `time` in seconds, the number of stored `rows`, and whether those are `rejected`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from data_contracts.arrays import Times
from data_contracts.flags import HELD_DOWN, Flag
from data_contracts.project import Project
from data_contracts.suites import Suite
from data_contracts.suites.measurements import NONE, load_suite, solar_suite, wind_suite
from data_contracts.suites.weather import vendor_suite, weather_suite
from data_contracts.tables import VENDOR_SOURCE
from models.quality.samples import DAY, HOUR
from tasks.contracts.runner import Columns
from tasks.nwp.manifest import WeatherManifest
from tasks.nwp.request import project_sites
from tasks.scada.manifest import fingerprint
from tasks.scada.meter import Meter, meters
from tasks.store import Store
from tasks.store.files import read_table
from tasks.store.series import Series

RUN_WINDOW_S = 7 * DAY
# A shorter run may be a true calm from end to end.
_LONG_RUN_S = 6 * HOUR
_WORST = {"fastest_ms": np.fmax, "stir_ms": np.fmin, "darkest_w_m2": np.fmin, "brightest_w_m2": np.fmax}
_READING_FAULTS = Flag.UNREADABLE | Flag.DUPLICATE | Flag.OUT_OF_RANGE | Flag.STUCK | Flag.SPIKE


@dataclass
class StoredInput:
    """An asset's measurements, a source's weather at one site, or a vendor's forecasts of one farm."""

    subject: str  # The project file's key.
    name: str  # The asset, or the weather source.
    series: Series
    suite: Suite
    to_columns: Callable[[pa.Table], Columns]
    # What else decides the results. With other settings, all is validated again.
    settings: object = None
    window_s: int = RUN_WINDOW_S
    meter: Meter | None = None
    site: str | None = None
    months: dict[str, Columns] = field(default_factory=dict)
    first_month: str = ""

    @property
    def key(self) -> str:
        return self.subject if self.site is None else f"{self.subject}/{self.site}"

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.suite, self.settings, self.window_s)

    @cached_property
    def files(self) -> list[Path]:
        return [path for path in self.series.files() if path.name >= self.first_month]

    def month(self, path: Path) -> Columns:
        if path.stem not in self.months:
            self.months[path.stem] = self.to_columns(read_table(path))
        return self.months[path.stem]

    def between(self, after_s: int, until_s: int) -> list[Columns]:
        """Return, by month, the rows after one time and up to another."""
        first, last = (str(np.datetime64(time, "s").astype("M8[M]")) for time in (after_s, until_s))
        months = (self.month(path) for path in self.files if first <= path.stem <= last)
        return [select(each, (each["time"] > after_s) & (each["time"] <= until_s)) for each in months]

    def last_s(self) -> int | None:
        return int(self.month(files[-1])["time"][-1]) if (files := self.files) else None


def stored_inputs(project: Project, store: Store) -> list[StoredInput]:
    """Return every series that has a contract, the weather first."""
    found, step_s = [], int(project.forecast.step.total_seconds())
    # Weather that serves no farm may have zeros in place of a wind that nobody needs.
    windless = {load.site or name for name, load in project.loads.items()} - set(map(project.site, project.farms))
    windless |= {site.name for site in project_sites(project) if not site.needs_wind}
    for name in project.nwp:
        suite = source_suite(project, name)
        for site in store.sites(name):
            columns, series = partial(_weather_columns, suite, site in windless), store.weather(name, site)
            about = (f"nwp.{name}", name, series, suite)
            found.append(StoredInput(*about, columns, site in windless, site=site))
    for name in (name for name, farm in project.farms.items() if farm.vendor):
        capacity_mw = project.largest_capacity_mw(name) or np.inf
        about = (f"farms.{name}.vendor", name, store.weather(VENDOR_SOURCE, name), vendor_suite())
        found.append(StoredInput(*about, partial(_vendor_columns, capacity_mw), capacity_mw))
    for meter in meters(project):
        contract, plan = meter.source.contract, meter.plan
        of_plant = solar_suite if meter.is_solar else wind_suite
        suite = load_suite(contract, meter.source.guards) if meter.is_load else of_plant(contract)
        about = (meter.subject, meter.asset, store.measurements(meter.asset), suite)
        settings = step_s, plan and (plan.starts_s.tolist(), plan.installed_mw.tolist())
        columns = partial(_measurement_columns, meter, step_s)
        found.append(StoredInput(*about, columns, settings, int(contract.window.total_seconds()), meter))
    return found


def source_suite(project: Project, source: str) -> Suite:
    return weather_suite(project.nwp[source], any(site.needs_radiation for site in project_sites(project)))


def source_columns(suite: Suite, sites: Iterable[StoredInput], manifest: WeatherManifest, until_s: int) -> Columns:
    """Return a row for each run of the week up to a time, with the worst that any site has of it."""
    after_s = until_s - RUN_WINDOW_S - 1
    parts = [part for site in sites for part in site.between(after_s, until_s)]
    incomplete = np.array([run for run in manifest.lacking if after_s < run <= until_s], np.int64)
    columns = run_columns(suite, np.unique(np.concatenate([incomplete, *(part["time"] for part in parts)])), manifest)
    for part in parts:
        at = columns["time"].searchsorted(part["time"])
        for name in _extremes(suite):
            columns[name][at] = _WORST[name](columns[name][at], part[name])
    return columns


def run_columns(suite: Suite, runs: Times, manifest: WeatherManifest) -> Columns:
    """Return rows that say only what these runs lack."""
    lack = np.array([manifest.lacking.get(run, NONE) for run in runs.tolist()], str)
    return {"time": runs, "lack": lack} | {name: np.full(len(runs), np.nan) for name in _extremes(suite)}


def _extremes(suite: Suite) -> list[str]:
    return [rule.arguments["column"] for rule in suite.rules if rule.arguments["column"] in _WORST]


def select(columns: Columns, rows: NDArray[Any]) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def joined(parts: list[Columns]) -> Columns:
    """Return the rows of several tables as one.

    >>> joined([{"time": np.array([1])}, {"time": np.array([2, 3])}])
    {'time': array([1, 2, 3])}
    """
    if not parts:
        return {"time": np.empty(0, np.int64)}
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _measurement_columns(meter: Meter, step_s: int, table: pa.Table) -> Columns:
    ends, flags = _seconds(table, "end"), table["flags"].to_numpy().astype(np.int64)
    scale = meter.plan.most_installed_mw(ends - step_s, ends) if meter.plan else np.ones(len(ends))
    return {
        "time": ends,
        "rows": np.ones(len(ends), np.int64),
        "rejected": _is_set(table, "invalid_at"),
        "reading": table["power_mw"].to_numpy() / np.where(scale > 0, scale, np.inf),
        "reading_fault": _flag_names(flags * _is_set(table, "flagged_at"), _READING_FAULTS),
        "held_down": _flag_names(flags, HELD_DOWN | Flag.DISCONNECTION),
    }


def _weather_columns(suite: Suite, is_windless: bool, table: pa.Table) -> Columns:
    starts, columns = _runs(table)
    speeds = [table[name].to_numpy() for name in table.column_names if name.startswith("speed_")]
    fastest = np.fmax.reduceat(np.fmax.reduce([np.full(len(table), np.nan), *speeds]), starts)
    valid = _seconds(table, "valid_time")
    is_long = (np.maximum.reduceat(valid, starts) - valid[starts] >= _LONG_RUN_S) & (not is_windless)
    stir = np.where(is_long, fastest, np.nan)
    columns |= {"lack": np.full(len(starts), NONE), "fastest_ms": fastest, "stir_ms": stir}
    ghi = table["ghi_w_m2"].to_numpy() if "ghi_w_m2" in table.column_names else np.full(len(table), np.nan)
    return columns | {name: _WORST[name].reduceat(ghi, starts) for name in _extremes(suite) if name not in columns}


def _vendor_columns(capacity_mw: float, table: pa.Table) -> Columns:
    (starts, columns), share = _runs(table), table["power_mw"].to_numpy().astype(float) / capacity_mw
    return columns | {"lowest": np.fmin.reduceat(share, starts), "highest": np.fmax.reduceat(share, starts)}


def _runs(table: pa.Table) -> tuple[NDArray[Any], Columns]:
    runs, starts, rows = np.unique(_seconds(table, "run_time"), return_index=True, return_counts=True)
    # 1 for a run that is rejected whole. One that was read again from some of its files may be so in part.
    return starts, {
        "time": runs,
        "rows": rows,
        "rejected": np.add.reduceat(1 * _is_set(table, "invalid_at"), starts) / rows,
    }


def _seconds(table: pa.Table, name: str) -> Times:
    return np.asarray(table[name].to_numpy().astype("M8[s]").astype(np.int64))


def _is_set(table: pa.Table, name: str) -> NDArray[np.bool_]:
    return np.asarray(table[name].is_valid().to_numpy()) if name in table.column_names else np.zeros(len(table), bool)


def _flag_names(flags: NDArray[Any], among: Flag) -> NDArray[Any]:
    return np.select([flags & flag > 0 for flag in among], [str(flag.name).lower() for flag in among], NONE)
