"""A few figures of each model on synthetic data, recorded with the versions that made them."""

import json
import re
from pathlib import Path

import numpy as np

from models import pipeline, registry
from models.replay.cache import snapshot
from models.replay.clock import month_of
from models.replay.model import Adaptive, Fitted
from tasks.forecasting.workspace import digest

RECORD = Path(__file__).with_name("recorded.json")
RENEW = "MELTEMI_RENEW=1 pytest tests/tasks/forecasting/test_every_model.py -k version"
# Training in single precision lets the last digits differ more between machines.
_TOLERANCE, _TOLERANCE_AFTER_A_FIT = 2e-5, 2e-3


def versions():
    return {"inputs": registry.INPUTS_VERSION} | {name: entry.version for name, entry in registry.MODELS.items()}


def figures(replay, asset, stage, issues):
    """A digest of the names in the stage's stored state, and the level, course and width of its forecasts."""
    mean, quantiles = replay.forecast(asset, stage, issues)
    if np.isnan(mean).all():
        return None
    width = (
        0 * mean
        if quantiles is None or np.isnan(quantiles).all()
        else np.abs(quantiles - mean[..., None]).mean(axis=-1)
    )
    course = mean * np.cos(np.arange(mean.size)).reshape(mean.shape)
    kind, model = registry.model_class(stage, replay.inputs.config(asset).kind), None
    if issubclass(kind, Adaptive):
        model = replay.adapted(asset, stage, int(month_of(issues[-1])))
    elif issubclass(kind, Fitted):
        model = replay.in_force(asset, stage, int(issues[-1]))
    names = sorted(set(re.findall(r'"([\w.]+)"', json.dumps(snapshot(model).outline)))) if model else []
    return [digest(names)[:6], *(round(float(np.nanmean(each, dtype=float)), 6) for each in (mean, course, width))]


def unexplained(record, found, configs):
    """The stages whose figures have changed, though no version at or before them has risen."""
    risen = {name for name, version in versions().items() if version > record["versions"].get(name, 0)}
    changed = []
    for label in found.keys() & record["figures"].keys():
        (names, *numbers), (old_names, *old) = found[label], record["figures"][label]
        behind = {stage.partition(":")[0] for _, stage in pipeline.upstream(configs, [tuple(label.split())])}
        fitted = any(issubclass(registry.model_class(name), Fitted) for name in behind)
        tolerance = _TOLERANCE_AFTER_A_FIT if fitted else _TOLERANCE
        same = names == old_names and np.allclose(numbers, old, rtol=tolerance, atol=tolerance)
        changed += [label] * (not same and not risen & {"inputs", *behind})
    return sorted(changed)


def renew(found):
    rows = ",\n".join(f"{json.dumps(label)}: {json.dumps(row)}" for label, row in found.items())
    RECORD.write_text(f'{{"versions": {json.dumps(versions())},\n"figures": {{\n{rows}\n}}}}\n')
