"""One site's weather runs, and which of them an issue may use for an interval."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Times
from data_contracts.freshness import OLDEST_USABLE_RUN
from data_contracts.tables import wind_column, wind_heights
from models.replay.clock import HOUR
from models.replay.compiled import compiled
from models.replay.wind_profile import direction_at_height, speed_at_height

_WIDEST_GAP = 6 * HOUR
_LONGEST_STRETCH = 3 * HOUR
# Without a hub height, the level nearest the usual one serves, unless it is too low to be any turbine's.
_USUAL_HUB_M, _LOWEST_HUB_M = 100.0, 50.0
_CLOCKS = ("run_time", "valid_time", "known_at")


class Picks(NamedTuple):
    """For each issue and interval: the two stored rows around it, and the second one's weight (NaN with no run)."""

    before: Times
    after: Times
    weight: Floats


class Steps(NamedTuple):
    """For each issue and time: the mean of the run's step that holds the time, NaN with none, and that step."""

    means: Floats
    starts: Times
    ends: Times


class Weather:
    """Stored rows in the order of run and valid time, given in chunks that are joined only where asked for."""

    def __init__(self, chunks: Sequence[Mapping[str, NDArray[Any]]]) -> None:
        self.chunks = chunks
        self.run_time, self.valid_time, self.known_at = (
            np.concatenate([np.empty(0, np.int64), *(chunk[name] for chunk in chunks)]) for name in _CLOCKS
        )
        self._winds: dict[tuple[str, str, float | None], Floats] = {}

    @cached_property
    def names(self) -> list[str]:
        return sorted({name for chunk in self.chunks for name in chunk}.difference(_CLOCKS))

    @cached_property
    def run_starts(self) -> Times:
        """The first row of each run, and the end of the last."""
        return np.append(np.flatnonzero(np.diff(self.run_time, prepend=-(2**62))), len(self.run_time))

    def column(self, name: str, hub_height_m: float | None = None) -> Floats:
        """A stored column, or the hub-height `speed`, `u` or `v`, also of a point or member: `point3_speed`.

        `ensemble_spread` and percentiles such as `ensemble_25` are of the members' hub-height speeds.
        """
        if name.startswith("ensemble_"):
            return self._ensemble(name.removeprefix("ensemble_"), hub_height_m)
        prefix, mark, quantity = name.rpartition("_")
        if quantity in ("speed", "u", "v"):
            prefix += mark
            if (prefix, quantity, hub_height_m) not in self._winds:
                if quantity == "speed":
                    self._winds[prefix, quantity, hub_height_m] = self._hub_speed(prefix, hub_height_m)
                else:
                    u, v = self._hub_components(prefix, hub_height_m)
                    self._winds |= {(prefix, "u", hub_height_m): u, (prefix, "v", hub_height_m): v}
            return self._winds[prefix, quantity, hub_height_m]
        parts = (chunk.get(name, np.full(len(chunk["run_time"]), np.nan, np.float32)) for chunk in self.chunks)
        return np.concatenate([np.empty(0, np.float32), *parts])

    def picks(self, issues: Times, offsets_s: Times, step_s: int, runs_back: int) -> Picks:
        """The newest run known at each issue that covers the issue time plus each offset, or an earlier one."""
        starts = self.run_starts
        runs = (self.run_time[starts[:-1]], self.known_at[starts[:-1]], starts, self.valid_time)
        return Picks(*_pick(issues, offsets_s, step_s, runs_back, *runs))

    def steps(self, name: str, picks: Picks, times: Times) -> Steps:
        """A column of `STEP_MEANS` at the picked times. A mean is neither interpolated nor stretched."""
        if not len(self.run_time):
            return Steps(picks.weight, times, times)
        valid, firsts = self.valid_time, self.run_starts[:-1]
        starts, alone = np.append(0, valid[:-1]), np.diff(self.run_starts) == 1
        # A run's first step is as long as its second.
        starts[firsts] = np.where(alone, self.run_time[firsts], 2 * valid[firsts] - valid[firsts + ~alone])
        start, end = starts[picks.after], valid[picks.after]
        inside = np.isfinite(picks.weight) & (start < times) & (times <= end) & (end - start <= _WIDEST_GAP)
        return Steps(np.where(inside, self.column(name)[picks.after], np.nan).astype(np.float32), start, end)

    def _ensemble(self, statistic: str, height_m: float | None) -> Floats:
        members = sorted({name.partition("_")[0] for name in self.names if name.startswith("member")})
        found = np.full(len(self.run_time), np.nan)
        if members:
            speeds = np.array([self.column(f"{member}_speed", height_m) for member in members])
            several = np.isfinite(speeds).sum(axis=0) > 1
            if several.any():
                some = speeds[:, several]
                found[several] = np.nanstd(some, 0) if statistic == "spread" else _percentile(some, float(statistic))
        return found

    def _levels(self, quantity: str, prefix: str) -> dict[float, Floats]:
        return {h: self.column(wind_column(quantity, h, prefix)) for h in wind_heights(self.names, quantity, prefix)}

    def _hub_speed(self, prefix: str, height_m: float | None) -> Floats:
        speeds = self._levels("speed", prefix)
        if speeds and height_m:
            return speed_at_height(speeds, height_m)
        speed: Floats = np.full(len(self.run_time), np.nan)
        for height in sorted((h for h in speeds if h >= _LOWEST_HUB_M), key=lambda h: abs(h - _USUAL_HUB_M)):
            speed = np.where(np.isnan(speed), speeds[height], speed)
        if speeds and np.isnan(speed).any():
            return np.where(np.isnan(speed), speed_at_height(speeds, _USUAL_HUB_M), speed)
        return speed

    def _hub_components(self, prefix: str, height_m: float | None) -> tuple[Floats, Floats]:
        speed, us, vs = self.column(f"{prefix}speed", height_m), self._levels("u", prefix), self._levels("v", prefix)
        direction = np.radians(direction_at_height(us, vs, height_m or _USUAL_HUB_M)) if us and vs else np.nan
        return -speed * np.sin(direction), -speed * np.cos(direction)


