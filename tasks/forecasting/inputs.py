"""The store's measurements and weather, in the form that the replay reads."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from data_contracts.project import Project
from models.replay.clock import DAY, NEVER, Times, grid
from models.replay.measurements import Measurements
from models.replay.model import Floats
from models.replay.setup import Setup
from models.replay.weather import Weather
from tasks.availability import available_mw, turbines_off
from tasks.store import Store
from tasks.store.columns import file_columns, monthly_columns, stored_weather

_CLOCKS = ("known_at", "flagged_at", "invalid_at")
# Loading a little more than is asked for saves loading again for the next request.
_SPARE = 20 * DAY


class StoredInputs:
    def __init__(self, project: Project, store: Store, setups: Mapping[str, Setup]) -> None:
        self.project, self.store, self._setups = project, store, setups
        self._firsts: dict[str, int | None] = {}
        self._measurements: dict[str, Measurements] = {}

    def setup(self, asset: str) -> Setup:
        return self._setups[asset]

    def first_measurement(self, asset: str) -> int | None:
        if asset not in self._firsts:
            self._firsts[asset] = self._first_measurement(asset)
        return self._firsts[asset]

    def measurements(self, asset: str, first_end: int, last_end: int) -> Measurements:
        held = self._measurements.get(asset)
        if held is not None:
            held_last = held.first_end + (len(held.known_at) - 1) * held.step_s
            if held.first_end <= first_end and last_end <= held_last:
                return held
            first_end, last_end = min(first_end, held.first_end + _SPARE), max(last_end, held_last - _SPARE)
        ends = grid(first_end - _SPARE - 1, last_end + _SPARE, self.setup(asset).step_s)
        self._measurements[asset] = (
            self._stored(asset, ends) if self.setup(asset).has_meter else self._summed(asset, ends)
        )
        return self._measurements[asset]

    def weather(self, source: str, site: str, first_run: int, last_run: int) -> Weather:
        return stored_weather(self.store.weather(source, site), first_run, last_run)

    def capacity_mw(self, asset: str, ends: Times) -> Floats:
        setup = self.setup(asset)
        if not setup.is_wind:
            return np.ones(len(ends))
        if setup.kind == "farm" or self.project.regions[asset].capacity_mw:
            return available_mw(self.project, asset, ends)
        return np.asarray(np.sum([self.capacity_mw(part, ends) for part in setup.parts], axis=0))

    def turbines_off(self, asset: str, ends: Times) -> dict[str, NDArray[np.bool_]]:
        return turbines_off(self.project, asset, ends)

    def _first_measurement(self, asset: str) -> int | None:
        if self.setup(asset).has_meter:
            files = self.store.measurements(asset).files()
            return int(file_columns(files[0])["end"][0]) if files else None
        firsts = [first for part in self.setup(asset).parts if (first := self.first_measurement(part)) is not None]
        return max(firsts) if firsts and len(firsts) == len(self.setup(asset).parts) else None

    def _stored(self, asset: str, ends: Times) -> Measurements:
        setup = self.setup(asset)
        clocks = {name: np.full(len(ends), NEVER) for name in _CLOCKS}
        values: dict[str, Floats] = {"power_mw": np.full(len(ends), np.nan)}
        for rows in monthly_columns(self.store.measurements(asset), int(ends[0]), int(ends[-1])):
            wanted = (rows["end"] >= ends[0]) & (rows["end"] <= ends[-1]) & (rows["end"] % setup.step_s == 0)
            at = (rows["end"][wanted] - ends[0]) // setup.step_s
            for name in rows.keys() - {"end", "flags"}:
                column = clocks[name] if name in clocks else values.setdefault(name, np.full(len(ends), np.nan))
                column[at] = rows[name][wanted]
        values["power"] = values["power_mw"]
        if setup.is_wind:
            capacity = self.capacity_mw(asset, ends)
            capacity = np.fmin(capacity, values.get("available_mw", capacity))
            values["power"] = np.clip(values["power_mw"] / np.where(capacity > 0, capacity, np.nan), 0, 1)
        return Measurements(int(ends[0]), setup.step_s, values, **clocks)

    def _summed(self, asset: str, ends: Times) -> Measurements:
        """An asset without a meter is measured wherever all of its parts are. A system is its load less its wind."""
        setup, never = self.setup(asset), np.full(len(ends), NEVER)
        if self.first_measurement(asset) is None:
            return Measurements(int(ends[0]), setup.step_s, {"power": np.full(len(ends), np.nan)}, never, never, never)
        total_mw, capacity_mw = np.zeros(len(ends)), np.zeros(len(ends))
        known_at, flagged_at, invalid_at = ends, never, never
        for part in setup.parts:
            measured, capacity = self.measurements(part, int(ends[0]), int(ends[-1])), self.capacity_mw(part, ends)
            at = measured.positions(ends)
            total_mw += measured.column("power")[at] * capacity * (1 if setup.is_wind or part == setup.parts[0] else -1)
            capacity_mw += capacity
            known_at = np.maximum(known_at, measured.known_at[at])
            flagged_at = np.minimum(flagged_at, measured.flagged_at[at])
            invalid_at = np.minimum(invalid_at, measured.invalid_at[at])
        values = {"power": total_mw / np.where(capacity_mw > 0, capacity_mw, np.nan) if setup.is_wind else total_mw}
        return Measurements(int(ends[0]), setup.step_s, values, known_at, flagged_at, invalid_at)
