"""Works out any stage of any asset at any issue time, from the inputs alone, and remembers what it can."""

from collections.abc import Callable

import numpy as np

from data_contracts.errors import DamagedFileError, MeltemiError
from models import registry
from models.replay.clock import DAY, FIT_TAKES_EFFECT_AFTER, NEVER, Times, grid, latest_anchor, month_of, month_start
from models.replay.measurements import LATEST_ARRIVAL
from models.replay.model import Adaptive, Fitted, Forecast, Model, Windowed
from models.replay.pages import lacking, merged, rows_of, stacked
from models.replay.ports import Inputs, Memo, Page, PassingMemo
from models.replay.setup import Setup
from models.replay.snapshot import Snapshot, restore, snapshot
from models.replay.table import Table
from models.replay.view import Lesson, View

_NO_TIMES = np.empty(0, np.int64)
_TABLES_AT_HAND = 4
_MOST_HISTORY_CELLS, _WIDEST_STRIDE = 200_000, 7


class Replay:
    """A stage asks for the stages before it as it goes, so only what an issue needs is ever computed.

    With `forgiving`, a member that raises is noted in `failures` and gives NaN, so that others stand in for it.
    """

    def __init__(
        self,
        inputs: Inputs,
        memo: Memo | None = None,
        *,
        forgiving: bool = False,
        make: Callable[[Setup, str], Model] = registry.make,
    ) -> None:
        self.inputs = inputs
        self.failures: dict[tuple[str, str], str] = {}
        self._memo = memo or PassingMemo()
        self._forgiving = forgiving
        self._make = make
        self._pages: dict[tuple[str, str, int], Page | None] = {}
        self._tables: dict[tuple[str, bytes], Table] = {}

    def close(self) -> None:
        """Free the memory now. Tables refer back to their replay, and the collector counts objects, not bytes."""
        self._tables.clear()
        self._pages.clear()

    def view(self, asset: str, issues: Times) -> View:
        return View(self._table(asset, issues))

    def history(self, asset: str, now: int, span_s: int) -> Lesson | None:
        """The training issues of the span before `now`, with all answers known by then."""
        setup = self.inputs.setup(asset)
        issues = grid(max(now - span_s, self._origin(setup) - setup.horizon_s - 1), now - 1, setup.cadence_s)
        # Fine steps over years would fill the memory with near repeats. An odd stride goes through all hours of issue.
        stride = min(len(issues) * setup.leads // _MOST_HISTORY_CELLS | 1, _WIDEST_STRIDE)
        return Table(self, asset, issues[::stride].copy()).history(now) if len(issues) else None

    def forecast(self, asset: str, stage: str, issues: Times) -> Forecast:
        """A stage's results for issue times in rising order."""
        months, parts = month_of(issues), []
        for month in dict.fromkeys(months.tolist()):
            wanted = issues[months == month]
            page = self._page(asset, stage, month)
            missing = lacking(page, wanted)
            if page is None or len(missing):
                page = self._fill(self.inputs.setup(asset), stage, month, missing)
            parts.append(page if len(wanted) == len(page.issues) else rows_of(page, page.issues.searchsorted(wanted)))
        return stacked([part.forecast for part in parts])

    def anchor(self, asset: str, stage: str, time: int) -> int | None:
        """The anchor of the newest fit that can be made at `time`; None for a stage that needs none."""
        setup = self.inputs.setup(asset)
        model, origin = self._make(setup, stage), self._origin(setup) + setup.delay_s
        if not isinstance(model, Fitted):
            return None
        anchor = latest_anchor(time, origin, model.months_between_fits)
        return anchor if anchor > origin else None

    def in_force(self, asset: str, stage: str, issue: int) -> Fitted | None:
        """The fit that serves an issue time."""
        anchor = self.anchor(asset, stage, issue - FIT_TAKES_EFFECT_AFTER)
        return None if anchor is None else self.fitted(asset, stage, anchor)

    def fitted(self, asset: str, stage: str, anchor: int) -> Fitted | None:
        """The stage as fitted at an anchor; None if there was too little to fit it on."""
        setup = self.inputs.setup(asset)
        model = self._make(setup, stage)
        assert isinstance(model, Fitted)
        if (state := self._memo.state(asset, stage, "fit", anchor)) is None:
            state = Snapshot(None, [])
            history = self.history(asset, anchor, model.history_s)
            if history and history.days * DAY >= model.least_history_s:
                learner = self._make(setup, stage)
                assert isinstance(learner, Fitted)
                learner.fit(history)
                state = snapshot(learner)
            self._memo.keep_state(asset, stage, "fit", anchor, state)
        if state.outline is None:
            return None
        # A new fit takes the same way as a stored one, so the two cannot differ.
        restore(model, state)
        return model

    def adapted(self, asset: str, stage: str, month: int) -> Adaptive:
        """An adaptive stage as it is at the start of a month."""
        setup = self.inputs.setup(asset)
        model, first = self._make(setup, stage), int(month_of(min(self._origin(setup), month_start(month + 1))))
        assert isinstance(model, Adaptive)
        for start in range(month, first, -1):
            if (state := self._memo.state(asset, stage, "checkpoint", month_start(start))) is not None:
                restore(model, state)
                first = start
                break
        for earlier in range(first, month):
            page = self._adapt(model, stage, earlier, month_start(earlier + 1), _NO_TIMES)
            self._keep(asset, stage, earlier, page, model.kept)
        return model

    def _fill(self, setup: Setup, stage: str, month: int, issues: Times) -> Page:
        model = self._make(setup, stage)
        try:
            pages = self._compute(model, stage, month, issues)
        except Exception as error:
            # A damaged file may be a neighbour's. One of the asset's own also fails its references, and so the asset.
            passing = isinstance(error, MeltemiError | OSError | MemoryError) and not isinstance(
                error, DamagedFileError
            )
            if passing or not self._forgiving or stage not in registry.members(setup):
                raise
            self.failures[setup.asset, stage] = f"{type(error).__name__}: {error}"
            pages = [_silence(setup, issues)]
        return self._keep(setup.asset, stage, month, merged(pages), model.kept and not self.failures)

    def _compute(self, model: Model, stage: str, month: int, issues: Times) -> list[Page]:
        setup = model.setup
        if isinstance(model, Adaptive):
            return [self._adapt(self.adapted(setup.asset, stage, month), stage, month, int(issues[-1]), issues)]
        if isinstance(model, Windowed):
            stops = np.unique(issues - issues % setup.cadence_s)
            start = int(stops[0]) - model.memory_s
            return [self._walk(model, start, stops, issues, oldest_issue=start)]
        if not isinstance(model, Fitted):
            return [Page(issues, model.predict(self.view(setup.asset, issues)))]
        anchors = [self.anchor(setup.asset, stage, time - FIT_TAKES_EFFECT_AFTER) for time in issues.tolist()]
        pages = []
        for anchor in dict.fromkeys(anchors):
            served = issues[[each == anchor for each in anchors]]
            fit = None if anchor is None else self.fitted(setup.asset, stage, anchor)
            if anchor is None or fit is None:
                pages.append(_silence(setup, served))
            elif type(fit).learn is Fitted.learn:
                pages.append(Page(served, fit.predict(self.view(setup.asset, served))))
            else:
                pages.append(self._walk(fit, anchor, grid(anchor, int(served[-1]), setup.cadence_s), served))
        return pages

    def _adapt(self, model: Adaptive, stage: str, month: int, until: int, issues: Times) -> Page:
        """Step through a month up to a time, forecasting `issues` and the training issues that are not yet known."""
        setup, start = model.setup, month_start(month)
        stops = grid(start, until, setup.cadence_s)
        page = self._page(setup.asset, stage, month)
        unknown = stops if page is None else np.setdiff1d(stops, page.issues[page.issues < until], assume_unique=True)
        made = self._walk(model, start, stops, np.union1d(unknown, issues))
        if until == month_start(month + 1):
            self._memo.keep_state(setup.asset, stage, "checkpoint", until, snapshot(model))
        return made

    def _walk(
        self, model: Adaptive | Windowed | Fitted, start: int, stops: Times, issues: Times, oldest_issue: int = -NEVER
    ) -> Page:
        """From its state at `start`, let a model learn at each stop, and forecast each issue after its last stop."""
        setup = model.setup
        lessons = self._lesson_table(setup, start, stops, oldest_issue)
        table = self._table(setup.asset, issues)
        # Sharing the lessons' table saves looking everything up twice.
        first = 0 if lessons is None else int(lessons.issues.searchsorted(issues[0]))
        if lessons is not None and np.array_equal(lessons.issues[first : first + len(issues)], issues):
            table = lessons
        else:
            first = 0
        cuts = [0, *issues.searchsorted(stops).tolist(), len(issues)]
        forecasts, since = [], start
        for stop, low, high in zip([start, *stops.tolist()], cuts, cuts[1:], strict=False):
            if lessons is not None and (lesson := lessons.lesson(since, stop)):
                model.learn(lesson)
            if high > low:
                forecasts.append(model.predict(View(table, slice(first + low, first + high))))
            since = stop
        return Page(issues, stacked(forecasts))

    def _lesson_table(self, setup: Setup, start: int, stops: Times, oldest_issue: int) -> Table | None:
        """The training issues whose answers come after `start` and by the last stop."""
        if not len(stops):
            return None
        until = int(stops[-1])
        known = self.inputs.measurements(setup.asset, max(start - setup.delay_s - LATEST_ARRIVAL, oldest_issue), until)
        learned_at = known.learned_at(setup.cadence_s, setup.delay_s)
        ends = known.ends[(learned_at > start) & (learned_at <= until)]
        if not len(ends):
            return None
        issues = grid(max(int(ends[0]) - setup.horizon_s - 1, oldest_issue), until, setup.cadence_s)
        return self._table(setup.asset, issues) if len(issues) else None

    def _page(self, asset: str, stage: str, month: int) -> Page | None:
        if (asset, stage, month) not in self._pages:
            self._pages[asset, stage, month] = self._memo.page(asset, stage, month)
        return self._pages[asset, stage, month]

    def _keep(self, asset: str, stage: str, month: int, new: Page, lasting: bool = True) -> Page:
        old = self._page(asset, stage, month)
        page = self._pages[asset, stage, month] = new if old is None else merged([old, new])
        if lasting and (old is None or len(page.issues) > len(old.issues)):
            self._memo.keep_page(asset, stage, month, page)
        return page

    def _origin(self, setup: Setup) -> int:
        first = self.inputs.first_measurement(setup.asset)
        return NEVER if first is None else first

    def _table(self, asset: str, issues: Times) -> Table:
        key = asset, issues.astype(np.int64).tobytes()
        table = self._tables.pop(key, None) or Table(self, asset, np.frombuffer(key[1], np.int64))
        self._tables[key] = table
        if len(self._tables) > _TABLES_AT_HAND:
            del self._tables[next(iter(self._tables))]
        return table


def _silence(setup: Setup, issues: Times) -> Page:
    return Page(issues, Forecast(np.full((len(issues), setup.leads), np.nan)))
