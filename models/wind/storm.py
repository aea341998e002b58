"""The chance that a storm shuts a farm down."""

import numpy as np
from scipy.special import expit

from models.replay.model import Floats
from models.replay.view import View
from models.weather.site_wind import has_anemometer, mean_of_present, site_speed_ms

# The speed forecast's error in a storm, and the most of a farm that is taken to stop at once.
_STORM_DOUBT_MS, _MOST_STOPPED = 1.5, 0.85
_NEGLIGIBLE = 0.005


def shutdown_chance(view: View) -> Floats:
    """[issue, lead]: the chance that the turbines stand still for too much wind."""
    setup = view.setup
    # A speed inferred from power is in the generic curve's terms, not the turbines'.
    raw = [view.weather("speed", source) for source in setup.sources]
    speed = site_speed_ms(view) if has_anemometer(view) else mean_of_present(raw, view.shape)
    chance = _MOST_STOPPED * expit((speed - setup.project.farms[setup.asset].cut_out_ms) / _STORM_DOUBT_MS)
    return np.where(chance > _NEGLIGIBLE, chance, 0)
