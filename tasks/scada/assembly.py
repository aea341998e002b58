"""An asset's readings as one series without holes, with its turbines summed."""

import numpy as np
import pandas as pd

from data_contracts.arrays import Floats, Integers
from data_contracts.flags import Flag
from models.quality.samples import DAY, NEVER, Samples, spans, trailing
from tasks.scada.delivery import WHOLE
from tasks.scada.meter import Meter

# Unless the farm states its `turbines`, one that is silent for this long has been taken down.
_TURBINE_MEMORY_S = 30 * DAY
_MOST_STEPS_IN_A_HOLE = 1_000_000


def assemble(readings: pd.DataFrame, meter: Meter) -> Samples:
    """`readings` must not be empty."""
    start, end = readings["start"].to_numpy(), readings["end"].to_numpy()
    edges = _edges(start, end)
    reading, slot = spans(np.searchsorted(edges, start), np.searchsorted(edges, end))
    count = len(edges) - 1
    codes, names = pd.factorize(readings["turbine"], sort=True)
    turbine = codes[reading]
    whole = turbine == (list(names).index(WHOLE) if WHOLE in names else -1)

    def column(name: str) -> Floats:
        return readings[name].to_numpy(float)[reading] if name in readings else np.full(len(reading), np.nan)

    def mean(values: Floats) -> Floats:
        present = np.isfinite(values)
        reporting = np.bincount(slot[present], minlength=count)
        return np.asarray(np.bincount(slot[present], values[present], count) / np.where(reporting, reporting, np.nan))

    installed = meter.plan.most_installed_mw(edges[:-1], edges[1:]) if meter.plan else np.full(count, np.nan)
    power, turbines_mw, listed = column("power_mw"), {}, np.zeros((len(names), count), dtype=bool)
    listed[turbine[~whole], slot[~whole]] = True
    if not whole.all():
        each = np.full(listed.shape, np.nan)
        each[turbine, slot] = power
        turbines_mw = {str(name): each[at] for at, name in enumerate(names) if name != WHOLE}
    fleet = _fleet(listed, edges[1:], meter, installed)
    enough = np.bincount(slot[np.isfinite(power) & ~whole], minlength=count) >= meter.source.min_coverage * fleet - 1e-9

    def total(values: Floats) -> Floats:
        """The asset's own value; or that of its turbines, with the silent ones taken to do as the others."""
        own = mean(np.where(whole, values, np.nan))
        summed = np.where(enough, fleet * mean(np.where(whole, np.nan, values)), np.nan)
        return np.where(np.isnan(own), summed, own)

    power_mw = total(power)
    flags, arrived = np.zeros(count, dtype=np.int64), np.full(count, -NEVER)
    np.bitwise_or.at(flags, slot, readings["flags"].to_numpy(np.int64)[reading])
    flags[np.isnan(power_mw) & (flags & Flag.UNREADABLE == 0)] |= Flag.GAP
    if "arrived" in readings:
        seen = readings["arrived"].to_numpy()[reading]
        np.maximum.at(arrived, slot, np.where(seen == NEVER, -NEVER, seen))
    angle = np.radians(column("wind_direction_deg"))
    by_turbines = total(column("available_turbines")) * installed / (meter.turbines or np.nan)
    return Samples(
        start_s=edges[:-1],
        end_s=edges[1:],
        power_mw=power_mw,
        flags=flags,
        arrived_s=np.where(arrived == -NEVER, NEVER, arrived),
        wind_speed_ms=mean(column("wind_speed_ms")),
        wind_direction_deg=np.degrees(np.arctan2(mean(np.sin(angle)), mean(np.cos(angle)))) % 360,
        available_mw=np.fmin(total(column("available_mw")), by_turbines),
        setpoint_mw=np.fmin(total(column("setpoint_mw")), mean(column("setpoint_share")) * installed),
        turbines_mw=turbines_mw,
    )


def _edges(start: Integers, end: Integers) -> Integers:
    """Every start and end, and within each hole the step of the reading before it."""
    order = np.argsort(start, kind="stable")
    start, end = start[order], end[order]
    reached = np.maximum.accumulate(end)[:-1]
    holes = np.flatnonzero(start[1:] > reached)
    length = start[1:][holes] - reached[holes]
    step = (end - start)[holes]
    step = np.where(length // step > _MOST_STEPS_IN_A_HOLE, np.maximum(step, 600), step)
    hole, ahead = spans(np.ones(len(holes), dtype=np.int64), -(-length // step))
    every = np.sort(np.concatenate([start, end, reached[holes][hole] + ahead * step[hole]]))
    return np.asarray(every[np.diff(every, prepend=every[0] - 1) > 0])


def _fleet(listed: np.ndarray, end_s: Integers, meter: Meter, installed_mw: Floats) -> Floats:
    """How many turbines there are at each time."""
    fleet = np.zeros(len(end_s))
    for seen in listed[listed.any(axis=1)]:
        lately = trailing(end_s, seen.astype(float), _TURBINE_MEMORY_S, "max") > 0
        # Nothing before the first day can tell which turbines there are.
        first_day = end_s <= end_s[0] + DAY
        fleet += lately | (first_day & seen[first_day].any())
    if meter.turbines and meter.plan and meter.source.turbine:
        return np.asarray(np.maximum(fleet, np.round(meter.turbines * installed_mw / meter.plan.installed_mw.max())))
    return fleet
