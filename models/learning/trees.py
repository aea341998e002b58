"""Boosted trees: grown by LightGBM, and kept as plain arrays, so that an issue need not import it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.compiled import compiled

# One thread and a fixed seed make a fit the same on any worker. Random cuts suit smooth, noisy relations.
_SETTINGS = {
    "extra_trees": True,
    "bagging_fraction": 0.6,
    "bagging_freq": 1,
    "max_bin": 63,
    "lambda_l2": 10,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
_NAN_GOES_LEFT, _KNOWS_NAN = 2, 8


class Trees:
    def __init__(
        self, inputs: Floats, target: Floats, rounds: int, settings: Mapping[str, Any], weight: Floats | None = None
    ) -> None:
        import lightgbm

        rows = lightgbm.Dataset(inputs, target, weight=weight)
        # Otherwise LightGBM writes the trees as text and reads them back.
        booster = lightgbm.train(_SETTINGS | dict(settings), rows, rounds, keep_training_booster=True)
        self.read(booster.model_to_string())

    def read(self, text: str) -> None:
        """From LightGBM's text format. A child below zero is the complement of a leaf's number."""
        blocks = text.partition("end of trees")[0].split("\nTree=")[1:]
        trees = [dict(line.split("=", 1) for line in block.splitlines() if "=" in line) for block in blocks]

        def joined(key: str, kind: type) -> Any:
            return np.array(" ".join(tree[key] for tree in trees).split(), kind)

        self.first_leaf = np.cumsum([0, *(int(tree["num_leaves"]) for tree in trees)])
        self.columns, self.kinds = joined("split_feature", np.int32), joined("decision_type", np.int32)
        self.left, self.right = joined("left_child", np.int32), joined("right_child", np.int32)
        self.cuts, self.leaves = joined("threshold", float), joined("leaf_value", float)

    def __call__(self, inputs: Floats) -> Floats:
        nodes = (self.columns, self.kinds, self.cuts, self.left, self.right)
        return _sum_of_leaves(inputs.astype(np.float32), self.first_leaf, *nodes, self.leaves)


@compiled
def _sum_of_leaves(
    inputs: Floats,
    first_leaf: Times,
    columns: Times,
    kinds: Times,
    cuts: Floats,
    left: Times,
    right: Times,
    leaves: Floats,
) -> Floats:
    total = np.zeros(len(inputs))
    for tree in range(len(first_leaf) - 1):
        # A tree has one split fewer than leaves.
        first_split = first_leaf[tree] - tree
        for row in range(len(inputs)):
            node = 0 if first_leaf[tree + 1] - first_leaf[tree] > 1 else -1
            while node >= 0:
                at = first_split + node
                value = inputs[row, columns[at]]
                goes_left = value <= cuts[at]
                if np.isnan(value):
                    goes_left = kinds[at] & _NAN_GOES_LEFT > 0 if kinds[at] & _KNOWS_NAN else cuts[at] >= 0
                node = left[at] if goes_left else right[at]
            total[row] += leaves[first_leaf[tree] + ~node]
    return total
