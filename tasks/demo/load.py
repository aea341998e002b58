"""The island's demand: days, weeks, holidays, a summer that fills the hotels, and one blackout."""

from datetime import datetime

import holidays
import numpy as np
import pandas as pd

from tasks.demo.atmosphere import Atmosphere

TIMEZONE, COUNTRY = "Europe/Athens", "GR"
MEAN_MW = 62.0
# The whole island trips this many days after the start, and is back within these hours.
BLACKOUT_DAY, BLACKOUT_HOURS = 109.45, 4.0

# Shares of the day's mean, by the local clock.
_HOURS = (0, 2, 4.5, 6.5, 9, 12.5, 15.5, 18, 20.5, 22)
_WORKDAY = (0.86, 0.73, 0.68, 0.78, 1.06, 1.15, 1.02, 1.10, 1.27, 1.13)
_DAY_OFF = (0.89, 0.76, 0.68, 0.69, 0.87, 1.02, 0.90, 1.00, 1.20, 1.10)
_STREAM = 3


def load_table(atmosphere: Atmosphere, start: datetime, end: datetime, faults: bool) -> pd.DataFrame:
    """The rows of a ten-minute CSV file, stamped at the end of each interval."""
    ends = pd.date_range(start, end, freq="10min", inclusive="right")
    elapsed_h = (np.arange(len(ends)) + 0.5) / 6
    local = (ends - pd.Timedelta("5min")).tz_convert(TIMEZONE)
    clock_h = local.hour + local.minute / 60
    feasts = holidays.country_holidays(COUNTRY, years=set(local.year))
    rest = np.where(pd.Index(local.date).isin(list(feasts)) | (local.weekday == 6), 1, 0.5 * (local.weekday == 5))
    workday, day_off = (np.interp(clock_h, _HOURS, shape, period=24) for shape in (_WORKDAY, _DAY_OFF))
    season = 1 + 0.12 * np.cos(2 * np.pi * (local.dayofyear.to_numpy() + clock_h / 24 - 215) / 365.25)
    whims = 1 + 0.02 * atmosphere.waves(start.timestamp() / 3600 + elapsed_h, 1, 200, _STREAM).real
    noise = np.random.default_rng([atmosphere.seed, _STREAM, 1]).normal(1, 0.004, len(ends))
    demand_mw = np.asarray(MEAN_MW * (workday + rest * (day_off - workday)) * season * whims * noise)
    if faults:
        dark_h = elapsed_h - 24 * BLACKOUT_DAY
        # An hour of nothing, then feeders are closed one by one.
        demand_mw = demand_mw * np.where(dark_h < 0, 1, np.interp(dark_h, (1, BLACKOUT_HOURS), (0, 1)))
    times = np.datetime_as_string(ends.tz_localize(None).to_numpy(), unit="m", timezone="UTC")
    return pd.DataFrame({"time": times, "demand_mw": demand_mw.round(2)})
