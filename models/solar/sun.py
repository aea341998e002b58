"""The sun and the clear sky over an interval, from pvlib. That takes a second to import, so it is imported late."""

from typing import NamedTuple

import numpy as np

from data_contracts.arrays import Floats, Times
from models.replay.clock import DAY

# The trapezoid rule, with both ends: an interval is night only if the sun is down throughout.
_NODES = np.linspace(0, 1, 7)
_WEIGHTS = np.array([1, 2, 2, 2, 2, 2, 1]) / 12
_LINKE_TURBIDITY = 3.0
# Twilight still moves a meter, so night begins with the sun at this zenith angle.
_NIGHT_DEG = 94.0
# The seasons follow the mean year, and not the calendar's leap days. This start fits Spencer's series to our decades.
_YEAR_DAYS, _DAY_OF_YEAR_IN_1970 = 365.2422, 1.15
_LONGEST_S = 2**22


class Position(NamedTuple):
    latitude: float
    longitude: float


class Sun(NamedTuple):
    """The angles are for the middle of an interval's daylight. The radiation is its mean on a level plane."""

    zenith_deg: Floats
    azimuth_deg: Floats
    daylight_share: Floats
    day_of_year: Floats
    clear_ghi_w_m2: Floats
    clear_direct_w_m2: Floats


def sun_between(position: Position, starts: Times, ends: Times) -> Sun:
    """Return the sun in each interval, by Spencer's series, and Ineichen's clear sky.

    >>> noon = np.array(["2021-06-21T10:20", "2021-06-21T22:20"], "M8[s]").astype(np.int64)
    >>> sun = sun_between(Position(35.3, 25.1), noon - 1800, noon + 1800)
    >>> round(float(sun.zenith_deg[0])), sun.daylight_share.round(2).tolist()
    (12, [1.0, 0.0])
    """
    from pvlib import atmosphere, clearsky, irradiance, solarposition

    keys, inverse = np.unique(ends * _LONGEST_S + np.minimum(ends - starts, _LONGEST_S - 1), return_inverse=True)
    end, length = np.divmod(keys, _LONGEST_S)
    times = (end - length)[:, None] + length[:, None] * _NODES
    day = ((end - length / 2) / DAY + _DAY_OF_YEAR_IN_1970) % _YEAR_DAYS
    latitude, declination = np.radians(position.latitude), solarposition.declination_spencer71(day)
    ahead = position.longitude / 360 + solarposition.equation_of_time_spencer71(day) / 1440

    def hour_angle(time: Floats) -> Floats:
        return np.asarray(2 * np.pi * ((time / DAY + ahead[:, None]) % 1 - 0.5))

    zeniths = np.degrees(solarposition.solar_zenith_analytical(latitude, hour_angle(times), declination[:, None]))
    lit, extra = _WEIGHTS * (zeniths < _NIGHT_DEG), irradiance.get_extra_radiation(day)[:, None]
    low = np.fmin(zeniths, 89.999)
    clear = clearsky.ineichen(low, atmosphere.get_relative_airmass(low), _LINKE_TURBIDITY, dni_extra=extra)
    ghi = (lit * (clear["ghi"] + _twilight_w_m2(zeniths))).sum(axis=1)
    direct = (lit * (clear["ghi"] - clear["dhi"])).sum(axis=1)
    weights = lit * np.where(zeniths < 90, 1, 1e-3) + 1e-9
    angle = hour_angle((weights * times).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True))[:, 0]
    zenith = solarposition.solar_zenith_analytical(latitude, angle, declination)
    with np.errstate(invalid="ignore"):
        azimuth = np.nan_to_num(solarposition.solar_azimuth_analytical(latitude, angle, declination, zenith))
    found = np.degrees(zenith), np.degrees(azimuth), lit.sum(axis=1), day, ghi, direct
    return Sun(*(values[inverse].reshape(ends.shape) for values in found))


def _twilight_w_m2(zenith_deg: Floats) -> Floats:
    """The sky's glow around sunrise, which Ineichen's model lacks: 5 W/m² with the sun on the horizon."""
    return np.asarray(22 / (1 + np.exp((zenith_deg - 88.5) / 1.2)) * np.exp(np.minimum(zenith_deg - 90, 0) / 20))
