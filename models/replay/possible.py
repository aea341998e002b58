"""From an asset's real output to what models see of it: possible power, as a share of the installed capacity."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from data_contracts.arrays import Floats
from models.replay.clock import DAY, NEVER
from models.replay.measurements import LATEST_ARRIVAL, Measurements
from models.replay.restrictions import at_setpoint, held_level

# Power under a lower limit says too little of what was possible, as does a region of which so little is running.
_LEAST_TELLING_SHARE, _LEAST_RUNNING_SHARE = 0.05, 0.1
# How far before a region's intervals `possible_power` reads its farms.
FARM_REACH_S = LATEST_ARRIVAL


def possible_power(
    read: Measurements, duplicate: np.ndarray, installed_mw: Floats, planned_mw: Floats, farms: Iterable[Measurements]
) -> Measurements:
    """Return a wind meter's readings as possible power, with the readings themselves as its `output`.

    A region gives the output of its `farms`. What holds them down is taken out of its meter here, since it is put
    into its forecast later.
    """
    power_mw, curtailed_mw = read.column("power_mw"), np.nan_to_num(read.column("curtailed_mw"))
    free_mw, running_mw, least_mw = power_mw + curtailed_mw, planned_mw, 0 * installed_mw
    for farm in farms:
        added_mw, removed_mw = _farm_losses(farm, read)
        free_mw, running_mw, least_mw = free_mw + added_mw, running_mw - removed_mw, _LEAST_RUNNING_SHARE * installed_mw
    unavailable_mw = np.maximum(running_mw - read.column("available_mw"), 0)
    running_mw = running_mw - np.nan_to_num(unavailable_mw)
    capacities = {"installed_mw": installed_mw, "planned_mw": planned_mw, "running_mw": running_mw}
    real = {**read.values, **capacities, "unavailable_mw": unavailable_mw, "power": _share(power_mw, planned_mw)}
    # A conflict between deliveries is flagged too, but holds nothing down.
    held_at = np.where(duplicate, NEVER, read.flagged_at)
    estimated = (curtailed_mw > 0) & (power_mw >= _LEAST_TELLING_SHARE * running_mw) & ~duplicate
    return replace(
        read,
        values={**read.values, "power": _share(free_mw, np.where(running_mw > least_mw + 1e-9, running_mw, 0))},
        flagged_at=np.where(estimated, read.invalid_at, read.flagged_at),
        invalid_at=np.where(estimated, read.invalid_at, np.minimum(read.invalid_at, held_at)),
        output=replace(read, values=real, flagged_at=held_at),
    )


def _farm_losses(farm: Measurements, region: Measurements) -> tuple[Floats, Floats]:
    """Return what to add to the region's power and to take off its capacity, as known when its meter was read."""
    ends, day = region.ends, DAY // region.step_s
    now = np.where(region.known_at == NEVER, ends, np.maximum(region.known_at, ends))
    age = farm.age_steps(now, day, ends, "power_mw")
    last, seen = farm.positions(ends) - np.nan_to_num(age, posinf=0).astype(int), np.isfinite(age)
    power_mw, curtailed_mw, unavailable_mw, iced_mw = (
        np.nan_to_num(farm.column(name)[last]) * seen
        for name in ("power_mw", "curtailed_mw", "unavailable_mw", "iced_mw")
    )
    held = np.isfinite(held_level(farm, now, ends, FARM_REACH_S // region.step_s).size_mw[:, 0])
    left_out = seen & (held | (at_setpoint(farm)[last] & (curtailed_mw == 0)))
    planned_mw = farm.column("planned_mw")[farm.positions(ends)]
    # Ice takes its share of the turbines that run.
    unavailable_mw = unavailable_mw + iced_mw * (1 - np.nan_to_num(_share(unavailable_mw, planned_mw)))
    return np.where(left_out, -power_mw, curtailed_mw), np.where(
        left_out, planned_mw, unavailable_mw.clip(0, planned_mw)
    )


def _share(power_mw: Floats, capacity_mw: Floats) -> Floats:
    return np.asarray(np.clip(power_mw / np.where(capacity_mw > 0, capacity_mw, np.nan), 0, 1))
