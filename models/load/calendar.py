"""Local clock time and holidays, which are what people's demand follows."""

from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_contracts.arrays import Floats, Mask, Times
from models.replay.asset_config import AssetConfig
from models.replay.clock import DAY, HOUR

_EPOCH = date(1970, 1, 1)
# Clocks change on a quarter of an hour everywhere, so a table at that spacing is exact.
_TABLE_STEP_S, _TABLE_SPAN_S = 900, 512 * DAY


class LocalTime(NamedTuple):
    """Of the middle of each interval. `day` counts from 1970."""

    day: Times
    hour: Floats

    @property
    def weekday(self) -> Times:
        """Monday is 0."""
        return (self.day + 3) % 7


def local_time(config: AssetConfig, ends: Times) -> LocalTime:
    middles = ends - config.step_s // 2
    day, seconds = np.divmod(middles + _offsets_s(config, middles), DAY)
    return LocalTime(day, seconds / HOUR)


def days_earlier(config: AssetConfig, ends: Times, days: Times | int) -> Times:
    """The intervals at the same clock time so many days before: across a clock change that is 23 or 25 hours a day."""
    earlier = ends - days * DAY
    shift = _offsets_s(config, ends - 1) - _offsets_s(config, earlier - 1)
    # In the hour of the change itself there is no such time, and the nearest does.
    shift *= _offsets_s(config, earlier + shift - 1) == _offsets_s(config, earlier - 1)
    return np.asarray(earlier + shift // config.step_s * config.step_s)


def is_holiday(config: AssetConfig, days: Times) -> Mask:
    load = config.project.loads[config.asset]
    years = range(1969 + int(days.min()) // 366, 1972 + int(days.max()) // 365)
    known = [day for year in years for day in _public_holidays(load.holidays, year)]
    return np.isin(days, [*known, *((day - _EPOCH).days for day in load.extra_holidays)])


@lru_cache(1024)
def _public_holidays(code: str | None, year: int) -> list[int]:
    if code is None:
        return []
    from holidays import country_holidays

    country, _, subdivision = code.partition("-")
    return [(day - _EPOCH).days for day in country_holidays(country, subdiv=subdivision or None, years=year)]


def _offsets_s(config: AssetConfig, times: Times) -> Times:
    first, last = int(times.min()) // _TABLE_SPAN_S, int(times.max()) // _TABLE_SPAN_S
    zone = config.project.loads[config.asset].timezone
    table = np.concatenate([_offset_table(zone, span) for span in range(first, last + 1)])
    return np.asarray(table[(times - first * _TABLE_SPAN_S) // _TABLE_STEP_S])


@lru_cache(64)
def _offset_table(zone: str, span: int) -> Times:
    seconds = span * _TABLE_SPAN_S + np.arange(0, _TABLE_SPAN_S, _TABLE_STEP_S)
    local = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(local.as_unit("s").asi8 - seconds)
