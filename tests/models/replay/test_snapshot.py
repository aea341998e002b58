import json

import numpy as np
import pytest

from models.replay.cache import Snapshot, restore, snapshot
from models.replay.model import Model
from models.replay.results import Forecast


def test_state_comes_back_from_json_and_arrays():
    model, fresh = Model(None), Model(None)
    model.nested = {("a", 1): [Forecast(np.eye(2, dtype=np.float32)), np.int64(3)]}
    model._cache = object()
    state = snapshot(model)
    restore(fresh, Snapshot(json.loads(json.dumps(state.outline)), state.arrays))
    forecast, number = fresh.nested["a", 1]
    assert (forecast.mean.tolist(), forecast.mean.dtype, number) == ([[1, 0], [0, 1]], np.float32, 3)
    assert not hasattr(fresh, "_cache")


@pytest.mark.parametrize("kind", [["pathlib", "Path"], ["models.replay.cache", "Any"]])
def test_a_stored_state_can_name_only_the_models_own_classes(kind):
    outline = {"dict": [["thing", {"class": kind, "fields": {"dict": []}}]]}
    with pytest.raises(ValueError, match="no part of a model"):
        restore(Model(None), Snapshot(outline, []))
