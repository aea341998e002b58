"""Where the replay keeps what it has worked out. State is JSON and plain arrays, so that it needs no pickle."""

import importlib
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from data_contracts.arrays import Times
from models.replay.asset_config import AssetConfig
from models.replay.model import Model
from models.replay.results import MonthlyResults, merged

# An adaptive stage has a checkpoint at each month's start, and one latest state. A windowed one has only the latter.
StateKind = Literal["checkpoint", "latest", "fit"]


class Snapshot(NamedTuple):
    outline: Any
    arrays: list[NDArray[Any]]


class ModelCache(Protocol):
    """A cache. Whatever it loses is worked out again, to the same numbers."""

    def results(self, asset: str, stage: str, month: int, wanted: Times) -> MonthlyResults | None:
        """Return what is known of some issues of a month, and perhaps of others in it."""

    def keep_results(self, asset: str, stage: str, month: int, new: MonthlyResults) -> None:
        """Add to the results of a month."""

    def state(self, asset: str, stage: str, kind: StateKind, time: int) -> Snapshot | None: ...

    def keep_state(self, asset: str, stage: str, kind: StateKind, time: int, state: Snapshot) -> None: ...

    def latest_state(self, asset: str, stage: str, after: int, until: int) -> tuple[int, Snapshot] | None:
        """Return the time and the content of a stage's latest state, if that is within a span."""

    def flush(self) -> None:
        """Store what has so far been kept only in memory."""


@dataclass
class MemoryCache:
    """A `ModelCache` that lasts as long as the process, for trials that must leave the store alone."""

    months: dict[tuple[str, str, int], MonthlyResults] = field(default_factory=dict)
    states: dict[tuple[str, str, StateKind, int], Snapshot] = field(default_factory=dict)
    latest: dict[tuple[str, str], tuple[int, Snapshot]] = field(default_factory=dict)

    def results(self, asset: str, stage: str, month: int, wanted: Times) -> MonthlyResults | None:
        return self.months.get((asset, stage, month))

    def keep_results(self, asset: str, stage: str, month: int, new: MonthlyResults) -> None:
        old = self.months.get((asset, stage, month))
        self.months[asset, stage, month] = new if old is None else merged([old, new])

    def state(self, asset: str, stage: str, kind: StateKind, time: int) -> Snapshot | None:
        return self.states.get((asset, stage, kind, time))

    def keep_state(self, asset: str, stage: str, kind: StateKind, time: int, state: Snapshot) -> None:
        if kind == "latest":
            self.latest[asset, stage] = time, state
        else:
            self.states[asset, stage, kind, time] = state

    def latest_state(self, asset: str, stage: str, after: int, until: int) -> tuple[int, Snapshot] | None:
        found = self.latest.get((asset, stage))
        return found if found and after < found[0] <= until else None

    def flush(self) -> None:
        """Do nothing, since memory is all that it has."""


def snapshot(model: Model) -> Snapshot:
    arrays: list[NDArray[Any]] = []
    return Snapshot(_outline(_public(model), arrays), arrays)


def restore(model: Model, state: Snapshot) -> None:
    vars(model).update(_rebuilt(state.outline, state.arrays, model.config))


def _public(thing: object) -> dict[str, Any]:
    return {name: value for name, value in vars(thing).items() if name[0] != "_"}


def _outline(value: Any, arrays: list[NDArray[Any]]) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, AssetConfig):
        return {"config": None}
    if isinstance(value, np.ndarray):
        arrays.append(value.flatten())
        return {"array": len(arrays) - 1, "shape": value.shape}
    if type(value) in (list, tuple):
        return {type(value).__name__: [_outline(item, arrays) for item in value]}
    if isinstance(value, dict):
        return {"dict": [[_outline(key, arrays), _outline(item, arrays)] for key, item in value.items()]}
    if type(value).__module__.startswith("models."):
        fields = value._asdict() if hasattr(value, "_asdict") else _public(value)
        return {"class": [type(value).__module__, type(value).__name__], "fields": _outline(fields, arrays)}
    raise TypeError(f"A {type(value).__name__} cannot be part of a model's state.")


def _rebuilt(outline: Any, arrays: list[NDArray[Any]], config: AssetConfig) -> Any:
    match outline:
        case {"config": _}:
            return config
        case {"array": index, "shape": shape}:
            return arrays[index].reshape(shape).copy()
        case {"list": items}:
            return [_rebuilt(item, arrays, config) for item in items]
        case {"tuple": items}:
            return tuple(_rebuilt(item, arrays, config) for item in items)
        case {"dict": pairs}:
            return {_rebuilt(key, arrays, config): _rebuilt(item, arrays, config) for key, item in pairs}
        case {"class": [module, name], "fields": fields}:
            kind = getattr(importlib.import_module(module), name) if module.startswith("models.") else None
            if not isinstance(kind, type) or kind.__module__ != module:
                raise ValueError(f"{module}.{name} is no part of a model.")
            if issubclass(kind, tuple):
                return kind(**_rebuilt(fields, arrays, config))
            thing: object = object.__new__(kind)
            vars(thing).update(_rebuilt(fields, arrays, config))
            return thing
    return outline
