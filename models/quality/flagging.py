"""All tests of a farm's or a load's samples."""

from dataclasses import dataclass, field

import numpy as np

from data_contracts.arrays import Floats, Integers
from data_contracts.flags import Flag
from models.quality import sensors
from models.quality.curtailment import possible_share
from models.quality.disconnection import disconnections
from models.quality.held_down import held_down, usual_share, without_long_stops
from models.quality.icing import Air, icing
from models.quality.samples import DAY, NEVER, Samples, at_once, before, trailing

# No test flags further back than this, or looks further back than that.
REACH_S, MEMORY_S = 3 * DAY, 50 * DAY
_IDLE_SHARE, _RATED_SHARE = 0.02, 0.9


@dataclass(frozen=True)
class FlagTests:
    # For each flag and sample: the index of the sample that decided it, or NEVER.
    deciders: dict[Flag, Integers] = field(default_factory=dict)
    # More columns for the measurements.
    columns: dict[str, Floats] = field(default_factory=dict)

    def final_flags(self, samples: Samples) -> Integers:
        flags = samples.flags.copy()
        for flag, decider in self.deciders.items():
            flags[decider != NEVER] |= flag
        return flags


def flag_load(samples: Samples) -> FlagTests:
    wrong = sensors.load_out_of_range(samples)
    load = np.where(wrong, np.nan, samples.power_mw)
    lost, smoothed = disconnections(samples, load)
    deciders = {
        Flag.OUT_OF_RANGE: at_once(wrong),
        Flag.STUCK: sensors.frozen(samples, load, may_rest=lost),
        Flag.SPIKE: sensors.spikes(samples, load, 0.2 * before(load)),
        Flag.DISCONNECTION: at_once(lost),
    }
    return FlagTests(deciders, {"smoothed_mw": smoothed})


def flag_farm(
    samples: Samples,
    installed_mw: Floats,
    planned_mw: Floats,
    forecast_ms: Floats | None,
    export_limit_mw: float | None = None,
    air: Air | None = None,
) -> FlagTests:
    """Capacities are NaN where they are not known. `forecast_ms` and `air` stand in for instruments."""
    wrong = sensors.farm_out_of_range(samples.power_mw, installed_mw)
    power = np.where(wrong, np.nan, samples.power_mw)
    highest = trailing(samples.end_s, power, 30 * DAY, "max")
    planned_mw = np.where(np.isnan(planned_mw), highest, planned_mw)
    capacity = np.fmin(planned_mw, samples.available_mw)
    limited = power >= samples.setpoint_mw - 0.03 * capacity
    at_export_limit = np.abs(power - (export_limit_mw or np.nan)) <= 0.03 * capacity
    at_rest = (power <= _IDLE_SHARE * capacity) | (power >= _RATED_SHARE * capacity) | limited | at_export_limit
    share = power / np.where(capacity > 0, capacity, np.nan)
    expected, has_anemometer = usual_share(samples, share, forecast_ms), forecast_ms is None
    stopped, plateau = held_down(samples, share, expected, has_anemometer)
    # Only a plateau that is known at once counts here, since icing is decided without hindsight of other flags.
    at_a_limit = limited | at_export_limit | (plateau == np.arange(len(samples)))
    iced, ice_loss = icing(samples, share, np.where(at_a_limit, np.nan, expected), air, has_anemometer)
    columns: dict[str, Floats] = {"iced_mw": ice_loss * planned_mw}
    # An export limit is part of every forecast, so power at it is no fault.
    plateau = np.where(at_export_limit, NEVER, plateau)
    deciders = {
        Flag.OUT_OF_RANGE: at_once(wrong),
        Flag.STUCK: sensors.frozen(samples, power, at_rest),
        Flag.SPIKE: sensors.spikes(samples, power, 0.5 * capacity),
        Flag.OUTAGE: np.where(limited, NEVER, stopped),
        Flag.CURTAILED: np.minimum(at_once(limited & (samples.setpoint_mw < 0.97 * capacity)), plateau),
        Flag.ICING: iced,
    }
    limit_mw = np.fmin(samples.setpoint_mw, export_limit_mw or np.nan)
    if np.isnan(limit_mw).all():
        return FlagTests(deciders, columns)
    binding = (np.abs(power - limit_mw) <= 0.03 * capacity) & (limit_mw < 0.97 * capacity)
    speed_ms = samples.wind_speed_ms if forecast_ms is None else forecast_ms
    possible = possible_share(samples.end_s, speed_ms, without_long_stops(samples, share), binding)
    curtailed_mw = np.nan_to_num((possible - share) * capacity)
    columns["curtailed_mw"] = np.where(np.isfinite(power + limit_mw), curtailed_mw, np.nan)
    return FlagTests(deciders, columns)
