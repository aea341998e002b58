"""A tiny synthetic project in memory, on which any model can be tried in a line. It is no evidence of accuracy.

It has a 10 MW `farm`, a `region` of twice that farm, a `load` of about 1 MW, and their `system`. `mast` is the same
farm with an anemometer, and `solar` a 10 MW solar plant. The source `nwp` is 2 m/s too fast, and noisy. Models learn
for 32 days, and then forecast six hours ahead, four times a day for a week.

>>> view().forecast("wppt").mean.shape
(28, 6)
>>> rmse("wppt") < rmse("climatology") / 2
True
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from data_contracts.arrays import Floats, Mask, Times
from data_contracts.project import FILE_NAME, Project
from data_contracts.tables import VENDOR_SOURCE
from models import registry
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, HOUR, NEVER, grid, month_start
from models.replay.engine import Replay
from models.replay.measurements import Measurements
from models.replay.possible import possible_power
from models.replay.results import LEVELS
from models.replay.view import AsOfView
from models.replay.weather import Weather
from models.weather.generic_curve import generic_share

_START = month_start(612)  # January 2021
_ISSUES = grid(_START + 32 * DAY, _START + 39 * DAY, 6 * HOUR)
_ENDS = grid(_START, _START + 41 * DAY, HOUR)
_CAPACITY_MW = {"farm": 10.0, "mast": 10.0, "solar": 10.0, "region": 20.0}
_METER = {"scada": {"path": "none.csv", "time": "time", "power": "power", "unit": "MW", "stamp": "end"}}
_PROJECT = {
    "forecast": {"horizon": "6h"},
    "nwp": {"nwp": {"path": "none.csv"}},
    "farms": {
        "farm": {"capacity_mw": 10, **_METER},
        "mast": {"capacity_mw": 10, "scada": _METER["scada"] | {"wind_speed": "speed"}},
    },
    "solar": {"solar": {"capacity_mw": 10, **_METER}},
    "regions": {"region": {"farms": ["farm"], "capacity_mw": 20, **_METER}},
    "loads": {"load": _METER},
    "systems": {"system": {"load": "load", "wind": "farm"}},
}


class SyntheticInputs:
    """The replay's `Inputs`, made from a seed."""

    def __init__(self) -> None:
        self._project, random = Project.parse(_PROJECT, Path(FILE_NAME)), np.random.default_rng(0)
        gusts, swings = lfilter([0.3], [1, -0.95], random.normal(size=(2, len(_ENDS))))
        speed = np.abs(8 + 3 * gusts)
        wind_mw, load_mw = 10 * generic_share(speed), 1 + 0.3 * np.sin(2 * np.pi * _ENDS / DAY) + 0.05 * swings
        self._power_mw = {"farm": wind_mw, "region": 2 * wind_mw, "load": load_mw, "system": load_mw - wind_mw}
        self._power_mw["mast"], self._speed_ms = wind_mw, speed
        runs = np.arange(5, len(_ENDS) - 30, 6)
        at, run_time = (runs[:, None] + np.arange(30)).ravel(), _ENDS[runs].repeat(30)
        forecast = speed[at] + 2 + 0.7 * random.normal(size=len(at))
        clocks = {"run_time": run_time, "known_at": run_time, "valid_time": _ENDS[at] - HOUR // 2}
        light = np.maximum(np.sin(2 * np.pi * (_ENDS - HOUR / 2) / DAY - np.pi / 2), 0) ** 1.3 * ndtr(0.7 - swings)
        self._power_mw["solar"], ghi = 8 * light, 1000 * light[at] * (1 + 0.1 * random.normal(size=len(at)))
        self._solar_runs = Weather([{**clocks, "valid_time": _ENDS[at], "ghi_w_m2": ghi}])
        self._runs = {
            "nwp": Weather([{**clocks, "speed_100m": forecast, "u_100m": forecast, "v_100m": 0 * forecast}]),
            VENDOR_SOURCE: Weather([{**clocks, "power_mw": 10 * generic_share(forecast - 2)}]),
        }

    def config(self, asset: str) -> AssetConfig:
        return AssetConfig(self._project, asset)

    def first_measurement(self, asset: str) -> int:
        return int(_ENDS[0])

    def first_run(self, asset: str) -> int:
        return int(self._runs["nwp"].run_time[0])

    def measurements(self, asset: str, first_end: int, last_end: int) -> Measurements:
        ends = grid(first_end - 1, last_end, HOUR)
        power_mw, never = np.interp(ends, _ENDS, self._power_mw[asset], np.nan, np.nan), np.full(len(ends), NEVER)
        values = {"power": power_mw, "power_mw": power_mw}
        if asset == "mast":
            values["wind_speed_ms"] = np.interp(ends, _ENDS, self._speed_ms, np.nan, np.nan)
        read = Measurements(int(ends[0]), HOUR, values, ends, never, never)
        if asset not in _CAPACITY_MW:
            return read
        return possible_power(read, np.zeros(len(ends), bool), *self.planned_mw(asset, ends), ())

    def weather(self, source: str, site: str, first_run: int, last_run: int) -> Weather:
        return self._solar_runs if site == "solar" else self._runs[source]

    def capacity_mw(self, asset: str, ends: Times) -> Floats:
        return np.full(len(ends), _CAPACITY_MW.get(asset, 1.0))

    def planned_mw(self, asset: str, ends: Times) -> tuple[Floats, Floats]:
        return self.capacity_mw(asset, ends), self.capacity_mw(asset, ends)

    def turbines_off(self, asset: str, ends: Times) -> dict[str, Mask]:
        return {}


def view(asset: str = "farm") -> AsOfView:
    """Return the last week's issues of an asset. Its `forecast` works out any stage."""
    return _replay().view(asset, _ISSUES)


def rmse(stage: str, asset: str = "farm") -> float:
    """Return a stage's error in that week: a share of capacity, but MW for the load and the system."""
    return round(float(np.sqrt(np.mean((view(asset).forecast(stage).mean - _measured(asset)) ** 2))), 2)


def wind_rmse_ms(stage: str, farm: str = "mast") -> float:
    """Return the error in that week of a stage that forecasts the speed, against the anemometer of `mast`."""
    errors = view(farm).forecast(stage).mean - _measured("mast", "wind_speed_ms")
    return round(float(np.sqrt(np.mean(errors**2))), 1)


def coverage(stage: str, asset: str = "farm") -> float:
    """Return the share of that week's measurements that a stage's 80% band held."""
    quantiles, measured = view(asset).forecast(stage).quantiles, _measured(asset)
    assert quantiles is not None
    low, high = (quantiles[..., np.abs(LEVELS - level).argmin()] for level in (0.1, 0.9))
    return round(float(np.mean((low <= measured) & (measured <= high))), 1)


@cache
def _replay() -> Replay:
    return Replay(SyntheticInputs(), registry.make)


def _measured(asset: str, column: str = "power") -> Floats:
    ends = view(asset).ends
    known = _replay().inputs.measurements(asset, int(ends.min()), int(ends.max()))
    return known.column(column)[known.positions(ends)]
