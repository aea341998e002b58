"""The chance that a storm shuts a farm down.

Turbines stop above the cut-out speed and restart only some way below it, so whether they stand still in between
depends on what came before. The forecast's error is taken to last through a storm. The farm is then stopped if that
error passes a threshold, and the threshold follows from the forecast speeds alone.
"""

import numpy as np
from scipy.special import expit

from data_contracts.arrays import Floats
from models.replay.asset_config import AssetConfig
from models.replay.clock import HOUR
from models.replay.model import Adaptive
from models.replay.results import Forecast
from models.replay.view import AsOfView, TrainingBatch
from models.weather.site_wind import over_sources, site_speed_ms, storm_from_ms

# The speed forecast's error in a storm, and the most of a farm that is taken to stop at once.
_STORM_DOUBT_MS, _MOST_STOPPED = 1.5, 0.85
_NEGLIGIBLE = 0.005
_RESTART_BELOW_CUT_OUT_MS = 3.0
_STOPPED_SHARE, _RUNNING_SHARE = 0.05, 0.5
# How far before the issue the storm is followed, and how long the error that a shut-down reveals lasts.
_LOOK_BACK_H, _ERROR_MEMORY_H = 4, 4.0

_GAINS = np.linspace(0.4, 1, 13)
# Before any storm, the gain is taken from how far the corrected wind lies below the raw one. A turbine that is built
# for strong wind explains a ratio down to the second figure. The first is how firmly that gain is believed.
_FIRMNESS, _LEAST_USUAL_RATIO = 12.0, 0.85
# A storm's hours err alike, so only every few count as evidence.
_ALIKE_FOR_H = 4.0
# Even a right gain is this often contradicted.
_SURPRISE = 0.1


class StormGain(Adaptive):
    """The factor, at most 1, by which the forecast speed best tells when a farm has run and when it has shut down.

    A speed that is extrapolated to the hub of a farm on a ridge can pass the cut-out every week while the farm runs on.

    >>> from models.scores.example import view
    >>> round(float(view().forecast("storm_gain").mean.min()), 2)
    0.95
    """

    def __init__(self, config: AssetConfig, argument: str = "") -> None:
        super().__init__(config, argument)
        self.evidence, self.corrected_ms, self.raw_ms = np.zeros(len(_GAINS)), 0.0, 0.0

    def learn(self, batch: TrainingBatch) -> None:
        config, power, corrected_ms = self.config, batch.target, site_speed_ms(batch)
        known = np.isfinite(power + corrected_ms)
        self.corrected_ms += float(corrected_ms[known].sum())
        self.raw_ms += float(np.nansum(batch.cached(_raw_speed_ms, 0)[known]))
        excess_ms = batch.cached(_raw_speed_ms, 0) - config.project.farms[config.asset].cut_out_ms
        telling = (excess_ms > -_RESTART_BELOW_CUT_OUT_MS) & ((power <= _STOPPED_SHARE) | (power >= _RUNNING_SHARE))
        if telling.any():
            speed_ms = batch.cached(_raw_speed_ms, 0)[telling]
            stops = expit((excess_ms[telling] + (_GAINS[:, None] - 1) * speed_ms) / _STORM_DOUBT_MS)
            right = np.where(power[telling] <= _STOPPED_SHARE, stops, 1 - stops)
            hours_a_value = config.cadence_s / HOUR / config.leads
            self.evidence += np.log(_SURPRISE + (1 - 2 * _SURPRISE) * right).sum(axis=1) * hours_a_value / _ALIKE_FOR_H

    def predict(self, view: AsOfView) -> Forecast:
        usual = min((self.corrected_ms + 1) / (self.raw_ms + 1) / _LEAST_USUAL_RATIO, 1)
        return Forecast(np.full(view.shape, _GAINS[(self.evidence - _FIRMNESS * np.abs(_GAINS - usual)).argmax()]))


