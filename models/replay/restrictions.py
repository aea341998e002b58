"""What was holding an asset down at a time, and for how long, from the measurements known by then."""

from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.clock import HOUR
from models.replay.compiled import compiled
from models.replay.measurements import Measurements

# Each quarter of a loss has its own age: a turbine that is off since spring is not back with one that tripped today.
LAYERS = 4
# As shares of the installed capacity: no power, a loss that counts, one level of power, and power at a set-point.
_IDLE, _LEAST_LOSS, _SAME_LEVEL, _AT_SETPOINT = 0.003, 0.005, 0.015, 0.03
# So long without power is a stop, even if no wind proves it.
_LONGEST_CALM_H = 72


class Restriction(NamedTuple):
    """One cause. All arrays are [time, layer], with the mildest and oldest layer first."""

    # NaN where the cause is absent.
    size_mw: Floats
    lasted_h: Floats
    # Since it was last seen.
    unseen_h: Floats
    # What the outage plan left when it was last seen.
    planned_mw: Floats


def unavailable(output: Measurements, now: Times, ends: Times, longest_steps: int) -> Restriction:
    """Return the capacity that was reported unavailable, beyond the outage plan."""
    return _layered(output, output.column("unavailable_mw"), now, ends, longest_steps)


def setpoint_cut(output: Measurements, now: Times, ends: Times, longest_steps: int) -> Restriction:
    """Return how far the set-point was under the installed capacity. One that power exceeded was not in force."""
    power, setpoint, installed = map(output.column, ("power_mw", "setpoint_mw", "installed_mw"))
    cut = np.where(power > setpoint + _AT_SETPOINT * installed, 0, installed - np.maximum(setpoint, 0))
    # An empty cell beside a reading means no set-point.
    return _layered(output, np.where(np.isnan(cut) & np.isfinite(power), 0, cut), now, ends, longest_steps)


def iced(output: Measurements, now: Times, ends: Times, longest_steps: int) -> Restriction:
    """Return the capacity that ice was taking."""
    loss_mw = np.where(np.isfinite(output.column("power_mw")), np.nan_to_num(output.column("iced_mw")), np.nan)
    return _layered(output, loss_mw, now, ends, longest_steps)


def held_level(output: Measurements, now: Times, ends: Times, longest_steps: int) -> Restriction:
    """Return the power at which flags show the asset held, where nothing reported explains it; zero in a stop."""
    power, installed = output.column("power_mw"), output.column("installed_mw")
    explained = at_setpoint(output) | (output.column("running_mw") <= _IDLE * installed)
    # Ice scales the power and is no limit, but an iced farm may stop as any other.
    explained |= (output.column("iced_mw") > 0) & (power > _IDLE * installed)
    clocks = output.known_at, output.invalid_at, output.flagged_at
    longest_calm = _LONGEST_CALM_H * HOUR // output.step_s
    found = _level(now, output.positions(ends), *clocks, power, installed, explained, longest_steps, longest_calm)
    return _in_hours(output, ends, found)


def at_setpoint(output: Measurements) -> np.ndarray:
    """Return which intervals had their power at a set-point that was under their capacity."""
    power, setpoint, running = map(output.column, ("power_mw", "setpoint_mw", "running_mw"))
    return np.asarray((power >= setpoint - _AT_SETPOINT * running) & (setpoint < (1 - _AT_SETPOINT) * running))


def _layered(output: Measurements, loss_mw: Floats, now: Times, ends: Times, longest_steps: int) -> Restriction:
    loss_mw = np.where(loss_mw < _LEAST_LOSS * output.column("installed_mw"), 0, loss_mw)
    reach = longest_steps if (loss_mw > 0).any() else 0
    return _in_hours(output, ends, _layers(now, output.positions(ends), output.known_at, loss_mw, reach))


def _in_hours(output: Measurements, ends: Times, found: Floats) -> Restriction:
    size_mw, lasted, unseen = found
    planned_mw = output.column("planned_mw")[output.positions(ends)[:, None] - unseen.astype(int)]
    return Restriction(size_mw, lasted * output.step_s / HOUR, unseen * output.step_s / HOUR, planned_mw)


@compiled
def _layers(now: Times, positions: Times, known_at: Times, loss: Floats, longest: int) -> Floats:
    found = np.zeros((3, len(now), LAYERS))
    for row in range(len(now)):
        present, least, unseen = 0.0, np.inf, -1
        for layer in range(LAYERS):
            found[0, row, layer] = np.nan
        for age in range(min(longest, positions[row]) + 1):
            at = positions[row] - age
            if known_at[at] > now[row] or np.isnan(loss[at]):
                continue
            if unseen < 0:
                present, unseen = loss[at], age
            least = min(least, loss[at])
            if least <= present * 0.5 / LAYERS:
                break
            for layer in range(LAYERS):
                if least > present * (layer + 0.5) / LAYERS:
                    found[0, row, layer] = present if layer == LAYERS - 1 else least
                    found[1, row, layer], found[2, row, layer] = age - unseen + 1, unseen
    return found


@compiled
def _level(
    now: Times,
    positions: Times,
    known_at: Times,
    invalid_at: Times,
    flagged_at: Times,
    power: Floats,
    installed: Floats,
    explained: np.ndarray,
    longest: int,
    longest_calm: int,
) -> Floats:
    found = np.zeros((3, len(now), 1))
    for row in range(len(now)):
        level, margin, unseen, lasted, count, span = 0.0, 0.0, -1, 0, 0, 0
        for age in range(min(longest, positions[row]) + 1):
            at = positions[row] - age
            if not known_at[at] <= now[row] < invalid_at[at] or np.isnan(power[at]):
                continue
            flagged = flagged_at[at] <= now[row]
            if unseen < 0:
                idle = power[at] <= _IDLE * installed[at]
                # A calm hour has no flag, and does not end a stop.
                if explained[at] or not (idle or flagged):
                    break
                # The interval in which a stop ends is flagged too, and its mean is no limit.
                if not idle and at > 0 and known_at[at - 1] <= now[row] and power[at - 1] <= _IDLE * installed[at]:
                    break
                unseen, level = age, 0.0 if idle else power[at]
                margin = (_IDLE if idle else _SAME_LEVEL) * installed[at]
            if power[at] > level + margin:
                break
            if not explained[at]:
                count, span = count + 1, age - unseen + 1
                if flagged and (level == 0 or power[at] >= level - margin):
                    lasted = span
        if level == 0 and count >= longest_calm:
            lasted = span
        found[0, row, 0], found[1, row, 0], found[2, row, 0] = level if lasted else np.nan, lasted, max(unseen, 0)
    return found
