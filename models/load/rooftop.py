"""The sun on the panels behind a load's meter, and how it differs from the sun behind the known loads."""

import numpy as np

from data_contracts.arrays import Floats
from models.load.hours import Hours, at
from models.replay.view import AsOfView
from models.weather.site_wind import mean_of_present
from models.weather.trajectory import Columns
from models.wind.features import closeness

_FULL_SUN_W_M2 = 1000.0
_LEAST_LOAD = 0.2


def radiation_columns(view: AsOfView, usual: Floats) -> tuple[Columns, Columns]:
    """Return the radiation with its changes since the days whose load is known, and its changes since other times.

    Panels take MW off the load, while the models work in ratios. So the radiation is divided by the `usual` load of
    each interval, which is a share of the week's mean.
    """
    if not view.config.project.loads[view.config.asset].rooftop_solar:
        return {}, {}
    hours = Hours(view)
    sun, weight = hours.weather("ghi_w_m2") / _FULL_SUN_W_M2, 1 / np.maximum(usual, _LEAST_LOAD)

    def on_days(place: Floats, count: int) -> Floats:
        return mean_of_present([at(sun, place - 24 * back) for back in range(count)], place.shape)

    now, last = at(sun, hours.ahead), hours.last.astype(float)
    by_hour = {"sun": now, "sun/day": now - at(sun, hours.day), "sun/days": now - on_days(hours.day, 7)}
    changes: Columns = {"sun/week": weight * (now - at(sun, hours.week))}
    # The last loads were low or high for their own sunshine, which must not be carried forward.
    for name, earlier in (
        ("day", on_days(last - 24, 1)),
        ("days", on_days(last - 24, 3)),
        ("week", at(sun, last - 168)),
    ):
        changes |= {f"sun/last_{h}h/{name}": closeness(view, h) * (at(sun, last) - earlier) for h in (2, 12)}
    sums = np.cumsum(np.nan_to_num(sun), axis=1)
    day, week = ((at(sums, last) - at(sums, last - span)) / span for span in (24, 168))
    changes["sun/last_24h"] = np.where(np.isnan(now), np.nan, day - week)
    return {name: weight * values for name, values in by_hour.items()}, changes
