"""Works out any stage of any asset at any issue time, from the inputs alone, and remembers what it can."""

from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np

from data_contracts.arrays import Times
from data_contracts.errors import DamagedFileError, MeltemiError
from models.replay.asset_config import AssetConfig
from models.replay.cache import MemoryCache, ModelCache, Snapshot, restore, snapshot
from models.replay.clock import DAY, FIT_TAKES_EFFECT_AFTER, NEVER, grid, latest_anchor, month_of, month_start
from models.replay.inputs import Inputs
from models.replay.measurements import LATEST_ARRIVAL
from models.replay.model import Adaptive, Fitted, Model, Pooled, Windowed
from models.replay.results import Forecast, MonthlyResults, lacking, merged, rows_of, stacked
from models.replay.view import AsOfView, IssueTable, TrainingBatch

NO_TIMES = np.empty(0, np.int64)
_CACHED_TABLES = 4
# A windowed stage's state can be large, and a few steps cost no more than one. So it is stored only after so many.
_STEPS_WORTH_STORING = 6
_MOST_HISTORY_CELLS, _WIDEST_STRIDE = 200_000, 7


class Replay:
    """A stage asks for the stages before it as it goes, so only what an issue needs is ever computed.

    `make` gives a stage by its name. If one of an asset's `replaceable` stages raises, that is noted in `failures`
    and the stage gives NaN, so that others stand in for it.
    """

    def __init__(
        self,
        inputs: Inputs,
        make: Callable[[AssetConfig, str], Model],
        cache: ModelCache | None = None,
        replaceable: Callable[[AssetConfig], Collection[str]] = lambda config: (),
    ) -> None:
        self.inputs = inputs
        self.failures: dict[tuple[str, str], str] = {}
        self._cache = cache or MemoryCache()
        self._replaceable = replaceable
        self._make = make
        self._results: dict[tuple[str, str, int], MonthlyResults] = {}
        self._tables: dict[tuple[str, bytes], IssueTable] = {}
        self._history: IssueTable | None = None

    def flush(self) -> None:
        """Store all that has been worked out."""
        self._cache.flush()

    def close(self) -> None:
        """Free the memory now. Tables refer back to their replay, and the collector counts objects, not bytes."""
        self._tables.clear()
        self._history = None
        self._results.clear()

    def view(self, asset: str, issues: Times) -> AsOfView:
        return AsOfView(self._table(asset, issues))

    def history(self, asset: str, now: int, span_s: int) -> TrainingBatch | None:
        """The training issues of the span before `now`, with all answers known by then."""
        config = self.inputs.config(asset)
        issues = _past_issues(config, max(now - span_s, self._origin(config) - config.horizon_s - 1), now)
        if not len(issues):
            return None
        # An asset's members are fitted one after the other, and share what they look up.
        if not (table := self._history) or table.config.asset != asset or not np.array_equal(table.issues, issues):
            table = self._history = IssueTable(self, asset, issues)
        return table.history(now)

    def forecast(self, asset: str, stage: str, issues: Times) -> Forecast:
        """A stage's results for issue times in rising order."""
        months, parts = month_of(issues), []
        for month in dict.fromkeys(months.tolist()):
            wanted = issues[months == month]
            results = self._results.get((asset, stage, month))
            if results is None or len(lacking(results, wanted)):
                results = self._completed(self._make(self.inputs.config(asset), stage), stage, month, wanted)
            parts.append(
                results if len(wanted) == len(results.issues) else rows_of(results, results.issues.searchsorted(wanted))
            )
        return stacked([part.forecast for part in parts])

    def anchor(self, asset: str, stage: str, time: int) -> int | None:
        """The anchor of the newest fit that can be made at `time`; None for a stage that needs none."""
        config = self.inputs.config(asset)
        model, origin = self._make(config, stage), self._origin(config) + config.delay_s
        if not isinstance(model, Fitted):
            return None
        origins = [origin]
        if isinstance(model, Pooled):
            lending = self._lenders(config, model, time).values()
            origins = [self.inputs.first_run(asset), min(lending, default=NEVER)]
        anchors = [(latest_anchor(time, origin, model.months_between_fits), origin) for origin in origins]
        return max((anchor for anchor, origin in anchors if anchor > origin), default=None)

    def in_force(self, asset: str, stage: str, issue: int) -> Fitted | None:
        """The fit that serves an issue time."""
        anchor = self.anchor(asset, stage, issue - FIT_TAKES_EFFECT_AFTER)
        return None if anchor is None else self.fitted(asset, stage, anchor)

    def fitted(self, asset: str, stage: str, anchor: int) -> Fitted | None:
        """The stage as fitted at an anchor; None if there was too little to fit it on."""
        config = self.inputs.config(asset)
        model = self._make(config, stage)
        assert isinstance(model, Fitted)
        if (state := self._cache.state(asset, stage, "fit", anchor)) is None:
            state = Snapshot(None, [])
            if isinstance(model, Pooled):
                state = snapshot(self._pooled(config, stage, anchor))
            elif (
                history := self.history(asset, anchor, model.history_s)
            ) and history.days * DAY >= model.least_history_s:
                learner = self._make(config, stage)
                assert isinstance(learner, Fitted)
                learner.fit(history)
                state = snapshot(learner)
            self._cache.keep_state(asset, stage, "fit", anchor, state)
        if state.outline is None:
            return None
        # A new fit takes the same way as a stored one, so the two cannot differ.
        restore(model, state)
        return model

    def adapted(self, asset: str, stage: str, month: int) -> Adaptive:
        """An adaptive stage as it is at the start of a month."""
        config = self.inputs.config(asset)
        model, first = self._make(config, stage), int(month_of(min(self._origin(config), month_start(month + 1))))
        assert isinstance(model, Adaptive)
        for start in range(month, first, -1):
            if (state := self._cache.state(asset, stage, "checkpoint", month_start(start))) is not None:
                restore(model, state)
                first = start
                break
        for earlier in range(first, month):
            results = self._adapt(model, stage, month_start(earlier), month_start(earlier + 1), NO_TIMES)
            self._keep(asset, stage, earlier, results, model.kept)
        return model

    def _pooled(self, config: AssetConfig, stage: str, anchor: int) -> Pooled:
        model = self._make(config, stage)
        assert isinstance(model, Pooled)
        lenders = self._lenders(config, model, anchor)
        histories = [history for farm in lenders if (history := self.history(farm, anchor, model.history_s))]
        past = IssueTable(self, config.asset, _past_issues(config, anchor - model.history_s, anchor))
        model.pool(AsOfView(past), [history for history in histories if history.due.any()])
        return model

    def _lenders(self, config: AssetConfig, model: Pooled, time: int) -> dict[str, int]:
        """The farms that are old enough to lend to this one, each with the time from which it does."""
        around, found = config.neighbourhood, {}
        for farm in around.lenders if around.known_at <= time else ():
            # A neighbour's damaged file is reported by its own jobs.
            with suppress(DamagedFileError):
                other = self.inputs.config(farm)
                since = self._origin(other) + other.delay_s + model.least_history_s
                if since <= min(self._origin(config) + config.delay_s, time):
                    found[farm] = since
        return found

    def _completed(self, model: Model, stage: str, month: int, wanted: Times) -> MonthlyResults:
        known = self._known(model, stage, month, wanted)
        missing = lacking(known, wanted)
        return self._compute(model, stage, month, missing) if known is None or len(missing) else known

    def _compute(self, model: Model, stage: str, month: int, issues: Times) -> MonthlyResults:
        """Work out some issues of a month, and return them with those that were known."""
        config = model.config
        try:
            if isinstance(model, Adaptive):
                start = month_start(month)
                if latest := self._cache.latest_state(config.asset, stage, start, int(issues[0])):
                    start = latest[0]
                    restore(model, latest[1])
                else:
                    model = self.adapted(config.asset, stage, month)
                made = self._adapt(model, stage, start, int(issues[-1]), issues)
            elif isinstance(model, Windowed):
                made = self._through_window(model, stage, issues)
            elif isinstance(model, Fitted):
                made = self._from_fits(config, stage, issues)
            else:
                made = MonthlyResults(issues, stacked([model.predict(self.view(config.asset, issues))]))
        except Exception as error:
            # A damaged file may be a neighbour's. One of the asset's own also fails its references, and so the asset.
            not_the_models = isinstance(error, MeltemiError | OSError | MemoryError)
            if (not_the_models and not isinstance(error, DamagedFileError)) or stage not in self._replaceable(config):
                raise
            self.failures[config.asset, stage] = f"{type(error).__name__}: {error}"
            made = _no_forecast(config, issues)
        return self._keep(config.asset, stage, month, made, model.kept and not self.failures)

    def _from_fits(self, config: AssetConfig, stage: str, issues: Times) -> MonthlyResults:
        anchors = [self.anchor(config.asset, stage, time - FIT_TAKES_EFFECT_AFTER) for time in issues.tolist()]
        pieces = []
        for anchor in dict.fromkeys(anchors):
            served = issues[[each == anchor for each in anchors]]
            fit = None if anchor is None else self.fitted(config.asset, stage, anchor)
            unfitted = self._make(config, stage)
            if fit is None and isinstance(unfitted, Fitted) and unfitted.forecasts_unfitted:
                pieces.append(MonthlyResults(served, unfitted.predict(self.view(config.asset, served))))
            elif anchor is None or fit is None:
                pieces.append(_no_forecast(config, served))
            elif type(fit).learn is Fitted.learn:
                pieces.append(MonthlyResults(served, fit.predict(self.view(config.asset, served))))
            else:
                pieces.append(self._walk(fit, anchor, grid(anchor, int(served[-1]), config.cadence_s), served))
        return merged(pieces)

    def _adapt(self, model: Adaptive, stage: str, start: int, until: int, issues: Times) -> MonthlyResults:
        """Step through a part of one month, forecasting `issues` and the training issues that are not yet known."""
        config, month = model.config, int(month_of(until))
        stops = grid(start, until, config.cadence_s)
        known = self._known(model, stage, month, stops)
        unknown = stops if known is None else np.setdiff1d(stops, known.issues[known.issues < until], True)
        made = self._walk(model, start, stops, np.union1d(unknown, issues))
        if until == month_start(month + 1):
            self._cache.keep_state(config.asset, stage, "checkpoint", until, snapshot(model))
        elif len(stops) and not self.failures:
            self._cache.keep_state(config.asset, stage, "latest", int(stops[-1]), snapshot(model))
        return made

    def _through_window(self, model: Windowed, stage: str, issues: Times) -> MonthlyResults:
        """Go on from the latest state if that is within the model's memory, and else learn all of its weeks."""
        config = model.config
        stops = np.unique(issues - issues % config.cadence_s)
        start = oldest_issue = int(stops[0]) - model.memory_s
        if latest := self._cache.latest_state(config.asset, stage, start, int(stops[0])):
            start, stops = latest[0], stops[stops > latest[0]]
            restore(model, latest[1])
        made = self._walk(model, start, stops, issues, oldest_issue)
        if len(stops) and stops[-1] - start >= _STEPS_WORTH_STORING * config.cadence_s and not self.failures:
            self._cache.keep_state(config.asset, stage, "latest", int(stops[-1]), snapshot(model))
        return made

    def _walk(
        self, model: Adaptive | Windowed | Fitted, start: int, stops: Times, issues: Times, oldest_issue: int = -NEVER
    ) -> MonthlyResults:
        """From its state at `start`, let a model learn at each stop, and forecast each issue after its last stop."""
        config = model.config
        batches = self._training_table(config, start, stops, oldest_issue)
        table = self._table(config.asset, issues)
        # Sharing the training table saves looking everything up twice.
        first = 0 if batches is None else int(batches.issues.searchsorted(issues[0]))
        if batches is not None and np.array_equal(batches.issues[first : first + len(issues)], issues):
            table = batches
        else:
            first = 0
        cuts = [0, *issues.searchsorted(stops).tolist(), len(issues)]
        forecasts, since = [], start
        for stop, low, high in zip([start, *stops.tolist()], cuts, cuts[1:], strict=False):
            if batches is not None and (batch := batches.batch(since, stop)):
                model.learn(batch)
            if high > low:
                forecasts.append(model.predict(AsOfView(table, slice(first + low, first + high))))
            since = stop
        return MonthlyResults(issues, stacked(forecasts))

    def _training_table(self, config: AssetConfig, start: int, stops: Times, oldest_issue: int) -> IssueTable | None:
        """The training issues whose answers come after `start` and by the last stop."""
        if not len(stops):
            return None
        until = int(stops[-1])
        known = self.inputs.measurements(
            config.asset, max(start - config.delay_s - LATEST_ARRIVAL, oldest_issue), until
        )
        learned_at = known.learned_at(config.cadence_s, config.delay_s)
        ends = known.ends[(learned_at > start) & (learned_at <= until)]
        if not len(ends):
            return None
        issues = grid(max(int(ends[0]) - config.horizon_s - 1, oldest_issue), until, config.cadence_s)
        return self._table(config.asset, issues) if len(issues) else None

    def _known(self, model: Model, stage: str, month: int, wanted: Times) -> MonthlyResults | None:
        """Return the results at hand, with those of the wanted issues that are stored."""
        key = model.config.asset, stage, month
        held = self._results.get(key)
        if model.kept and len(missing := lacking(held, wanted)):
            stored = self._cache.results(*key, missing)
            if stored is not None and len(lacking(held, stored.issues)):
                held = self._results[key] = stored if held is None else merged([held, stored])
        return held

    def _keep(self, asset: str, stage: str, month: int, new: MonthlyResults, lasting: bool = True) -> MonthlyResults:
        old = self._results.get((asset, stage, month))
        results = self._results[asset, stage, month] = new if old is None else merged([old, new])
        if lasting and len(added := lacking(old, new.issues)):
            self._cache.keep_results(asset, stage, month, rows_of(results, results.issues.searchsorted(added)))
        return results

    def _origin(self, config: AssetConfig) -> int:
        first = self.inputs.first_measurement(config.asset)
        return NEVER if first is None else first

    def _table(self, asset: str, issues: Times) -> IssueTable:
        key = asset, issues.astype(np.int64).tobytes()
        table = self._tables.pop(key, None) or IssueTable(self, asset, np.frombuffer(key[1], np.int64))
        self._tables[key] = table
        if len(self._tables) > _CACHED_TABLES:
            del self._tables[next(iter(self._tables))]
        return table


def _past_issues(config: AssetConfig, after: int, before: int) -> Times:
    issues = grid(after, before - 1, config.cadence_s)
    # Fine steps over years would fill the memory with near repeats. An odd stride goes through all hours of issue.
    return issues[:: min(len(issues) * config.leads // _MOST_HISTORY_CELLS | 1, _WIDEST_STRIDE)].copy()


def _no_forecast(config: AssetConfig, issues: Times) -> MonthlyResults:
    return MonthlyResults(issues, Forecast(np.full((len(issues), config.leads), np.nan, np.float32)))
