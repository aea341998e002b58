"""A project and its store as the replay sees them, with each asset's state filed under what it depends on."""

import hashlib
import json
import pickle
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Self

from data_contracts.arrays import Times
from data_contracts.project import Project
from data_contracts.project.section import Section
from data_contracts.tables import POSSIBLE_STAGE
from models import pipeline, registry
from models.replay.asset_config import AssetConfig, Neighbourhood
from models.replay.cache import Snapshot, StateKind
from models.replay.engine import Replay
from models.replay.model import Model
from models.replay.results import MonthlyResults, rows_of
from tasks.forecasting.inputs import StoredInputs
from tasks.forecasting.neighbours import neighbourhoods
from tasks.forecasting.power_curves import usable_curve
from tasks.store import Store
from tasks.store.state import AssetState
from tasks.store.tunings import read_tunings


@dataclass(frozen=True)
class Workspace:
    project: Project
    store: Store
    configs: Mapping[str, AssetConfig]
    # By asset, a digest of the settings that shape its numbers. It is published with them.
    fingerprints: Mapping[str, str]

    @classmethod
    def open(cls, project: Project, store: Store) -> Self:
        around, tunings = neighbourhoods(project, store), read_tunings(store)
        configs = {
            asset: AssetConfig(
                project, asset, around.get(asset, Neighbourhood()), tunings.get(asset, ()), usable_curve(project, asset)
            )
            for asset in project.assets
        }

        @cache
        def fingerprint(asset: str) -> str:
            return digest([_settings(configs[asset]), [fingerprint(part) for part in configs[asset].parts]])

        return cls(project, store, configs, {asset: fingerprint(asset) for asset in configs})

    def __reduce__(self) -> tuple[Callable[[bytes], "Workspace"], tuple[bytes]]:
        """Every job carries the whole fleet's settings to its worker, so they are packed and unpacked only once."""
        return _unpacked, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        return pickle.dumps((self.project, self.store, self.configs, self.fingerprints))

    def inputs(self) -> StoredInputs:
        return StoredInputs(self.project, self.store, self.configs)

    def state(self, asset: str) -> AssetState:
        """Return an asset's state. Other settings or versions get other folders, so none is read by mistake."""
        folder = self.store.folder("state", asset, self._keys.of_asset(asset))
        return AssetState(folder, partial(self._keys.of_stage, asset), self.configs[asset].cadence_s)

    @cached_property
    def parts(self) -> set[str]:
        """The assets that a region or a system is made from."""
        return {part for config in self.configs.values() for part in config.parts}

    @cached_property
    def _keys(self) -> "StateKeys":
        return StateKeys(self.configs)

    def replay(
        self, *, writing: bool = True, hands_on: bool = False, make: Callable[[AssetConfig, str], Model] = registry.make
    ) -> Replay:
        """Return a replay on the stored state. With `hands_on` it also stores the issues that do not train."""
        inputs = self.inputs()
        return Replay(inputs, make, _StoredCache(self, inputs, writing, hands_on), pipeline.replaceable)


class StateKeys:
    """Digests of the declared versions and the settings on which stored state depends."""

    def __init__(self, configs: Mapping[str, AssetConfig]) -> None:
        self._configs = configs
        self._assets: dict[str, str] = {}
        self._stages: dict[pipeline.Node, str] = {}

    def of_asset(self, asset: str) -> str:
        """Return the digest of what all stages of an asset share."""
        if asset not in self._assets:
            config = self._configs[asset]
            own = {"scada", "quantiles", *pipeline.SETTINGS, *pipeline.CHOICES}
            sections = [each.model_dump(exclude=own) for each in (config.project.forecast, config.project.asset(asset))]
            parts = [self.of_asset(part) for part in config.parts]
            self._assets[asset] = digest([registry.INPUTS_VERSION, sections, _input_settings(config), parts])
        return self._assets[asset]

    def of_stage(self, asset: str, stage: str) -> str:
        """Return the digest of a stage's version and settings, and of those of all that feeds it."""
        if (asset, stage) not in self._stages:
            config, name = self._configs[asset], stage.partition(":")[0]
            settings = {key: self._setting(config, key) for key in pipeline.settings(config, stage)}
            tunings = [tuning for tuning in config.tunings if tuning.model == name]
            feeds = [(*node, self.of_stage(*node)) for node in pipeline.feeds(config, stage)]
            version = registry.MODELS[name].version
            self._stages[asset, stage] = digest([self.of_asset(asset), stage, version, settings, tunings, feeds])
        return self._stages[asset, stage]

    def _setting(self, config: AssetConfig, key: str) -> object:
        if key == "neighbourhood":
            return [_neighbours(config), [self.of_asset(farm) for farm in config.neighbourhood.measured_farms]]
        if key == "lenders":
            return [[farm, self.of_asset(farm)] for farm in config.neighbourhood.lenders]
        sections = config.project.forecast, config.project.asset(config.asset)
        return [section.model_dump(include={key}) for section in sections]


