"""The bias of NWP speed as a drifting polynomial, tracked by a Kalman filter (Nielsen 2006, 3; Ramirez 2009, 4.1).

    observed - forecast = x0 + x1 z + x2 z^2 + noise,      x(t) = x(t - 1) + drift

with `z` the scaled forecast speed. The papers estimate both variances from the last seven values; here they are
fixed, because overlapping issues make neighbouring errors far from independent.
"""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.compiled import compiled
from models.replay.model import Adaptive
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import observed_speed_ms, site_speed_ms

_LEAD_CLASS_H = 24
_FIRST_VARIANCES = np.array([2.0, 2.5, 0.5]) ** 2
_NOISE_VARIANCE = 4.0
_INDEPENDENT_ERRORS_A_DAY = 4
# With the two above, the filter remembers about a month.
_DRIFT_A_DAY = np.array([1e-3, 1e-3, 1e-4])
# The polynomial is held level above this speed, where it has seen too little to be trusted.
_FASTEST_MS = 18.0


class KalmanCorrection(Adaptive):
    """The corrected hub-height speed of the source that is its argument. Each day of lead has a filter.

    >>> from models.scores.example import view
    >>> raw, corrected = view().weather("speed", "nwp"), view().forecast("kalman:nwp").mean
    >>> round(float((raw - corrected).mean()))  # The source is 2 m/s too fast.
    2
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self._classes = np.ceil(config.leads_h / _LEAD_CLASS_H).astype(np.int64) - 1
        self._samples_a_day = np.bincount(self._classes) * DAY / config.cadence_s
        self.coefficients = np.zeros((len(self._samples_a_day), 3))
        self.covariance = np.tile(np.diag(_FIRST_VARIANCES), (len(self._samples_a_day), 1, 1))

    def learn(self, batch: TrainingBatch) -> None:
        speed, powers = batch.cached(_speed_and_powers, self.argument)
        bias = self._observed(batch, _corrected(self.coefficients, self._classes, speed, powers)) - speed
        _learn(self.coefficients, self.covariance, self._classes, self._samples_a_day, powers, bias)

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(_corrected(self.coefficients, self._classes, *view.cached(_speed_and_powers, self.argument)))

    def _observed(self, batch: TrainingBatch, expected_ms: Floats) -> Floats:
        return observed_speed_ms(batch, self.argument, expected_ms)


class AnemometerKalman(KalmanCorrection):
    """The speed that the anemometer will read: a second filter on the site's speed, which is in the curve's terms.

    With a source as its argument, it corrects that source's raw speed instead, as the papers do.

    >>> from models.scores.example import wind_rmse_ms
    >>> wind_rmse_ms("anemometer_kalman"), wind_rmse_ms("anemometer_kalman:nwp")
    (0.5, 0.6)
    """

    def _observed(self, batch: TrainingBatch, expected_ms: Floats) -> Floats:
        return batch.answers("wind_speed_ms")


@compiled
def filter_step(state: Floats, covariance: Floats, design: Floats, value: float, drift: Floats, noise: float) -> None:
    """Let a random walk drift by one step, then observe `design @ state`; both arrays change in place."""
    size = len(state)
    for i in range(size):
        covariance[i, i] += drift[i]
    spread, variance, surprise = np.zeros(size), noise, value
    for i in range(size):
        for j in range(size):
            spread[i] += covariance[i, j] * design[j]
        variance += design[i] * spread[i]
        surprise -= design[i] * state[i]
    for i in range(size):
        state[i] += spread[i] * surprise / variance
        for j in range(size):
            covariance[i, j] -= spread[i] * spread[j] / variance


def _speed_and_powers(view: AsOfView, source: str) -> tuple[Floats, Floats]:
    speed = (view.weather("speed", source) if source else site_speed_ms(view)).astype(float)
    z = np.minimum(speed, _FASTEST_MS) / 7 - 1
    return speed, np.stack([np.ones_like(z), z, z * z], axis=-1)


@compiled
def _corrected(coefficients: Floats, classes: Times, speed: Floats, powers: Floats) -> Floats:
    corrected = speed.copy()
    for row in range(speed.shape[0]):
        for lead in range(speed.shape[1]):
            for power in range(3):
                corrected[row, lead] += coefficients[classes[lead], power] * powers[row, lead, power]
    return np.maximum(corrected, 0.0)


@compiled
def _learn(
    coefficients: Floats, covariance: Floats, classes: Times, samples_a_day: Floats, powers: Floats, bias: Floats
) -> None:
    drift = _DRIFT_A_DAY / samples_a_day.reshape(-1, 1)
    noise = _NOISE_VARIANCE * np.maximum(samples_a_day / _INDEPENDENT_ERRORS_A_DAY, 1.0)
    for row in range(bias.shape[0]):
        for lead, at in enumerate(classes):
            if np.isfinite(bias[row, lead]):
                filter_step(coefficients[at], covariance[at], powers[row, lead], bias[row, lead], drift[at], noise[at])
