"""A model's state as JSON and plain arrays, so that the store needs no pickle."""

import importlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.replay.asset_config import AssetConfig
from models.replay.model import Model


class Snapshot(NamedTuple):
    outline: Any
    arrays: list[NDArray[Any]]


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
        return {"setup": None}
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
        case {"setup": _}:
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
