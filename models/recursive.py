"""Recursive least squares in information form, which stays exact and stable when inputs are collinear."""

import numpy as np

from models.compiled import compiled
from models.replay.model import Floats


@compiled
def observe(information: Floats, moment: Floats, inputs: Floats, target: float, weight: float, kept: float) -> None:
    """Add a weighted sample in place. Old data fades by `1 - (1 - kept) * weight`: only where new data falls.

    That is the local forgetting of Nielsen and others (2000), cited in Nielsen 2006, section 9.1.
    """
    fade = 1 - (1 - kept) * weight
    for i in range(len(inputs)):
        moment[i] = fade * moment[i] + weight * inputs[i] * target
        for j in range(len(inputs)):
            information[i, j] = fade * information[i, j] + weight * inputs[i] * inputs[j]


@compiled
def estimate(information: Floats, moment: Floats, prior: Floats, pull: Floats) -> Floats:
    """The coefficients that minimise the weighted squares plus `pull * (coefficient - prior)^2`, by Cholesky."""
    size = len(moment)
    lower, solution = np.empty((size, size)), np.empty(size)
    for i in range(size):
        for j in range(i + 1):
            rest = information[i, j] + (pull[i] if i == j else 0.0)
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(max(rest, 1e-12)) if i == j else rest / lower[j, j]
        rest = moment[i] + pull[i] * prior[i]
        for k in range(i):
            rest -= lower[i, k] * solution[k]
        solution[i] = rest / lower[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            solution[i] -= lower[k, i] * solution[k]
        solution[i] /= lower[i, i]
    return solution