@lru_cache(1)
def _unpacked(packed: bytes) -> Workspace:
    return Workspace(*pickle.loads(packed))


class _StoredCache:
    def __init__(self, workspace: Workspace, inputs: StoredInputs, writing: bool, hands_on: bool) -> None:
        self._hands_on = hands_on
        self._workspace, self._inputs, self._writing = workspace, inputs, writing
        self._states: dict[str, AssetState] = {}

    def results(self, asset: str, stage: str, month: int, wanted: Times) -> MonthlyResults | None:
        return self._state(asset).results(stage, month, wanted) if self._is_stored(asset, stage) else None

    def keep_results(self, asset: str, stage: str, month: int, new: MonthlyResults) -> None:
        if not self._hands_on and stage != POSSIBLE_STAGE:
            new = rows_of(new, new.issues % self._inputs.config(asset).cadence_s == 0)
        if self._writing and self._is_stored(asset, stage) and len(new.issues):
            self._state(asset).keep_results(stage, month, new)

    def state(self, asset: str, stage: str, kind: StateKind, time: int) -> Snapshot | None:
        return self._state(asset).state(stage, kind, time)

    def latest_state(self, asset: str, stage: str, after: int, until: int) -> tuple[int, Snapshot] | None:
        return self._state(asset).latest_state(stage, after, until)

    def keep_state(self, asset: str, stage: str, kind: StateKind, time: int, state: Snapshot) -> None:
        if self._writing:
            self._state(asset).keep_state(stage, kind, time, state)

    def flush(self) -> None:
        for state in self._states.values():
            state.flush()

    def _is_stored(self, asset: str, stage: str) -> bool:
        return stage != POSSIBLE_STAGE or asset in self._workspace.parts

    def _state(self, asset: str) -> AssetState:
        if asset not in self._states:
            self._states[asset] = self._workspace.state(asset)
            if self._writing:
                self._states[asset].settle()
        return self._states[asset]


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:12]


def _input_settings(config: AssetConfig) -> dict[str, object]:
    """Settings that only shape the inputs are left out: ingestion notes how far back their change reaches."""
    meter = getattr(config.project.asset(config.asset), "scada", None)
    return {
        "scada": meter and [meter.delay, meter.stale_after, meter.wind_speed is not None],
        "nwp": [[name, source.delay, source.stale_after] for name, source in config.project.nwp.items()],
        **({"curve": config.curve} if config.curve else {}),
    }


def _settings(config: AssetConfig) -> object:
    project, asset = config.project, config.project.asset(config.asset)
    return {
        "forecast": project.forecast.model_dump(exclude={"quantiles", "models"}),
        "members": pipeline.members(config),
        "asset": _without_meter(asset),
        **_input_settings(config),
        "tunings": config.tunings,
        "neighbourhood": _neighbours(config),
        "neighbours": [_without_meter(project.farms[farm]) for farm in config.neighbourhood.measured_farms],
    }


def _neighbours(config: AssetConfig) -> object:
    """The lenders are left out, since only the prior reads them."""
    return {key: value for key, value in asdict(config.neighbourhood).items() if key != "lenders"}


def _without_meter(asset: Section) -> object:
    """Newer keys are left out while unset, so that the published digest of settings without them stays the same."""
    unset = {key for key in ("export_limit_mw", "turbine", "power_curve") if getattr(asset, key, None) is None}
    return asset.model_dump(exclude={"scada", *unset})
