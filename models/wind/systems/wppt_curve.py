"""WPPT's adaptive power curve over speed, direction and lead (Nielsen 2006, sections 5 and 9.1).

Local linear fits in speed sit on a lattice of fitting points. Each forgets only as new data falls near it, so a long
calm leaves the top of the curve alone. A point with little data leans on the curve over speed alone, and that one on
the turbines' or the generic curve. Each speed's bandwidth tunes itself (section 9.2).
"""

import numpy as np

from data_contracts.arrays import Floats
from models.learning.recursive import observe
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.compiled import compiled, inlined
from models.replay.model import Adaptive
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.generic_curve import SPEEDS_MS, farm_shares
from models.weather.site_wind import site_direction_deg, site_speed_ms

_SPACING_MS = 1.5
_SPEEDS = 22
_SECTORS = 12
_LEAD_POINTS = 2
_BANDWIDTH_MS, _LEAST_BANDWIDTH_MS, _MOST_BANDWIDTH_MS = 3.0, 1.6, 6.0
# The change in a bandwidth's logarithm from a day of samples, for each unit of gain in squared error.
_TUNING_RATE = 150.0
# In days of data that fall on one fitting point: how much is remembered, and how much a prior counts.
_MEMORY_DAYS = 60.0
_GENERIC_PRIOR_DAYS = 0.5
_SPEED_ONLY_PRIOR_DAYS = 1.5


