"""Downscaling by principal components and regression (MOS; Nielsen 2006, section 4).

The predictors are the winds at the grid points around the site, the pressure gradient, the site's other levels and
its neighbouring hours. They explain what the Kalman filter leaves of the error in speed.
"""

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.tables import wind_column
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, WEEK
from models.replay.model import Adaptive
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import observed_speed_ms

# The slots are fixed, so that the state keeps its shape whatever a source delivers. Empty ones hold zero.
_POINTS = 16
_HOURS_AROUND = (-4, -2, -1, 1, 2, 4)
_LEVELS_M = (10, 100)
_GRADIENTS = ("pressure_east_pa_km", "pressure_north_pa_km")
PREDICTORS = 1 + 2 + 4 + len(_HOURS_AROUND) + len(_LEVELS_M) + len(_GRADIENTS) + 3 * _POINTS

_EXPLAINED_VARIANCE = 0.999
_KEPT_PER_WEEK = 0.985
# Each component's weight is pulled towards zero as by this much data without any effect.
_PRIOR_DAYS = 4.0


class Downscaling(Adaptive):
    """The speed at the farm from the source that is its argument. The regression is solved again each week.

    >>> from models.scores.example import view
    >>> raw, corrected = view().weather("speed", "nwp"), view().forecast("downscaled:nwp").mean
    >>> round(float((raw - corrected).mean()))  # The source is 2 m/s too fast.
    2
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        # Cross products of a constant, the predictors and the error.
        self.products = np.zeros((PREDICTORS + 2, PREDICTORS + 2))
        self.weights: Floats = np.zeros(PREDICTORS + 1)
        self.week = 0

    def learn(self, batch: TrainingBatch) -> None:
        if batch.now // WEEK != self.week:
            self.week = batch.now // WEEK
            prior_count = _PRIOR_DAYS * self.config.leads * DAY / self.config.cadence_s
            self.weights = principal_regression(self.products, prior_count)
            self.products *= _KEPT_PER_WEEK
        corrected = batch.forecast(f"kalman:{self.argument}").mean
        error = observed_speed_ms(batch, self.argument, corrected) - corrected
        known = np.isfinite(error)
        rows = np.column_stack([batch.cached(predictors, self.argument)[known], error[known]])
        self.products += rows.T @ rows

    def predict(self, view: AsOfView) -> Forecast:
        correction = view.cached(predictors, self.argument) @ self.weights
        return Forecast(np.maximum(view.forecast(f"kalman:{self.argument}").mean + correction, 0))


def principal_components(products: Floats) -> tuple[Floats, Floats, Floats]:
    """From cross products led by a constant: the means, and the leading components' loadings and variances."""
    mean = products[0, 1:] / products[0, 0]
    covariance = products[1:, 1:] / products[0, 0] - np.outer(mean, mean)
    varying = np.flatnonzero(np.diag(covariance) > 1e-6)
    spread = np.sqrt(np.diag(covariance)[varying])
    variances, vectors = np.linalg.eigh(covariance[np.ix_(varying, varying)] / np.outer(spread, spread))
    leading = np.cumsum(variances) > (1 - _EXPLAINED_VARIANCE) * variances.sum()
    loadings = np.zeros((len(mean), int(leading.sum())))
    loadings[varying] = vectors[:, leading] / spread[:, None]
    return mean, loadings, variances[leading]


def principal_regression(products: Floats, prior_count: float) -> Floats:
    """Weights on a constant and the predictors, from their cross products with the target in the last place."""
    count = products[0, 0]
    if count < 2:
        return np.zeros(len(products) - 1)
    mean, loadings, variances = principal_components(products[:-1, :-1])
    with_target = products[1:-1, -1] - mean * products[0, -1]
    weights = loadings @ (loadings.T @ with_target / (count * variances + prior_count))
    # The Kalman filter already follows the mean error, so the correction is centred.
    return np.concatenate([[-mean @ weights], weights])


def predictors(view: AsOfView, source: str) -> Floats:
    """[issue, lead, slot]: a constant, then the predictors, most as differences from the site's own wind."""
    margin = view.config.steps(max(_HOURS_AROUND))
    around = view.weather("speed", source, margin=margin)
    site = {part: view.weather(part, source) for part in ("speed", "u", "v")}
    speed, u, v = site.values()
    turn = np.arctan2(u, v)
    slots = [np.ones(view.shape), speed, u, v]
    slots += [speed * wave(turns * turn) for turns in (2, 3) for wave in (np.sin, np.cos)]
    for hours in _HOURS_AROUND:
        start = margin + int(np.sign(hours)) * view.config.steps(abs(hours))
        slots.append(around[:, start : start + view.config.leads] - speed)
    slots += [view.weather(wind_column("speed", height), source) - speed for height in _LEVELS_M]
    slots += [view.weather(name, source) for name in _GRADIENTS]
    made = np.zeros((PREDICTORS + 1, *view.shape))
    made[: len(slots)] = slots
    for point in range(_POINTS):
        if np.isfinite(view.weather(f"point{point}_speed", source)).any():
            first = len(slots) + 3 * point
            made[first : first + 3] = [view.weather(f"point{point}_{part}", source) - own for part, own in site.items()]
    made[np.isnan(made)] = 0
    return np.ascontiguousarray(np.moveaxis(made, 0, -1))
