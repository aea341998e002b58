"""What the size of an error depends on: the distance from the last measurement, and the level of the series."""

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.asset_config import AssetConfig
from models.replay.conditions import uses_weather
from models.replay.view import AsOfView

# With NWP, a measurement adds little to a forecast this long after it.
_MEASUREMENT_REACH_H = 12
_LEVEL_DAYS = 7
# A share of capacity, which keeps the errors of dawn and dusk in proportion.
TWILIGHT_SHARE = 0.02


def effective_leads(config: AssetConfig) -> int:
    """How many values `effective_lead` can take."""
    return max(config.leads + 1, config.steps(_MEASUREMENT_REACH_H))


def effective_lead(view: AsOfView) -> Times:
    """[issue, lead]: the lead, from 0, that is as hard to forecast with a fresh measurement as this is with its own."""
    return view.cached(_effective_lead)


def error_scale(view: AsOfView) -> Floats:
    """[issue, 1 or lead]: the unit of errors: capacity for wind, the clear sky for solar, and a load's recent level."""
    return view.cached(_error_scale)


def power_level(view: AsOfView, mean: Floats) -> Floats:
    """[issue, lead]: what errors are classed by: the forecast as a share of capacity, or of the clear sky."""
    return mean / error_scale(view) if view.config.kind == "solar" else mean


def _effective_lead(view: AsOfView) -> Times:
    leads = np.arange(view.config.leads)
    farthest = view.config.steps(_MEASUREMENT_REACH_H) - 1 if uses_weather(view) else view.config.leads
    return np.maximum(leads, np.minimum(view.distance_steps(), farthest)).astype(np.int64)


def _error_scale(view: AsOfView) -> Floats:
    if view.config.is_wind:
        return np.ones((len(view.issues), 1))
    if view.config.kind == "solar":
        return np.asarray(view.forecast("clear_sky").mean.astype(float) + TWILIGHT_SHARE)
    sizes = np.abs(view.latest(view.config.steps(24 * _LEVEL_DAYS)))
    level = np.nansum(sizes, axis=1) / np.maximum(np.isfinite(sizes).sum(axis=1), 1)
    if not level.all():
        level = np.where(level > 0, level, np.abs(view.forecast("climatology").mean[:, 0]))
    return np.asarray(np.maximum(level, 1e-6)[:, None])
