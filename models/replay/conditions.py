"""What an issue had to do without, as of its own time."""

import numpy as np

from data_contracts.arrays import Floats, Mask
from data_contracts.freshness import RUNS_FOR_CYCLE, nwp_stale_from_s
from models.replay.clock import HOUR
from models.replay.view import AsOfView

COLD_START_DAYS = 14
# With so many days of measurements learned, a farm's prior is no longer worked out.
MATURE_DAYS = 200


def uses_weather(view: AsOfView) -> bool:
    """Whether the asset's forecast rests on NWP. A load only takes temperature as a help."""
    return view.config.has_capacity and bool(view.config.project.nwp)


def without_weather(view: AsOfView) -> Mask:
    """[issue, lead]: no run covers the interval; for a region, at any of its farms."""
    return view.cached(_without_weather)


def overdue_h(view: AsOfView, source: str) -> Floats:
    """[issue]: hours since the source's newest run went stale; negative while it is fresh, NaN with no run."""
    return view.cached(_overdue_h, source)


def weather_overdue_h(view: AsOfView) -> Floats:
    """[issue]: how long even the freshest source has been stale; for a region, its farms' mean."""
    if not view.config.has_capacity:
        return np.zeros(len(view.issues))
    if view.config.parts:
        return np.asarray(np.mean([weather_overdue_h(view.of(part)) for part in view.config.parts], axis=0))
    hours = [np.full(len(view.issues), np.nan), *(overdue_h(view, source) for source in view.config.sources)]
    return np.asarray(np.maximum(np.nan_to_num(np.fmin.reduce(hours)), 0))


def without_measurements(view: AsOfView) -> Mask:
    """[issue]: the asset has a meter, and its last value is older than its `delay` and `stale_after` allow."""
    meter = getattr(view.config.project.asset(view.config.asset), "scada", None)
    if meter is None:
        return np.zeros(len(view.issues), bool)
    return np.asarray(view.output_age_h() * HOUR > (meter.delay + meter.stale_after).total_seconds())


def is_night(view: AsOfView) -> Mask:
    """[issue, lead]: the asset is a solar plant, and the sun is down."""
    return view.forecast("clear_sky").mean == 0 if view.config.kind == "solar" else np.zeros(view.shape, bool)


def is_cold(view: AsOfView) -> Mask:
    """[issue]: fewer than `COLD_START_DAYS` of measurements have been learned from."""
    return days_learned(view)[:, 0] < COLD_START_DAYS


def days_learned(view: AsOfView) -> Floats:
    """[issue, 1]: the days of measurements that have been learned from."""
    return view.forecast("experience").mean[:, :1]


def _without_weather(view: AsOfView) -> Mask:
    if not uses_weather(view):
        return np.zeros(view.shape, bool)
    if view.config.parts:
        return np.asarray(np.all([without_weather(view.of(part)) for part in view.config.parts], axis=0))
    columns = ("ghi_w_m2", "cloud_share") if view.config.kind == "solar" else ("speed",)
    lacking = [np.isnan(view.weather(column, source)) for column in columns for source in view.config.sources]
    return np.asarray(np.all(lacking, axis=0))


def _overdue_h(view: AsOfView, source: str) -> Floats:
    stale_from_s = nwp_stale_from_s(view.config.project.nwp[source], *view.newest_runs(source, RUNS_FOR_CYCLE))
    return np.asarray((view.issues - stale_from_s) / HOUR)