def shutdown_chance(view: AsOfView) -> Floats:
    """Return, as [issue, lead], the chance that the turbines stand still for too much wind."""
    config, chance = view.config, _chance(view, 1.0)
    # The gain only lowers a chance, and storms are rare, so most issues need not work it out.
    if chance.any() and config.has_meter and not config.has_anemometer:
        return np.minimum(chance, _chance(view, view.forecast("storm_gain").mean[:, :1]))
    return chance


def _chance(view: AsOfView, gain: Floats | float) -> Floats:
    config = view.config
    cut_out_ms, back = config.project.farms[config.asset].cut_out_ms, config.steps(_LOOK_BACK_H)
    restart_ms, speed = cut_out_ms - _RESTART_BELOW_CUT_OUT_MS, gain * _speed_ms(view, back)
    # [issue, interval]: steps since the last measured interval.
    since = np.arange(-back, config.leads) + 1 + view.age_steps()[:, None]
    forecast_then_ms = np.where(since == 0, speed, 0).sum(axis=1, keepdims=True)
    measured_ms = view.latest(column="wind_speed_ms") if config.has_anemometer else np.full((len(speed), 1), np.nan)
    stormy = np.where(
        np.isnan(measured_ms), forecast_then_ms >= storm_from_ms(view), measured_ms >= restart_ms - _STORM_DOUBT_MS
    )
    stopped = (since[:, :1] <= 0) & stormy & (view.latest() <= _STOPPED_SHARE)
    # A shut-down shows that the wind is above the restart speed, whatever was forecast.
    missed_ms = np.where(stopped, np.fmax(np.fmax(measured_ms, restart_ms + _STORM_DOUBT_MS) - forecast_then_ms, 0), 0)
    speed = speed + missed_ms * np.exp(-np.abs(since) / config.steps(_ERROR_MEMORY_H))
    seen = np.select([stopped, view.latest() >= _RUNNING_SHARE], [np.inf, -np.inf], np.nan)
    excess_ms = stopping_excess_ms(speed, cut_out_ms, restart_ms, np.where(since == 0, seen, np.nan))[:, back:]
    chance = _MOST_STOPPED * expit(excess_ms / _STORM_DOUBT_MS)
    return np.where(chance > _NEGLIGIBLE, chance, 0)


def stopping_excess_ms(speed_ms: Floats, cut_out_ms: float, restart_ms: float, seen: Floats) -> Floats:
    """Return, as [issue, interval], by how much all speeds could be lower with the turbines still stopped.

    It is negative where they run. `seen` is infinite where they were measured to stand still, minus infinity where
    they were measured to run, and otherwise NaN.

    >>> stopping_excess_ms(np.array([[23.0, 27, 23, 21, 23]]), 25, 22, np.full((1, 5), np.nan))
    array([[-2.,  2.,  1., -1., -1.]])
    """
    excess, last = np.empty(speed_ms.shape), np.full(len(speed_ms), -np.inf)
    for at, speed in enumerate(speed_ms.T):
        excess[:, at] = np.maximum(speed - cut_out_ms, np.minimum(last, speed - restart_ms))
        last = np.where(np.isnan(seen[:, at]), np.where(np.isnan(speed), last, excess[:, at]), seen[:, at])
    return excess


def _speed_ms(view: AsOfView, back: int) -> Floats:
    """Return the forecast speed as [issue, back + lead], from so many steps before the issue."""
    raw = _raw_speed_ms(view, back)
    # A speed inferred from power is in the generic curve's terms, not the turbines'.
    if not view.config.has_anemometer:
        return raw
    ahead = view.forecast("anemometer_kalman").mean
    return np.hstack([raw[:, :back] + (ahead[:, :1] - raw[:, back : back + 1]), ahead])


def _raw_speed_ms(view: AsOfView, back: int) -> Floats:
    width = back + view.shape[1]
    around = [view.weather("speed", source, margin=back)[:, :width] for source in view.config.sources]
    return over_sources(view, around or [np.full((view.shape[0], width), np.nan)], gained=True)
