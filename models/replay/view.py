"""The as-of view: the only way in which a model gets data.

Every array has one row per issue, and a row holds only what was known at its issue time. Arrays are shared between
models, so they are read-only. Answers appear only in a `TrainingBatch`, and only once they have come.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Times
from data_contracts.freshness import OLDEST_USABLE_RUN
from data_contracts.tables import STEP_MEANS
from models.replay.asset_config import AssetConfig, Neighbourhood
from models.replay.clock import DAY, HOUR, NEVER
from models.replay.compiled import compiled
from models.replay.inputs import Inputs
from models.replay.measurements import LATEST_ARRIVAL, Measurements
from models.replay.restrictions import Restriction
from models.replay.results import Forecast
from models.replay.weather import Picks, Steps, Weather

Arrays = TypeVar("Arrays", bound=NDArray[Any] | tuple[NDArray[Any] | None, ...])


class Stages(Protocol):
    """What a view asks of the replay."""

    inputs: Inputs

    def forecast(self, asset: str, stage: str, issues: Times) -> Forecast: ...

    def history(self, asset: str, now: int, span_s: int) -> TrainingBatch | None: ...

    def fitted(self, asset: str, stage: str, anchor: int) -> object: ...


class AsOfView:
    def __init__(self, table: IssueTable, rows: slice = slice(None)) -> None:
        self._table, self._rows = table, rows
        self.config = table.config
        self.issues = table.issues[rows]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.issues), self.config.leads

    @property
    def ends(self) -> Times:
        """[issue, lead]: the end of each forecast interval."""
        return self.issues[:, None] + self.config.leads_s

    def cached(self, compute: Callable[..., Arrays], *arguments: Hashable) -> Arrays:
        """This view's rows of `compute(view, *arguments)`, which runs once for about a month of issues.

        It keeps the work per issue small. `compute` is a plain function that treats each row on its own, and gives
        an array or a tuple of arrays.
        """
        table, key = self._table, (compute, arguments)
        if key not in table.results:
            table.results[key] = _read_only(compute(AsOfView(table), *arguments))
        return self._own_rows(table.results[key])  # type: ignore[no-any-return]

    def _own_rows(self, whole: Any) -> Any:
        if not isinstance(whole, tuple):
            return whole[self._rows]
        return tuple.__new__(type(whole), [None if array is None else array[self._rows] for array in whole])

    def of(self, asset: str) -> AsOfView:
        """The same issues as a part or a neighbour sees them. Of a neighbour, read only data and adaptive stages."""
        return AsOfView(self._table.of(asset), self._rows)

    def forecast(self, stage: str) -> Forecast:
        """What another stage gave at each issue, so always out of sample."""
        table = self._table
        if stage not in table.results:
            table.results[stage] = _read_only(table.replay.forecast(self.config.asset, stage, table.issues))
        return self._own_rows(table.results[stage])  # type: ignore[no-any-return]

    def capacity_mw(self) -> Floats:
        """[issue, lead]: what turns the models' unit into MW."""
        return self.cached(_capacity)

    def planned_mw(self) -> Floats:
        """[issue, lead]: the wind capacity that planned outages leave."""
        return self.cached(_planned)[0]

    def ceiling_mw(self) -> Floats:
        """[issue, lead]: the same within the export limits."""
        return self.cached(_planned)[1]

    def restriction(self, find: Callable[[Measurements, Times, Times, int], Restriction]) -> Restriction:
        """What one of the functions in `restrictions` finds at each issue."""
        return self.cached(_restriction, find)

    def last_output(self) -> Floats:
        """[issue]: the last real output, held down or not; for wind as a share of the planned capacity."""
        return self.cached(_last_output)[0]

    def output_age_h(self) -> Floats:
        """[issue]: its age. `age_h` is greater while the measurements say nothing of possible power."""
        return self.cached(_last_output)[1] * (self.config.step_s / HOUR)

    def latest_wind(self, count: int = 1, column: str = "wind_speed_ms") -> Floats:
        """[issue, count]: measured wind back from the last real output, newest first. A stop does not hide it."""
        return self.cached(_latest_wind, count, column)

    def turbines_off(self) -> dict[str, NDArray[np.bool_]]:
        """[issue, lead] for each turbine that the outage plan names."""
        return self._table.replay.inputs.turbines_off(self.config.asset, self.ends)

    def earlier(self, before: int, span_s: int) -> TrainingBatch | None:
        """The training issues of a span that ends at or before this view's first issue, as they were known then."""
        return self._table.replay.history(self.config.asset, min(before, int(self.issues[0])), span_s)

    def rows(self, first: int, stop: int) -> AsOfView:
        """Some of this view's issues."""
        start = self._rows.start or 0
        return AsOfView(self._table, slice(start + first, start + stop))

    def weather(
        self, column: str, source: str, site: str | None = None, *, margin: int = 0, runs_back: int = 0
    ) -> Floats:
        """[issue, margin + lead + margin]: a value at each interval's middle, from the newest run that covers it.

        `column` is a stored one, or the hub-height `speed`, `u` or `v`, also with a prefix such as `point3_`, or
        `run_age_h`, the hours from the run's time to the issue. `runs_back=1` is the run before that one.
        """
        return self.cached(_weather, column, source, site or self.config.site, margin, runs_back)

    def hub_winds(self, source: str, site: str | None, margin: int, runs: int) -> Floats:
        """[speed, u or v; run; issue; margin + lead + margin]: `weather` for the newest runs, in one go."""
        winds = self._table.hub_winds(source, site or self.config.site, _middles(self.config, margin), runs)
        return winds[:, :, self._rows]

    def weather_steps(self, column: str, source: str, site: str | None = None, *, margin: int = 0) -> Steps:
        """[issue, margin + lead + margin, part]: one of `STEP_MEANS`, in up to four equal parts of each interval."""
        step = self.config.step_s
        part = step // next(count for count in (4, 3, 2, 1) if step % count == 0 and count <= -(-step // 900))
        middles = range(part // 2 - margin * step, self.config.horizon_s + margin * step, part)
        steps = self._table.weather_steps(column, source, site or self.config.site, middles)
        return Steps._make(each[self._rows].reshape(len(self.issues), -1, step // part) for each in steps)

    def hourly_weather(self, column: str, source: str, hours: range) -> Floats:
        """[issue, hour]: like `weather`, in the middle of the hours that start so long after the issue, or before."""
        return self.cached(_hourly_weather, column, source, hours)

    def direction_deg(self, source: str, site: str | None = None) -> Floats:
        """[issue, lead]: where the wind at hub height comes from."""
        return np.degrees(np.arctan2(-self.weather("u", source, site), -self.weather("v", source, site))) % 360

    def newest_runs(self, source: str, count: int) -> tuple[Floats, Floats]:
        """[issue, count] twice: the run time and the arrival of the newest runs, newest first; NaN with too few."""
        return self.cached(_newest_runs, source, count)

    def measured_at(self, ends: Times, column: str = "power", *, clean: bool = False) -> Floats:
        """The measurements of the intervals in `ends`, [issue, ...]; NaN if unknown at the issue, or false.

        Wind is possible power: NaN in a flagged stop, and an estimate at a known limit. `clean` hides all flagged ones.
        """
        now = self.issues.reshape(-1, *[1] * (ends.ndim - 1))
        known = self._table.measurements(int(ends.min()), int(ends.max()))
        return known.as_of(now, ends, column, clean)

    def output_at(self, ends: Times, column: str) -> Floats:
        """Like `measured_at`, but as read, also while the asset was held down."""
        known = self._table.measurements(int(ends.min()), int(ends.max()))
        return known.real.as_of(self.issues[:, None], ends, column, clean=False)

    def recent(self, count: int, column: str = "power", *, clean: bool = False) -> Floats:
        """[issue, count]: measurements back from the issue time, newest first."""
        return self.cached(_recent, count, column, clean, False)

    def latest(self, count: int = 1, column: str = "power", *, clean: bool = False) -> Floats:
        """[issue, count]: measurements back from the last one of power, however old that is; newest first."""
        return self.cached(_recent, count, column, clean, True)

    def age_steps(self) -> Floats:
        """[issue]: steps from the end of the last measurement to the issue; infinite with none."""
        return self.cached(_age_steps)

    def distance_steps(self) -> Floats:
        """[issue, lead]: steps from the end of the last measurement to each interval's start; infinite with none."""
        return np.arange(self.config.leads) + self.age_steps()[:, None]

    def age_h(self) -> Floats:
        return self.age_steps() * (self.config.step_s / HOUR)


class TrainingBatch(AsOfView):
    """Earlier issues as they saw things, with those of their answers that are to be learned at `now`."""

    def __init__(self, table: IssueTable, rows: slice, now: int, due: NDArray[np.bool_]) -> None:
        super().__init__(table, rows)
        self.now = now
        self.due = due

    @property
    def target(self) -> Floats:
        """[issue, lead]: unflagged measured power; NaN where there is nothing to learn."""
        return self.answers("power")

    def answers(self, column: str) -> Floats:
        """Like `target`, for another measured column such as `wind_speed_ms`."""
        return np.where(self.due, self._table.answers(column)[self._rows], np.nan)

    @property
    def neighbourhood(self) -> Neighbourhood:
        """A fit keeps the names that it uses, and asks for their data by name when it predicts."""
        around = self.config.neighbourhood
        return around if around.known_at <= self.now else Neighbourhood()

    def tuned(self, model: str) -> tuple[int, ...] | None:
        """The newest result of a search that saw no data from after now."""
        known = [each for each in self.config.tunings if each.model == model and each.known_at <= self.now]
        return max(known).genes if known else None

    def fitted(self, stage: str) -> object:
        """Another stage as fitted at the same anchor; None if it had too little."""
        return self._table.replay.fitted(self.config.asset, stage, self.now)

    def before(self, time: int) -> TrainingBatch:
        """Without the answers from after a time, which a search then scores on."""
        return TrainingBatch(self._table, self._rows, time, self.due & (self.ends <= time))

    @property
    def days(self) -> float:
        """How much there is to learn from."""
        return len(np.unique(self.ends[self.due])) * self.config.step_s / DAY

    def weather_columns(self, source: str, site: str | None = None) -> list[str]:
        """The stored columns that had values by now."""
        weather = self._table.weather(source, site or self.config.site)
        seen = (weather.known_at <= self.now) & (weather.run_time >= self.issues[0])
        return [name for name in weather.names if np.isfinite(weather.column(name)[seen]).any()]

    def measured_columns(self) -> list[str]:
        """The measured columns that this batch has values of."""
        names = self._table.measurements(int(self.issues[0]), int(self.issues[-1])).values
        return [name for name in sorted(names) if np.isfinite(self.answers(name)).any()]


def _read_only(made: Arrays) -> Arrays:
    for array in made if isinstance(made, tuple) else (made,):
        if array is not None:
            array.flags.writeable = False
    return made


def _capacity(view: AsOfView) -> Floats:
    return view._table.replay.inputs.capacity_mw(view.config.asset, view.ends.ravel()).reshape(view.shape)


def _planned(view: AsOfView) -> tuple[Floats, Floats]:
    planned, ceiling = view._table.replay.inputs.planned_mw(view.config.asset, view.ends.ravel())
    return planned.reshape(view.shape), ceiling.reshape(view.shape)


def _restriction(view: AsOfView, find: Callable[[Measurements, Times, Times, int], Restriction]) -> Restriction:
    return view._table.restriction(find)


def _last_output(view: AsOfView) -> tuple[Floats, Floats]:
    return view._table.last_output()


def _weather(view: AsOfView, column: str, source: str, site: str | None, margin: int, runs_back: int) -> Floats:
    return view._table.weather_values(column, source, site, _middles(view.config, margin), runs_back)


def _middles(config: AssetConfig, margin: int) -> range:
    step = config.step_s
    return range(step // 2 - margin * step, config.horizon_s + margin * step, step)


def _hourly_weather(view: AsOfView, column: str, source: str, hours: range) -> Floats:
    middles = range(hours.start * HOUR + HOUR // 2, hours.stop * HOUR, HOUR)
    return view._table.weather_values(column, source, view.config.site, middles, 0)


def _newest_runs(view: AsOfView, source: str, count: int) -> tuple[Floats, Floats]:
    return view._table.newest_runs(source, count)


def _age_steps(view: AsOfView) -> Floats:
    return view._table.age_steps()


def _recent(view: AsOfView, count: int, column: str, clean: bool, from_last: bool) -> Floats:
    skipped = np.nan_to_num(view.age_steps(), posinf=0).astype(np.int64)[:, None] if from_last else 0
    ends = view.issues[:, None] - (skipped + np.arange(count)) * view.config.step_s
    return view.measured_at(ends, column, clean=clean)


def _latest_wind(view: AsOfView, count: int, column: str) -> Floats:
    skipped = np.nan_to_num(view.cached(_last_output)[1], posinf=0).astype(np.int64)[:, None]
    ends = view.issues[:, None] - (skipped + np.arange(count)) * view.config.step_s
    known = view._table.measurements(int(ends.min()), int(ends.max()))
    return known.real.as_of(view.issues[:, None], ends, column, clean=False)


class IssueTable:
    """The data behind views: some issues of one asset, with what has been looked up for them."""

    def __init__(self, replay: Stages, asset: str, issues: Times) -> None:
        self.replay = replay
        self.config = replay.inputs.config(asset)
        self.issues = issues
        self.results: dict[Hashable, Any] = {}
        self._others: dict[str, IssueTable] = {}
        self._weather: dict[tuple[str, str | None], Weather] = {}
        self._picks: dict[Hashable, Picks] = {}
        self._answers: dict[str, Floats] = {}

    def of(self, asset: str) -> IssueTable:
        if asset == self.config.asset:
            return self
        if asset not in self._others:
            # Stored results are dropped when an input changes, so a model may read only the declared ones.
            is_inside = asset in self.config.parts or asset in self.config.farms
            if not is_inside and asset not in (*(around := self.config.neighbourhood).measured_farms, *around.lenders):
                raise LookupError(f"{asset!r} is neither a part nor a neighbour of {self.config.asset!r}.")
            self._others[asset] = IssueTable(self.replay, asset, self.issues)
        return self._others[asset]

    def measurements(self, first_end: int, last_end: int) -> Measurements:
        return self.replay.inputs.measurements(self.config.asset, first_end, last_end)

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
            self._weather[source, site] = self.replay.inputs.weather(source, site, *span) if site else Weather([])
        return self._weather[source, site]

    def weather_values(self, column: str, source: str, site: str | None, offsets_s: range, runs_back: int) -> Floats:
        if column in STEP_MEANS:
            return self.weather_steps(column, source, site, offsets_s, runs_back).means
        weather, (before, after, weight) = self.weather(source, site), self._picked(source, site, offsets_s, runs_back)
        if not len(weather.run_time):
            return weight
        if column == "run_age_h":
            return np.where(np.isnan(weight), np.nan, (self.issues[:, None] - weather.run_time[before]) / HOUR)
        values = weather.column(column, self.config.hub_height_m).astype(np.float32)
        return values[before] * (1 - weight) + values[after] * weight

    def hub_winds(self, source: str, site: str | None, offsets_s: range, runs: int) -> Floats:
        weather, picks = self.weather(source, site), (self._picked(source, site, offsets_s, at) for at in range(runs))
        before, after, weight = map(np.array, zip(*picks, strict=True))
        if not len(weather.run_time):
            return np.array([weight] * 3)
        values = np.array([weather.column(name, self.config.hub_height_m) for name in ("speed", "u", "v")], np.float32)
        return np.asarray(values.take(before, axis=1) * (1 - weight) + values.take(after, axis=1) * weight)

    def weather_steps(self, column: str, source: str, site: str | None, offsets_s: range, runs_back: int = 0) -> Steps:
        """Where the newest run is only stretched over a time, the one before it may hold a mean."""
        weather, times = self.weather(source, site), self.issues[:, None] + np.array(offsets_s)
        picks = (self._picked(source, site, offsets_s, back) for back in (runs_back, runs_back + 1))
        newest, older = (weather.steps(column, each, times) for each in picks)
        return Steps._make(np.where(np.isnan(newest.means), old, new) for new, old in zip(newest, older, strict=True))

    def _picked(self, source: str, site: str | None, offsets_s: range, runs_back: int) -> Picks:
        if (key := (source, site, offsets_s, runs_back)) not in self._picks:
            offsets = np.array(offsets_s, np.int64)
            self._picks[key] = self.weather(source, site).picks(self.issues, offsets, offsets_s.step, runs_back)
        return self._picks[key]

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
        """When each answer is learned, and two rising bounds by which to find the rows of a batch."""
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
