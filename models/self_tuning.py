"""A forgetting factor and bandwidths that tune themselves by steepest descent (Nielsen 2006, section 9).

Beside a recursive fit's sums, their derivatives with respect to the tuned number are carried along. They give the
derivative of each new prediction, and so the direction in which its squared error falls.
"""

import numpy as np

from models.compiled import compiled
from models.recursive import estimate
from models.replay.model import Floats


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
