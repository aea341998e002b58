"""A replay that gives a forecast at once where state is missing, while the real state is worked out elsewhere."""

from collections.abc import Callable, Collection

from data_contracts.arrays import Times
from models.replay.asset_config import AssetConfig
from models.replay.cache import ModelCache, restore
from models.replay.clock import NEVER, month_of, month_start
from models.replay.engine import NO_TIMES, Replay
from models.replay.inputs import Inputs
from models.replay.model import Adaptive, Fitted, Model, Windowed
from models.replay.results import MonthlyResults
from models.replay.view import TrainingBatch

# The newest fit may not have been made before the change, and then one of the last few serves.
_ANCHORS_TRIED = 3


class InterimReplay(Replay):
    """Makes no fit, and steps adaptive stages only from `since` on. So its numbers are not those of a backfill.

    The assets that are `without_state` learn nothing at all from before `since`.
    """

    def __init__(
        self,
        inputs: Inputs,
        make: Callable[[AssetConfig, str], Model],
        cache: ModelCache,
        replaceable: Callable[[AssetConfig], Collection[str]],
        since: int,
        without_state: Collection[str],
    ) -> None:
        super().__init__(inputs, make, cache, replaceable)
        self._since, self._without_state = since, without_state

    def history(self, asset: str, now: int, span_s: int) -> TrainingBatch | None:
        return super().history(asset, now, min(span_s, now - self._since) if asset in self._without_state else span_s)

    def fitted(self, asset: str, stage: str, anchor: int) -> Fitted | None:
        tried: int | None = anchor
        for _ in range(_ANCHORS_TRIED):
            if tried is None:
                break
            if self._cache.state(asset, stage, "fit", tried) is not None:
                return super().fitted(asset, stage, tried)
            tried = self.anchor(asset, stage, tried - 1)
        return None

    def adapted(self, asset: str, stage: str, month: int) -> Adaptive:
        model, first = self._make(self.inputs.config(asset), stage), min(int(month_of(self._since + 1)), month)
        assert isinstance(model, Adaptive)
        for start in range(month, first - 1, -1):
            if (state := self._cache.state(asset, stage, "checkpoint", month_start(start))) is not None:
                restore(model, state)
                break
        for earlier in range(start, month):
            results = self._adapt(model, stage, month_start(earlier), month_start(earlier + 1), NO_TIMES)
            self._keep(asset, stage, earlier, results, model.kept)
        return model

    def _adapt(self, model: Adaptive, stage: str, start: int, until: int, issues: Times) -> MonthlyResults:
        return super()._adapt(model, stage, min(max(start, self._since), until), until, issues)

    def _walk(
        self, model: Adaptive | Windowed | Fitted, start: int, stops: Times, issues: Times, oldest_issue: int = -NEVER
    ) -> MonthlyResults:
        if model.config.asset in self._without_state:
            start, oldest_issue = max(start, self._since), max(oldest_issue, self._since)
        return super()._walk(model, start, stops[stops > start], issues, oldest_issue)
