"""`ar`: AR(p) on a moving window of wind speed, put through the farm's power curve (Dutton 1999, section 3.2).

Without measured speed it runs on power. The curve gives a share of the available capacity, so it follows the number
of turbines that are running.
"""

import numpy as np

from data_contracts.arrays import Floats
from models.learning.autoregression import continued
from models.replay.model import Model
from models.replay.results import Forecast
from models.replay.view import AsOfView

# The paper's 600 hourly values. More made no clear difference there.
WINDOW_H, LEAST_VALUES, _HIGHEST_ORDER = 600, 48, 12
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Autoregression(Model):
    """Forecasts power by autoregression.

    >>> from models.scores.example import rmse
    >>> rmse("ar"), rmse("climatology")
    (0.15, 0.23)
    """

    def predict(self, view: AsOfView) -> Forecast:
        count, forecast = self.config.steps(WINDOW_H), np.full(view.shape, np.nan)
        power, clean = view.latest(count)[:, ::-1], view.latest(count, clean=True)[:, ::-1]
        speeds = view.latest(count, "wind_speed_ms")[:, ::-1] if self.config.has_anemometer else np.nan * power
        for row, age in enumerate(view.age_steps()):
            if np.isfinite(speeds[row] + clean[row]).sum() >= LEAST_VALUES:
                speed, spread = (part[int(age) :] for part in autoregressed(speeds[row], int(age) + self.config.leads))
                # The curve is not straight, so the expected power is not the power at the expected speed.
                shares = np.interp(speed[:, None] + spread[:, None] * _NODES, *_curve(speeds[row], clean[row]))
                forecast[row] = shares @ _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
            elif np.isfinite(power[row]).sum() >= LEAST_VALUES:
                forecast[row] = autoregressed(power[row], int(age) + self.config.leads)[0][int(age) :]
        return Forecast(forecast)


def autoregressed(series: Floats, steps: int) -> tuple[Floats, Floats]:
    """The next values of a series with gaps, and their standard errors."""
    coefficients, variance = fitted_coefficients(series)
    lags, mean = np.arange(1, len(coefficients) + 1), np.nanmean(series)
    response = np.append(1, continued(np.ones(1), lags, coefficients, steps - 1))
    return mean + continued(series - mean, lags, coefficients, steps), np.sqrt(variance * np.cumsum(response**2))


def fitted_coefficients(series: Floats) -> tuple[Floats, float]:
    """By Yule-Walker, of the order with the least BIC, and the variance of the noise."""
    from statsmodels.tsa.stattools import levinson_durbin

    known, centred = np.isfinite(series).astype(float), np.nan_to_num(series - np.nanmean(series))
    # Each lag is averaged over the pairs that it has, so gaps do not shrink it.
    pairs = [
        (centred[lag:] @ centred[: len(series) - lag], known[lag:] @ known[: len(series) - lag])
        for lag in range(_HIGHEST_ORDER + 1)
    ]
    covariances = np.array([total / (count + lag) for lag, (total, count) in enumerate(pairs)])
    if covariances[0] < 1e-10:
        return np.zeros(1), 0.0
    with np.errstate(all="ignore"):
        *_, variances, table = levinson_durbin(covariances, _HIGHEST_ORDER, isacov=True)
        criterion = known.sum() * np.log(variances[1:]) + np.log(known.sum()) * np.arange(_HIGHEST_ORDER)
    if not (stable := np.cumprod(variances[1:] > 0).astype(bool)).any():
        return np.ones(1), 0.0
    order = int(np.where(stable, criterion, np.inf).argmin()) + 1
    return np.ascontiguousarray(table[1 : order + 1, order]), float(variances[order])


def _curve(speed_ms: Floats, share: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(speed_ms + share)
    _, bins, counts = np.unique(speed_ms[known].astype(int), return_inverse=True, return_counts=True)
    return np.bincount(bins, speed_ms[known]) / counts, np.bincount(bins, share[known]) / counts