def _percentile(values: Floats, percent: float) -> Floats:
    """Down each column, without its NaN. numpy's own goes through the columns one by one."""
    ordered, place = np.sort(values, axis=0), (np.isfinite(values).sum(axis=0) - 1) * percent / 100
    low, high = (ordered[at.astype(int), np.arange(len(place))] for at in (np.floor(place), np.ceil(place)))
    return np.asarray(low + place % 1 * (high - low))


@compiled
def _pick(
    issues: Times, offsets: Times, step: int, back: int, run_time: Times, known_at: Times, starts: Times, valid: Times
) -> tuple[Times, Times, Floats]:
    shape = (len(issues), len(offsets))
    before, after, weight = np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.full(shape, np.nan, np.float32)
    for row, issue in enumerate(issues):
        passed = np.zeros(len(offsets), np.int64)
        wanting = len(offsets)
        for run in range(np.searchsorted(run_time, issue, side="right") - 1, -1, -1):
            if wanting == 0 or run_time[run] < issue - OLDEST_USABLE_RUN:
                break
            if known_at[run] > issue:
                continue
            first, last = starts[run], starts[run + 1] - 1
            early = min(valid[first + 1] - valid[first], _LONGEST_STRETCH) if last > first else step
            late = min(valid[last] - valid[last - 1], _LONGEST_STRETCH) if last > first else step
            if valid[last] + late < issue + offsets[0]:
                continue
            at = first
            for cell, offset in enumerate(offsets):
                time = issue + offset
                if passed[cell] > back or not valid[first] - early <= time <= valid[last] + late:
                    continue
                while at < last and valid[at + 1] <= time:
                    at += 1
                gap = valid[at + 1] - valid[at] if at < last and time > valid[at] else 0
                if gap > _WIDEST_GAP:
                    continue
                passed[cell] += 1
                if passed[cell] > back:
                    wanting -= 1
                    before[row, cell], after[row, cell] = at, at + (gap > 0)
                    weight[row, cell] = (time - valid[at]) / gap if gap else 0.0
    return before, after, weight
