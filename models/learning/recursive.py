"""Recursive least squares in information form, which stays exact and stable when inputs are collinear.

A forgetting factor and bandwidths that tune themselves by steepest descent (Nielsen 2006, section 9).

Beside a recursive fit's sums, their derivatives with respect to the tuned number are carried along. They give the
derivative of each new prediction, and so the direction in which its squared error falls.
"""

import numpy as np

from data_contracts.arrays import Floats
from models.replay.compiled import compiled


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


@compiled
def error_and_slope(
    information: Floats,
    moment: Floats,
    information_slope: Floats,
    moment_slope: Floats,
    prior: Floats,
    pull: Floats,
    inputs: Floats,
    target: float,
) -> tuple[float, float]:
    """A sample's error before it is learned, and how its prediction moves with the tuned number."""
    size = len(inputs)
    coefficients, pushed = estimate(information, moment, prior, pull), moment_slope.copy()
    for i in range(size):
        for j in range(size):
            pushed[i] -= information_slope[i, j] * coefficients[j]
    slopes = estimate(information, pushed, np.zeros(size), pull)
    return target - (coefficients * inputs).sum(), (slopes * inputs).sum()


@compiled
def fade_slopes(
    information: Floats, moment: Floats, information_slope: Floats, moment_slope: Floats, kept: float, kept_slope: float
) -> None:
    """The derivatives' share of one step of forgetting. Call it before the sums themselves take the sample."""
    for i in range(len(moment)):
        moment_slope[i] = kept * moment_slope[i] + kept_slope * moment[i]
        for j in range(len(moment)):
            information_slope[i, j] = kept * information_slope[i, j] + kept_slope * information[i, j]
