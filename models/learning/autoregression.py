"""Running an autoregression forward."""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.compiled import compiled


@compiled
def continued(series: Floats, lags: Times, coefficients: Floats, steps: int) -> Floats:
    """The next values of a series about zero, oldest first. Its own gaps are filled on the way by the same model."""
    values = np.concatenate((series, np.full(steps, np.nan)))
    for at in range(len(values)):
        if np.isnan(values[at]):
            values[at] = 0.0
            for term in range(len(lags)):
                if at >= lags[term]:
                    values[at] += coefficients[term] * values[at - lags[term]]
    return values[len(series) :]
