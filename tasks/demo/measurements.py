"""The island's farms and its demand, as ten-minute exports with the faults that real ones have."""

import zlib
from dataclasses import dataclass, replace
from datetime import datetime

import holidays
import numpy as np
import pandas as pd

from data_contracts.arrays import Floats
from data_contracts.flags import Flag
from tasks.demo.weather import SHEAR, Atmosphere

CUT_IN_MS, RATED_MS, CUT_OUT_MS = 3.0, 13.0, 26.0
_PER_HOUR = 6
TIMEZONE, COUNTRY = "Europe/Athens", "GR"
MEAN_MW = 62.0
# The whole island trips this many days after the start, and is back within these hours.
BLACKOUT_DAY, BLACKOUT_HOURS = 109.45, 4.0
# Shares of the day's mean, by the local clock.
_HOURS = (0, 2, 4.5, 6.5, 9, 12.5, 15.5, 18, 20.5, 22)
_WORKDAY = (0.86, 0.73, 0.68, 0.78, 1.06, 1.15, 1.02, 1.10, 1.27, 1.13)
_DAY_OFF = (0.89, 0.76, 0.68, 0.69, 0.87, 1.02, 0.90, 1.00, 1.20, 1.10)
_STREAM = 3


@dataclass(frozen=True)
class IslandFarm:
    name: str
    capacity_mw: float
    latitude: float
    longitude: float
    hub_height_m: int
    # The terrain speeds up wind from this direction and the opposite one, by this share, and slows it across.
    exposed_deg: float
    speed_up: float
    has_anemometer: bool = True

    @property
    def stream(self) -> int:
        """Return what seeds this farm's own noise."""
        return zlib.crc32(self.name.encode()) + 2**32

    def wind_speed_ms(self, atmosphere: Atmosphere, hours: Floats) -> Floats:
        """Return the speed at the hub: the open-sea wind over the terrain, an afternoon breeze and gusts."""
        wind = atmosphere.wind_100m(hours, self.latitude, self.longitude)
        direction = np.arctan2(-wind.real, -wind.imag)
        terrain = 1 + self.speed_up * np.cos(2 * (direction - np.radians(self.exposed_deg)))
        breeze = 0.6 * np.cos(2 * np.pi * (hours - 13) / 24)
        gusts = 1 + 0.08 * atmosphere.waves(hours, 0.4, 10, self.stream).real
        return np.asarray(np.abs(np.abs(wind) * terrain * (self.hub_height_m / 100) ** SHEAR + breeze) * gusts)

    def power_mw(self, speed_ms: Floats) -> Floats:
        share = np.clip((speed_ms - CUT_IN_MS) / (RATED_MS + 1 - CUT_IN_MS), 0, 1) ** 1.3
        running = np.clip((CUT_OUT_MS - speed_ms) / 2, 0, 1)
        return np.asarray(0.97 * self.capacity_mw * share**2 * (3 - 2 * share) * running)


_FARMS = (
    IslandFarm("ridge", 21.6, 35.94, 24.33, 80, exposed_deg=350, speed_up=0.22),
    IslandFarm("cape", 12.0, 36.03, 24.61, 90, exposed_deg=300, speed_up=0.10),
    IslandFarm("saddle", 9.2, 35.79, 24.16, 65, exposed_deg=20, speed_up=0.28, has_anemometer=False),
)


def island_farms(count: int) -> list[IslandFarm]:
    """Return the three named farms, then as many variations on them as are asked for."""
    farms = list(_FARMS[:count])
    for number in range(len(_FARMS), count):
        random = np.random.default_rng(number)
        farms.append(
            replace(
                _FARMS[number % len(_FARMS)],
                name=f"farm{number + 1:04d}",
                latitude=round(random.uniform(35.55, 36.2), 3),
                longitude=round(random.uniform(24.05, 24.7), 3),
                exposed_deg=random.uniform(0, 180),
            )
        )
    return farms


@dataclass(frozen=True)
class PlantedFault:
    farm: str
    flag: Flag
    # It starts at the first good wind from this day on, because a stop in a calm cannot be seen.
    day: int
    hours: float


FAULTS = (
    PlantedFault("ridge", Flag.DUPLICATE, day=2, hours=1),
    PlantedFault("ridge", Flag.OUT_OF_RANGE, day=4, hours=0.5),
    PlantedFault("cape", Flag.UNREADABLE, day=5, hours=2),
    PlantedFault("ridge", Flag.STUCK, day=24, hours=14),
    PlantedFault("saddle", Flag.GAP, day=47, hours=50),
    PlantedFault("cape", Flag.OUTAGE, day=66, hours=20),
    PlantedFault("ridge", Flag.CURTAILED, day=88, hours=12),
    PlantedFault("cape", Flag.GAP, day=103, hours=9),
)