class AdaptivePowerCurve(Adaptive):
    """Follows the farm's power curve as measurements come.

    >>> from models.scores.example import rmse
    >>> rmse("wppt_curve"), rmse("climatology")
    (0.05, 0.23)
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self._samples_a_day = config.leads * DAY / config.cadence_s
        # The last sector of the first lead point holds the curve over speed alone.
        points = (_SPEEDS, _SECTORS + 1, _LEAD_POINTS)
        self.information = np.zeros((*points, 2, 2))
        self.moment = np.zeros((*points, 2))
        self.bandwidth_ms = np.full(_SPEEDS, _BANDWIDTH_MS)
        self.information_slope, self.moment_slope = np.zeros((_SPEEDS, 2, 2)), np.zeros((_SPEEDS, 2))

    def learn(self, batch: TrainingBatch) -> None:
        speed, direction, generic = batch.cached(_wind)
        kept = 1 - 1 / (_MEMORY_DAYS * self._samples_a_day)
        error, slopes = batch.target - generic, (self.information_slope, self.moment_slope)
        _tune(self.information, self.moment, *slopes, self.bandwidth_ms, self._samples_a_day, speed, error)
        _learn(self.information, self.moment, *slopes, self.bandwidth_ms, kept, speed, direction, error)

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(self._share(*view.cached(_wind))) if self.config.has_meter else view.forecast("prior")

    def share_at(self, speed_ms: Floats) -> Floats:
        """The curve over speed alone."""
        speed = speed_ms[None, :]
        return np.asarray(self._share(speed, np.full(speed.shape, np.nan), _first_share(self.config, speed))[0])

    def _share(self, speed: Floats, direction: Floats, generic: Floats) -> Floats:
        return _evaluate(self.information, self.moment, self._samples_a_day, speed, direction, generic)


def _wind(view: AsOfView) -> tuple[Floats, Floats, Floats]:
    speed = site_speed_ms(view).astype(float)
    return speed, site_direction_deg(view).astype(float), _first_share(view.config, speed)


def _first_share(config: AssetConfig, speed_ms: Floats) -> Floats:
    return np.interp(speed_ms, SPEEDS_MS, farm_shares(config))


@inlined
def _corner(direction: float, lead: int, leads: int, corner: int) -> tuple[int, int, float]:
    """One of the four fitting points around a direction and lead, with its weight."""
    turn, far = direction / 360 * _SECTORS, lead / max(leads - 1, 1)
    side, lead_point = corner % 2, corner // 2
    weight = (turn % 1 if side else 1 - turn % 1) * (far if lead_point else 1 - far)
    return (int(turn) + side) % _SECTORS, lead_point, weight


@compiled
def _learn(
    information: Floats,
    moment: Floats,
    information_slope: Floats,
    moment_slope: Floats,
    bandwidth: Floats,
    kept: float,
    speed: Floats,
    direction: Floats,
    error: Floats,
) -> None:
    inputs = np.ones(2)
    for row, lead in np.ndindex(error.shape):
        if np.isnan(error[row, lead]):
            continue
        for point in range(_SPEEDS):
            offset = speed[row, lead] - point * _SPACING_MS
            if abs(offset) >= bandwidth[point]:
                continue
            inputs[1] = offset / _SPACING_MS
            cube = abs(offset / bandwidth[point]) ** 3
            near, near_slope = (1 - cube) ** 3, 9 * cube * (1 - cube) ** 2
            fade = 1 - (1 - kept) * near
            for i in range(2):
                moment_slope[point, i] = fade * moment_slope[point, i] + near_slope * inputs[i] * error[row, lead]
                for j in range(2):
                    information_slope[point, i, j] = (
                        fade * information_slope[point, i, j] + near_slope * inputs[i] * inputs[j]
                    )
            observe(information[point, _SECTORS, 0], moment[point, _SECTORS, 0], inputs, error[row, lead], near, kept)
            for corner in range(4 if np.isfinite(direction[row, lead]) else 0):
                sector, far, weight = _corner(direction[row, lead], lead, error.shape[1], corner)
                at = (point, sector, far)
                observe(information[at], moment[at], inputs, error[row, lead], near * weight, kept)


@inlined
def _line(information: Floats, moment: Floats, pull: float, level: float, slope: float) -> tuple[float, float]:
    """`recursive.estimate` for two coefficients, without its allocations."""
    a, b, c = information[0, 0] + pull, information[0, 1], information[1, 1] + pull
    first, second = moment[0] + pull * level, moment[1] + pull * slope
    return (c * first - b * second) / (a * c - b * b), (a * second - b * first) / (a * c - b * b)


@compiled
def _tune(
    information: Floats,
    moment: Floats,
    information_slope: Floats,
    moment_slope: Floats,
    bandwidth: Floats,
    samples_a_day: float,
    speed: Floats,
    error: Floats,
) -> None:
    """Steepest descent on each fitting point's bandwidth, by how the curve over speed foretold the new samples."""
    pull = _GENERIC_PRIOR_DAYS * samples_a_day
    pushed, descent = np.empty(2), np.zeros(_SPEEDS)
    for row, lead in np.ndindex(error.shape):
        if np.isnan(error[row, lead]):
            continue
        place = min(float(speed[row, lead]) / _SPACING_MS, _SPEEDS - 1.001)
        for point in (int(place), int(place) + 1):
            offset, at = place - point, (point, _SECTORS, 0)
            level, slope = _line(information[at], moment[at], pull, 0.0, 0.0)
            for i in range(2):
                pushed[i] = moment_slope[point, i] - information_slope[point, i, 0] * level
                pushed[i] -= information_slope[point, i, 1] * slope
            by_level, by_slope = _line(information[at], pushed, pull, 0.0, 0.0)
            left = error[row, lead] - level - slope * offset
            descent[point] += (1 - abs(offset)) * left * (by_level + by_slope * offset)
    for point in range(_SPEEDS):
        step = min(max(_TUNING_RATE * descent[point] / samples_a_day, -0.1), 0.1)
        bandwidth[point] = min(max(bandwidth[point] * np.exp(step), _LEAST_BANDWIDTH_MS), _MOST_BANDWIDTH_MS)


@compiled
def _evaluate(
    information: Floats, moment: Floats, samples_a_day: float, speed: Floats, direction: Floats, generic: Floats
) -> Floats:
    share = generic.copy()
    for row, lead in np.ndindex(speed.shape):
        if np.isnan(speed[row, lead]):
            continue
        place = min(float(speed[row, lead]) / _SPACING_MS, _SPEEDS - 1.001)
        for point in (int(place), int(place) + 1):
            offset, at = place - point, (point, _SECTORS, 0)
            level, slope = _line(information[at], moment[at], _GENERIC_PRIOR_DAYS * samples_a_day, 0.0, 0.0)
            value = level + slope * offset
            if np.isfinite(direction[row, lead]):
                value = 0.0
                for corner in range(4):
                    sector, far, weight = _corner(direction[row, lead], lead, speed.shape[1], corner)
                    at = (point, sector, far)
                    local = _line(information[at], moment[at], _SPEED_ONLY_PRIOR_DAYS * samples_a_day, level, slope)
                    value += weight * (local[0] + local[1] * offset)
            share[row, lead] += (1 - abs(offset)) * value
        share[row, lead] = min(max(float(share[row, lead]), 0.0), 1.0)
    return share
