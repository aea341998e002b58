"""`prior`: a farm's power from the weather alone, before it has measurements of its own.

A weather model's wind at a site is often off by a steady factor, while farms are built, and turbines chosen, for much
the same yield. So speed is scaled by the site's own climate in that model, and put through the farm's power curve.
Trees that are pooled over the older farms nearby then correct that, on the same scaled speeds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats
from models.learning.trees import Trees
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY
from models.replay.model import Pooled
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.generic_curve import density_factor, expected_share
from models.weather.site_wind import mean_of_present, raw_speed_ms
from models.weather.trajectory import Hours, Winds, own_columns, winds
from models.wind.features import clock_columns

_TYPICAL_MEAN_MS = 7.0
# How much of a climate's departure from the typical one is taken for the weather model's error. A grid cell misses
# the ridge that a farm stands on, but a windy cell is mostly right. A named turbine already says much about the yield.
_SCALED_IF_CALM, _SCALED_IF_WINDY, _SCALED_WITH_TURBINE = 0.8, 0.5, 0.5
# So many days count half: of weather by itself, of weather beside an older farm's, and of older farms' measurements.
_CLIMATE_DAYS, _COMPARED_DAYS, _POOLED_DAYS = 10.0, 2.0, 15.0
_MOST_ROWS, _ROUNDS, _LEAST_IN_LEAF = 24_000, 120, 40
_SETTINGS = {
    "objective": "huber",
    "alpha": 0.3,
    "learning_rate": 0.05,
    "num_leaves": 31,
    "feature_fraction": 0.3,
    "min_data_in_leaf": _LEAST_IN_LEAF,
}
# A farm counts half if its wind's correlation with this one's is so far below the best.
_HALF_WEIGHT_BELOW = 0.07


class Climate(NamedTuple):
    mean_ms: float
    # What speeds are multiplied by before they go through the power curve.
    scale: float


class Prior(Pooled):
    """Forecasts from the power curve, the site's climate and the older farms nearby. It needs no own measurement.

    >>> from models.scores.example import rmse
    >>> rmse("prior"), rmse("climatology")
    (0.14, 0.23)
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.mean_ms, self.scale, self.trust = _TYPICAL_MEAN_MS, 1.0, 0.0
        self.trees: Trees | None = None

    def pool(self, past: AsOfView, lenders: Sequence[TrainingBatch]) -> None:
        own, theirs = raw_speed_ms(past), [raw_speed_ms(past.of(lender.config.asset)) for lender in lenders]
        self.mean_ms, self.scale = _climate(past.config, own, theirs)
        if not lenders:
            return
        random, parts = np.random.default_rng(lenders[0].now // DAY), []
        likeness = np.array([_correlation(own, speed) for speed in theirs])
        weights = 0.5 ** ((likeness.max() - likeness) / _HALF_WEIGHT_BELOW)
        for lender, speed, weight in zip(lenders, theirs, weights / weights.sum(), strict=True):
            inputs, guess = self._inputs(lender, _climate(lender.config, speed, []))
            error = lender.target.ravel() - guess.ravel()
            usable = np.flatnonzero(np.isfinite(error))
            rows = np.sort(random.permutation(usable)[: round(weight * _MOST_ROWS)])
            parts.append((inputs[rows], error[rows], np.full(len(rows), weight / max(len(rows), 1))))
        inputs, error, weight = map(np.concatenate, zip(*parts, strict=True))
        if len(error) >= 2 * _LEAST_IN_LEAF:
            days = max(lender.days for lender in lenders)
            self.trees, self.trust = (
                Trees(inputs, error, _ROUNDS, _SETTINGS, weight / weight.mean()),
                days / (days + _POOLED_DAYS),
            )

    def predict(self, view: AsOfView) -> Forecast:
        if self.trees is None:
            return Forecast(_through_curve(view, view.cached(winds, view.config.sources, view.config.site), self.scale))
        inputs, guess = self._inputs(view, Climate(self.mean_ms, self.scale))
        return Forecast(np.clip(guess + self.trust * self.trees(inputs).reshape(view.shape), 0, 1))

    def _inputs(self, view: AsOfView, climate: Climate) -> tuple[Floats, Floats]:
        """Return a row of inputs for each issue and lead, and the power curve's own answer."""
        config = view.config
        wind = winds(view, config.sources, config.site)
        guess = _through_curve(view, wind, climate.scale)
        scaled = Winds(*(each * (_TYPICAL_MEAN_MS / climate.mean_ms) for each in wind))
        columns = [guess, *own_columns(config, scaled).values(), *clock_columns(view, seasons=False).values()]
        columns.append(config.leads_h)
        return np.stack([np.broadcast_to(each, view.shape).ravel() for each in columns], 1, dtype=np.float32), guess


def _through_curve(view: AsOfView, wind: Winds, scale: float) -> Floats:
    hours, sources = Hours(view.config), view.config.sources
    air = [
        mean_of_present([view.weather(name, source) for source in sources], view.shape)
        for name in ("temperature_k", "pressure_pa")
    ]
    speed = hours.at(hours.smoothed(wind.lagged_speed, 2)) * scale * density_factor(*air)
    return expected_share(view.config, speed) + 0 * raw_speed_ms(view)


def _climate(config: AssetConfig, speed: Floats, others: Sequence[Floats]) -> Climate:
    """Return a site's climate. Where others have longer records, the days in common say how it compares to theirs."""
    days_a_value = config.cadence_s / DAY / config.leads
    known = np.isfinite(speed)
    days = known.sum() * days_a_value
    mean_ms = (np.nansum(speed) * days_a_value + _CLIMATE_DAYS * _TYPICAL_MEAN_MS) / (days + _CLIMATE_DAYS)
    compared = []
    for other in (other for other in others if np.isfinite(other).sum() > 1.1 * known.sum()):
        shared, usual_ms = known & np.isfinite(other), np.nanmean(other)
        own_ms, other_ms = (each[shared].sum() * days_a_value + _COMPARED_DAYS * usual_ms for each in (speed, other))
        compared.append(usual_ms * own_ms / max(other_ms, 1e-6))
    mean_ms = max(float(np.mean(compared) if compared else mean_ms), 1.0)
    scaled = _SCALED_IF_CALM if mean_ms < _TYPICAL_MEAN_MS else _SCALED_IF_WINDY
    return Climate(mean_ms, (_TYPICAL_MEAN_MS / mean_ms) ** (scaled * (_SCALED_WITH_TURBINE if config.curve else 1)))


def _correlation(one: Floats, other: Floats) -> float:
    shared = np.isfinite(one + other)
    if not shared.any():
        return 0.0
    one, other = (each[shared] - each[shared].mean() for each in (one, other))
    return float(one @ other / np.sqrt((one @ one) * (other @ other) + 1e-12))