def scada_table(
    atmosphere: Atmosphere, farm: IslandFarm, start: datetime, end: datetime, faults: bool, part: int = 0
) -> pd.DataFrame:
    """Return the rows of the CSV file, stamped at the end of each interval. Each `part` has its own noise."""
    ends = pd.date_range(start, end, freq="10min", inclusive="right")
    middles_h = start.timestamp() / 3600 + (np.arange(len(ends)) + 0.5) / _PER_HOUR
    speed_ms = farm.wind_speed_ms(atmosphere, middles_h)
    noise = np.random.default_rng([atmosphere.seed + part, farm.stream]).normal(0, 1, (len(ends), 2))
    power_kw = 1000 * farm.power_mw(speed_ms + 0.25 * noise[:, 0]) * (1 + 0.006 * noise[:, 1])
    table = pd.DataFrame(
        {
            "time": np.datetime_as_string(ends.tz_localize(None).to_numpy(), unit="m", timezone="UTC"),
            "power_kw": power_kw.round(1).astype(object),
            "wind_ms": speed_ms.round(2),
        }
    )
    copies = np.ones(len(table), dtype=int)
    for fault in FAULTS if faults else ():
        length = round(fault.hours * _PER_HOUR)
        weakest_ms = pd.Series(speed_ms).rolling(length).min().shift(1 - length)
        windy = np.flatnonzero((weakest_ms > 8) & (table.index >= fault.day * 24 * _PER_HOUR))
        if fault.farm != farm.name or not len(windy):
            continue
        first = fault.day * 24 * _PER_HOUR if fault.flag is Flag.GAP else windy[0]
        rows = table.index[first : first + length]
        copies[rows] = {Flag.GAP: 0, Flag.DUPLICATE: 2}.get(fault.flag, 1)
        table.loc[rows, "power_kw"] = {
            Flag.OUT_OF_RANGE: 99999.0,
            Flag.UNREADABLE: "Bad Input",
            Flag.STUCK: table.at[first, "power_kw"],
            Flag.OUTAGE: 0.0,
            Flag.CURTAILED: np.minimum(power_kw[rows], 250 * farm.capacity_mw + 8 * noise[rows, 1]).round(1),
        }.get(fault.flag, table.loc[rows, "power_kw"])
    return table.loc[table.index.repeat(copies), table.columns if farm.has_anemometer else ["time", "power_kw"]]


def load_table(atmosphere: Atmosphere, start: datetime, end: datetime, faults: bool, part: int = 0) -> pd.DataFrame:
    """Return the rows of a ten-minute CSV file, stamped at the end of each interval. Each `part` has its own noise."""
    ends = pd.date_range(start, end, freq="10min", inclusive="right")
    elapsed_h = (np.arange(len(ends)) + 0.5) / 6
    local = (ends - pd.Timedelta("5min")).tz_convert(TIMEZONE)
    clock_h = local.hour + local.minute / 60
    feasts = holidays.country_holidays(COUNTRY, years=set(local.year))
    rest = np.where(
        pd.Index(local.date).isin(list(feasts)) | (local.day_of_week == 6), 1, 0.5 * (local.day_of_week == 5)
    )
    workday, day_off = (np.interp(clock_h, _HOURS, shape, period=24) for shape in (_WORKDAY, _DAY_OFF))
    season = 1 + 0.12 * np.cos(2 * np.pi * (local.day_of_year.to_numpy() + clock_h / 24 - 215) / 365.25)
    whims = 1 + 0.02 * atmosphere.waves(start.timestamp() / 3600 + elapsed_h, 1, 200, _STREAM).real
    noise = np.random.default_rng([atmosphere.seed + part, _STREAM, 1]).normal(1, 0.004, len(ends))
    demand_mw = np.asarray(MEAN_MW * (workday + rest * (day_off - workday)) * season * whims * noise)
    if faults:
        dark_h = elapsed_h - 24 * BLACKOUT_DAY
        # An hour of nothing, then feeders are closed one by one.
        demand_mw = demand_mw * np.where(dark_h < 0, 1, np.interp(dark_h, (1, BLACKOUT_HOURS), (0, 1)))
    times = np.datetime_as_string(ends.tz_localize(None).to_numpy(), unit="m", timezone="UTC")
    return pd.DataFrame({"time": times, "demand_mw": demand_mw.round(2)})
