"""A farm's ten-minute export, with the faults that real ones have."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from data_contracts.flags import Flag
from tasks.demo.atmosphere import Atmosphere
from tasks.demo.farms import IslandFarm

_PER_HOUR = 6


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


def scada_table(atmosphere: Atmosphere, farm: IslandFarm, start: datetime, end: datetime, faults: bool) -> pd.DataFrame:
    """The rows of the CSV file, stamped at the end of each interval."""
    ends = pd.date_range(start, end, freq="10min", inclusive="right")
    middles_h = start.timestamp() / 3600 + (np.arange(len(ends)) + 0.5) / _PER_HOUR
    speed_ms = farm.wind_speed_ms(atmosphere, middles_h)
    noise = np.random.default_rng([atmosphere.seed, farm.stream]).normal(0, 1, (len(ends), 2))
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
