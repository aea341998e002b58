"""The store's measurements and weather, in the form that the replay reads."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Times
from data_contracts.flags import Flag
from data_contracts.project import Project
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, NEVER, grid
from models.replay.measurements import Measurements
from models.replay.possible import FARM_REACH_S, possible_power
from models.replay.weather import Weather
from tasks.scada.outages import capacities, turbines_off
from tasks.store import Store
from tasks.store.columns import file_columns, monthly_columns, stored_weather

_CLOCKS = ("known_at", "flagged_at", "invalid_at")
# Loading a little more than is asked for saves loading again for the next request.
_SPARE = 20 * DAY


class StoredInputs:
    def __init__(self, project: Project, store: Store, configs: Mapping[str, AssetConfig]) -> None:
        self.project, self.store, self._configs = project, store, configs
        self._firsts: dict[str, int | None] = {}
        self._first_runs: dict[str, int] = {}
        self._measurements: dict[str, Measurements] = {}

    def config(self, asset: str) -> AssetConfig:
        return self._configs[asset]

    def first_measurement(self, asset: str) -> int | None:
        if asset not in self._firsts:
            self._firsts[asset] = self._first_measurement(asset)
        return self._firsts[asset]

    def first_run(self, asset: str) -> int:
        if asset not in self._first_runs:
            config = self.config(asset)
            stored = [self.store.weather(source, config.site).files() for source in config.sources if config.site]
            firsts = (int(file_columns(files[0])["run_time"][0]) for files in stored if files)
            self._first_runs[asset] = min(firsts, default=NEVER)
        return self._first_runs[asset]

    def measurements(self, asset: str, first_end: int, last_end: int) -> Measurements:
        held = self._measurements.get(asset)
        if held is not None:
            held_last = held.first_end + (len(held.known_at) - 1) * held.step_s
            if held.first_end <= first_end and last_end <= held_last:
                return held
            first_end, last_end = min(first_end, held.first_end + _SPARE), max(last_end, held_last - _SPARE)
        ends = grid(first_end - _SPARE - 1, last_end + _SPARE, self.config(asset).step_s)
        self._measurements[asset] = (
            self._stored(asset, ends) if self.config(asset).has_meter else self._summed(asset, ends)
        )
        return self._measurements[asset]

    def weather(self, source: str, site: str, first_run: int, last_run: int) -> Weather:
        return stored_weather(self.store.weather(source, site), first_run, last_run)

    def capacity_mw(self, asset: str, ends: Times) -> Floats:
        has_capacity = self.config(asset).has_capacity
        return capacities(self.project, asset, ends).installed_mw if has_capacity else np.ones(len(ends))

    def planned_mw(self, asset: str, ends: Times) -> tuple[Floats, Floats]:
        return capacities(self.project, asset, ends)[1:]

    def turbines_off(self, asset: str, ends: Times) -> dict[str, NDArray[np.bool_]]:
        return turbines_off(self.project, asset, ends)

    def _first_measurement(self, asset: str) -> int | None:
        if self.config(asset).has_meter:
            # An export that is shared with older assets has empty cells for the time before this one was built.
            months = map(file_columns, self.store.measurements(asset).files())
            ends = (rows["end"][np.isfinite(rows["power_mw"])] for rows in months if "power_mw" in rows)
            return next((int(measured[0]) for measured in ends if len(measured)), None)
        firsts = [first for part in self.config(asset).parts if (first := self.first_measurement(part)) is not None]
        return max(firsts) if firsts and len(firsts) == len(self.config(asset).parts) else None

    def _stored(self, asset: str, ends: Times) -> Measurements:
        config = self.config(asset)
        clocks = {name: np.full(len(ends), NEVER) for name in _CLOCKS}
        values: dict[str, Floats] = {"power_mw": np.full(len(ends), np.nan)}
        duplicate = np.zeros(len(ends), bool)
        for rows in monthly_columns(self.store.measurements(asset), int(ends[0]), int(ends[-1])):
            wanted = (rows["end"] >= ends[0]) & (rows["end"] <= ends[-1]) & (rows["end"] % config.step_s == 0)
            at = (rows["end"][wanted] - ends[0]) // config.step_s
            duplicate[at] = rows["flags"][wanted].astype(int) & Flag.DUPLICATE > 0
            for name in rows.keys() - {"end", "flags"}:
                column = clocks[name] if name in clocks else values.setdefault(name, np.full(len(ends), np.nan))
                column[at] = rows[name][wanted]
        read = Measurements(int(ends[0]), config.step_s, values | {"power": values["power_mw"]}, **clocks, output=None)
        if not config.has_capacity:
            return read
        metered = (farm for farm in config.farms if self.config(farm).has_meter)
        farms = (self.measurements(farm, int(ends[0]) - FARM_REACH_S, int(ends[-1])).real for farm in metered)
        return possible_power(read, duplicate, *capacities(self.project, asset, ends)[:2], farms)

    def _summed(self, asset: str, ends: Times) -> Measurements:
        """An asset without a meter is measured wherever all of its parts are. A system is its load less its wind."""
        config, never = self.config(asset), np.full(len(ends), NEVER)
        if self.first_measurement(asset) is None:
            return Measurements(int(ends[0]), config.step_s, {"power": np.full(len(ends), np.nan)}, never, never, never)
        parts = [(part, self.measurements(part, int(ends[0]), int(ends[-1]))) for part in config.parts]

        def total(real: bool) -> Measurements:
            total_mw, capacity_mw = np.zeros(len(ends)), np.zeros(len(ends))
            known_at, flagged_at, invalid_at = ends, never, never
            for part, both in parts:
                measured, generates = both.real if real else both, self.config(part).has_capacity
                capacity = self.planned_mw(part, ends)[0] if real and generates else self.capacity_mw(part, ends)
                at, sign = measured.positions(ends), -1 if generates and not config.is_wind else 1
                total_mw += sign * np.where(capacity > 0, measured.column("power")[at] * capacity, 0)
                capacity_mw += capacity
                known_at = np.maximum(known_at, measured.known_at[at])
                flagged_at = np.minimum(flagged_at, measured.flagged_at[at])
                invalid_at = np.minimum(invalid_at, measured.invalid_at[at])
            power = total_mw / np.where(capacity_mw > 0, capacity_mw, np.nan) if config.is_wind else total_mw
            values = {"power": power} | ({"power_mw": total_mw} if real else {})
            # The parts answer for what holds them down.
            return Measurements(
                int(ends[0]), config.step_s, values, known_at, never if real else flagged_at, invalid_at
            )

        return replace(total(real=False), output=total(real=True))
