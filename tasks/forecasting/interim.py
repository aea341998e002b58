"""The live issues of an asset that waits for a rebuild. They read stored state, and never change it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from data_contracts.arrays import Times
from models import pipeline, registry
from models.replay.asset_config import AssetConfig
from models.replay.cache import MemoryCache, Snapshot, StateKind
from models.replay.clock import DAY
from models.replay.interim import InterimReplay
from models.replay.results import MonthlyResults, lacking, merged
from tasks.forecasting.built import Built, interim_folder, state_shape
from tasks.forecasting.inputs import StoredInputs
from tasks.forecasting.workspace import Workspace
from tasks.store.state import AssetState

# Without state, so many days are learned from. They cost about as much as a usual issue.
INTERIM_DAYS = 10
_FROM_STATE = "rebuilding: made from the state before the change"
_WITHOUT_STATE = f"rebuilding: learned from the last {INTERIM_DAYS} days only"


@dataclass(frozen=True)
class Interim:
    """By each asset that waits, whether it has its previous state; and from when the others learn."""

    has_state: Mapping[str, bool]
    since: int

    @classmethod
    def of(cls, workspace: Workspace, waiting: Mapping[str, str], first_issue: int) -> "Interim":
        has_state = {asset: Built.read(workspace, asset) is not None for asset in waiting}
        return cls(has_state, first_issue - INTERIM_DAYS * DAY)

    def note(self, asset: str) -> str:
        return _FROM_STATE if self.has_state[asset] else _WITHOUT_STATE

    def replay(self, workspace: Workspace) -> InterimReplay:
        @cache
        def built(asset: str) -> Built | None:
            return Built.read(workspace, asset) if self.has_state.get(asset) else None

        inputs = _InterimInputs(workspace, built)
        without_state = {asset for asset, has_state in self.has_state.items() if not has_state}
        stored = _InterimCache(workspace, inputs, built, self)
        return InterimReplay(inputs, registry.make, stored, pipeline.replaceable, self.since, without_state)


class _InterimInputs(StoredInputs):
    def __init__(self, workspace: Workspace, built: Callable[[str], Built | None]) -> None:
        super().__init__(workspace.project, workspace.store, workspace.configs)
        self._built, self._earlier = built, dict[str, AssetConfig]()

    def config(self, asset: str) -> AssetConfig:
        if asset not in self._earlier:
            present, built = super().config(asset), self._built(asset)
            self._earlier[asset] = built.config(present) if built else present
        return self._earlier[asset]


class _InterimCache:
    """Reads what this issue has made, then the previous state, and then what the rebuild has made so far."""

    def __init__(
        self, workspace: Workspace, inputs: StoredInputs, built: Callable[[str], Built | None], interim: Interim
    ) -> None:
        self._inputs, self._built, self._has_state, self._memory = inputs, built, interim.has_state, MemoryCache()
        self._folder, self._current = interim_folder(workspace.store), cache(workspace.state)
        self._own: dict[str, AssetState] = {}
        self._previous: dict[str, AssetState] = {}
        self._fits: dict[tuple[str, str, StateKind, int], Snapshot | None] = {}

    def results(self, asset: str, stage: str, month: int, wanted: Times) -> MonthlyResults | None:
        pieces = []
        for state in (*[self._handed_on(asset)] * (asset in self._has_state), *self._stored(asset, stage)):
            if len(wanted) and (found := state.results(stage, month, wanted)) is not None:
                pieces.append(found)
                wanted = lacking(found, wanted)
        return merged(pieces) if len(pieces) > 1 else next(iter(pieces), None)

    def keep_results(self, asset: str, stage: str, month: int, new: MonthlyResults) -> None:
        if asset in self._has_state:
            self._handed_on(asset).keep_results(stage, month, new)

    def state(self, asset: str, stage: str, kind: StateKind, time: int) -> Snapshot | None:
        if (key := (asset, stage, kind, time)) not in self._fits:
            found = (state.state(stage, kind, time) for state in self._stored(asset, stage, kind))
            self._fits[key] = next(filter(None, found), None)
        return self._fits[key] or self._memory.state(*key)

    def latest_state(self, asset: str, stage: str, after: int, until: int) -> tuple[int, Snapshot] | None:
        found = (state.latest_state(stage, after, until) for state in self._stored(asset, stage, "latest"))
        return self._memory.latest_state(asset, stage, after, until) or next(filter(None, found), None)

    def keep_state(self, asset: str, stage: str, kind: StateKind, time: int, state: Snapshot) -> None:
        self._memory.keep_state(asset, stage, kind, time, state)

    def flush(self) -> None:
        for state in self._own.values():
            state.flush()

    def _handed_on(self, asset: str) -> AssetState:
        if asset not in self._own:
            folder = self._folder / self._current(asset).folder.parent.name / "issue"
            self._own[asset] = AssetState(folder, lambda stage: "interim", self._inputs.config(asset).cadence_s)
        return self._own[asset]

    def _stored(self, asset: str, stage: str, kind: StateKind | None = None) -> Iterator[AssetState]:
        """Yield where to look for a stage's results, or for its state of a kind."""
        current, config = self._current(asset), self._inputs.config(asset)
        if asset not in self._has_state:
            yield current
        elif built := self._built(asset):
            if stage in built.keys and (kind is None or built.shapes[stage] == state_shape(config, stage)):
                if asset not in self._previous:
                    self._previous[asset] = AssetState(current.folder, built.keys.__getitem__, config.cadence_s)
                yield self._previous[asset]
            # A new fit may read neighbours that the previous state does not know.
            if kind != "fit" and current.key(stage) != built.keys.get(stage):
                yield current
