"""Readings of energy counters.

They are stored as the counter showed them, in `counter_mwh`, and become power only when measurements are made. So it
does not matter how they were spread over files, or in which order those came.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from data_contracts.arrays import Floats, Integers
from data_contracts.errors import MeltemiError
from data_contracts.project.scada import UNIT_FACTORS, ScadaSource
from models.quality.counters import energy_between, often_falls, only_rises
from models.quality.samples import HOUR, NEVER


def measured(readings: pd.DataFrame) -> Floats:
    """Return what each reading measured: its power, or else its counter. NaN for an empty one."""
    power: Floats = readings["power_mw"].to_numpy(float)
    return np.where(np.isnan(power), readings["counter_mwh"], power) if "counter_mwh" in readings else power


def check_counter_setting(path: Path, turbine: Integers, end: Integers, values: Floats, source: ScadaSource) -> None:
    """Refuse a counter that would be read as power, and the reverse. The readings are by turbine and time."""
    valued = np.flatnonzero(np.isfinite(values))
    each = np.split(valued, np.flatnonzero(np.diff(turbine[valued])) + 1)
    column = f"{path}: column {source.power[0]!r}"
    if source.counter and 2 * sum(often_falls(values[own]) for own in each) > len(each):
        raise MeltemiError(f"{column} often falls, so it is no counter. Take out `counter` (--counter).")
    is_energy = source.unit.endswith("h")
    if not source.counter and 2 * sum(only_rises(end[own], values[own], is_energy) for own in each) >= len(each):
        raise MeltemiError(
            f"{column} only rises, as an energy counter does. Set counter = true (--counter on the command line), "
            "with the unit Wh, kWh or MWh."
        )


def with_power(readings: pd.DataFrame, source: ScadaSource) -> pd.DataFrame:
    """Return the readings with the power that their counters show. An interval that lacks either reading has none."""
    if "counter_mwh" not in readings:
        return readings
    start, end, counts = (readings[name].to_numpy() for name in ("start", "end", "counter_mwh"))
    power = readings["power_mw"].to_numpy(float, copy=True)
    arrived = readings["arrived"].to_numpy(copy=True) if "arrived" in readings else np.full(len(readings), NEVER)
    turbine = pd.factorize(readings["turbine"])[0]
    order = np.lexsort((end, turbine))
    order = order[np.isfinite(counts[order])]
    for rows in np.split(order, np.flatnonzero(np.diff(turbine[order])) + 1) if len(order) else ():
        energy_mwh = energy_between(counts[rows], UNIT_FACTORS[source.unit])[1:]
        joined = start[rows[1:]] == end[rows[:-1]]
        now, before = rows[1:][joined], rows[:-1][joined]
        power[now] = energy_mwh[joined] * HOUR / (end - start)[now]
        # The power is known once both readings are, and the earlier one may have come later.
        late = (arrived[before] != NEVER) & (arrived[before] > np.where(arrived == NEVER, end, arrived)[now])
        arrived[now[late]] = arrived[before[late]]
    return readings.assign(power_mw=power, arrived=arrived)
