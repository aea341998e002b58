"""The data behind views: some issues of one asset, with what has been looked up for them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from models.compiled import compiled
from models.replay.clock import HOUR, NEVER, Times
from models.replay.measurements import LATEST_ARRIVAL, Measurements
from models.replay.model import Floats, Forecast
from models.replay.restrictions import Restriction
from models.replay.view import TrainingBatch
from models.replay.weather import OLDEST_USABLE_RUN, Picks, Weather

if TYPE_CHECKING:
    from models.replay.engine import Replay


class Table:
    def __init__(self, replay: Replay, asset: str, issues: Times) -> None:
        self._replay = replay
        self.config = replay.inputs.config(asset)
        self.issues = issues
        self.results: dict[Hashable, Any] = {}
        self._others: dict[str, Table] = {}
        self._weather: dict[tuple[str, str | None], Weather] = {}
        self._picks: dict[Hashable, Picks] = {}
        self._answers: dict[str, Floats] = {}

    def of(self, asset: str) -> Table:
        if asset == self.config.asset:
            return self
        if asset not in self._others:
            # Stored results are dropped when an input changes, so a model may read only the declared ones.
            if asset not in (*self.config.parts, *self.config.farms, *self.config.neighbourhood.measured_farms):
                raise LookupError(f"{asset!r} is neither a part nor a neighbour of {self.config.asset!r}.")
            self._others[asset] = Table(self._replay, asset, self.issues)
        return self._others[asset]

    def forecast(self, stage: str) -> Forecast:
        return self._replay.forecast(self.config.asset, stage, self.issues)

    def capacity_mw(self, ends: Times) -> Floats:
        return self._replay.inputs.capacity_mw(self.config.asset, ends.ravel()).reshape(ends.shape)

    def planned_mw(self, ends: Times) -> tuple[Floats, Floats]:
        planned, ceiling = self._replay.inputs.planned_mw(self.config.asset, ends.ravel())
        return planned.reshape(ends.shape), ceiling.reshape(ends.shape)

    def turbines_off(self, ends: Times) -> dict[str, NDArray[np.bool_]]:
        return self._replay.inputs.turbines_off(self.config.asset, ends)

    def earlier(self, now: int, span_s: int) -> TrainingBatch | None:
        return self._replay.history(self.config.asset, now, span_s)

    def measurements(self, first_end: int, last_end: int) -> Measurements:
        return self._replay.inputs.measurements(self.config.asset, first_end, last_end)

    def age_steps(self) -> Floats:
        known, steps = self._past()
        return known.age_steps(self.issues, steps, self.issues)

    def last_output(self) -> tuple[Floats, Floats]:
        known, steps = self._past()
        age = known.real.age_steps(self.issues, steps, self.issues, "power_mw")
        ends = self.issues - np.nan_to_num(age, posinf=0).astype(np.int64) * self.config.step_s
        return known.real.as_of(self.issues, ends, "power", clean=False), age

    def restriction(self, find: Callable[[Measurements, Times, Times, int], Restriction]) -> Restriction:
        known, steps = self._past()
        return find(known.real, self.issues, self.issues, steps)

    def _past(self) -> tuple[Measurements, int]:
        """The measurements in which the last one is sought, and over how many steps."""
        reach = self.config.delay_s + LATEST_ARRIVAL
        return self.measurements(int(self.issues[0]) - reach, int(self.issues[-1])), reach // self.config.step_s

    def weather(self, source: str, site: str | None) -> Weather:
        if (source, site) not in self._weather:
            span = int(self.issues[0]) - OLDEST_USABLE_RUN, int(self.issues[-1])
            self._weather[source, site] = self._replay.inputs.weather(source, site, *span) if site else Weather([])
        return self._weather[source, site]

    def weather_values(self, column: str, source: str, site: str | None, margin: int, runs_back: int) -> Floats:
        weather, step, key = self.weather(source, site), self.config.step_s, (source, site, margin, runs_back)
        if key not in self._picks:
            middles = np.arange(-margin, self.config.leads + margin, dtype=np.int64) * step + step // 2
            self._picks[key] = weather.picks(self.issues, middles, step, runs_back)
        before, after, weight = self._picks[key]
        if not len(weather.run_time):
            return weight
        if column == "run_age_h":
            return np.where(np.isnan(weight), np.nan, (self.issues[:, None] - weather.run_time[before]) / HOUR)
        values = weather.column(column, self.config.hub_height_m).astype(np.float32)
        return values[before] * (1 - weight) + values[after] * weight

    def newest_runs(self, source: str, count: int) -> tuple[Floats, Floats]:
        weather = self.weather(source, self.config.site)
        run_time, known_at = (times[weather.run_starts[:-1]] for times in (weather.run_time, weather.known_at))
        found = np.full((2, len(self.issues), count), np.nan)
        for row, issue in enumerate(self.issues):
            usable = (np.maximum(known_at, run_time) <= issue) & (run_time >= issue - OLDEST_USABLE_RUN)
            runs = np.flatnonzero(usable)[::-1][:count]
            found[:, row, : len(runs)] = run_time[runs], known_at[runs]
        return found[0], found[1]

    def answers(self, column: str) -> Floats:
        """What happened in each forecast interval. Only a `TrainingBatch` may show it."""
        if column not in self._answers:
            self._answers[column] = self._measured.column(column)[self._measured.positions(self._ends)]
        return self._answers[column]

    def batch(self, after: int, now: int) -> TrainingBatch | None:
        """The answers that came after one training issue and by another."""
        first, due, any_due = _due_between(*self._batches, after, now)
        return TrainingBatch(self, slice(first, first + len(due)), now, due) if any_due else None

    def history(self, now: int) -> TrainingBatch:
        """All answers that are known and unflagged at `now`."""
        return TrainingBatch(
            self, slice(None), now, np.isfinite(self._measured.as_of(now, self._ends, "power", clean=True))
        )

    @cached_property
    def _ends(self) -> Times:
        return self.issues[:, None] + self.config.leads_s

    @cached_property
    def _measured(self) -> Measurements:
        return self.measurements(int(self._ends[0, 0]), int(self._ends[-1, -1]))

    @cached_property
    def _batches(self) -> tuple[Times, Times, Times]:
        """When each answer is learned, and two rising bounds by which to find the rows of a lesson."""
        measured = self._measured
        learned_at = measured.learned_at(self.config.cadence_s, self.config.delay_s)[measured.positions(self._ends)]
        latest = np.where(learned_at == NEVER, -NEVER, learned_at).max(axis=1)
        return learned_at, np.minimum.accumulate(learned_at.min(axis=1)[::-1])[::-1], np.maximum.accumulate(latest)


@compiled
def _due_between(
    learned_at: Times, earliest_from_here: Times, latest_so_far: Times, after: int, now: int
) -> tuple[int, NDArray[np.bool_], bool]:
    first = int(np.searchsorted(latest_so_far, after, side="right"))
    times = learned_at[first : np.searchsorted(earliest_from_here, now, side="right")]
    due = (times > after) & (times <= now)
    return first, due, bool(due.any())
