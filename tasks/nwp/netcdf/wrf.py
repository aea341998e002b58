"""Wind at fixed heights from WRF's staggered, terrain-following levels."""

import numpy as np

from models.weather.stencil import Floats, Ints
from tasks.nwp.netcdf.variables import Dataset, gather

HEIGHTS_M = (40.0, 60.0, 80.0, 100.0, 120.0, 150.0, 200.0)
_GRAVITY = 9.81  # WRF's own value.


def has_model_levels(dataset: Dataset) -> bool:
    return {"U", "V", "PH", "PHB", "U10"} <= set(dataset.variables) and "bottom_top_stag" in dataset["PH"].dimensions


def winds_at_heights(dataset: Dataset, j: Ints, i: Ints, heights_m: list[float]) -> dict[tuple[str, float], Floats]:
    """u and v as time by site by point, linear in the logarithm of height; heights beyond the levels are left out."""
    mass = {"south_north": j, "west_east": i}
    faces_m = (gather(dataset["PH"], mass) + gather(dataset["PHB"], mass)) / _GRAVITY
    # The lowest face is the ground.
    logs = np.log((faces_m[:, 1:] + faces_m[:, :-1]) / 2 - faces_m[:, :1])
    winds = {
        "u": sum(gather(dataset["U"], {"south_north": j, "west_east_stag": i + side}) for side in (0, 1)) / 2,
        "v": sum(gather(dataset["V"], {"south_north_stag": j + side, "west_east": i}) for side in (0, 1)) / 2,
    }
    found = {}
    for height_m in heights_m:
        above = (logs <= np.log(height_m)).sum(axis=1, keepdims=True)
        if above.size and above.min() > 0 and above.max() < logs.shape[1]:
            low, high = (np.take_along_axis(logs, level, axis=1) for level in (above - 1, above))
            for name, wind in winds.items():
                lower, upper = (np.take_along_axis(np.asarray(wind), level, axis=1) for level in (above - 1, above))
                found[name, height_m] = (lower + (upper - lower) * (np.log(height_m) - low) / (high - low))[:, 0]
    return found
