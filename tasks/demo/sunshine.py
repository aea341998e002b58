"""The island's made-up clouds, the weather model's radiation, and the solar plant's ten-minute export."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from scipy.special import ndtr

from data_contracts.arrays import Floats
from tasks.demo.weather import HOURS_PER_DEGREE, LATITUDES, LONGITUDES, Atmosphere, run_stream

_CLOUD_STREAM, _CUMULUS_STREAM, _SHARED_ERROR_STREAM = 4, 5, 6
# The share of the clear sky's radiation that the thickest cloud takes.
_DIMMING = 0.75
_SAMPLES_A_STEP = 6


@dataclass(frozen=True)
class IslandPlant:
    """Its project file gives only the capacity and the position. The rest is for the models to find."""

    name: str = "valley"
    capacity_mw: float = 18.0
    latitude: float = 35.72
    longitude: float = 24.52
    peak_mw: float = 20.5
    tilt: float = 25.0
    azimuth: float = 195.0


def forecast_radiation(atmosphere: Atmosphere, run_time: datetime, leads_h: Sequence[int]) -> Floats:
    """Return a run's mean W/m² between each lead and the next, by latitude and longitude. It sees no small clouds."""
    starts, lengths = np.array(leads_h[:-1], float)[:, None], np.diff(leads_h)[:, None]
    leads = (starts + lengths * (np.arange(_SAMPLES_A_STEP) + 0.5) / _SAMPLES_A_STEP)[..., None, None]
    hours = run_time.timestamp() / 3600 + leads
    error = 0.3 * atmosphere.waves(hours, 8, 60, _SHARED_ERROR_STREAM).real
    error += (0.15 + leads / 90) * atmosphere.waves(leads, 12, 90, run_stream(run_time) + 2**31).real
    zenith_deg = _sun_deg(hours, LATITUDES[:, None], LONGITUDES)[0]
    return np.asarray(_radiation(zenith_deg, _cloudiness(atmosphere, hours, LONGITUDES) + error).mean(axis=1))


def solar_table(
    atmosphere: Atmosphere, plant: IslandPlant, start: datetime, end: datetime, faults: bool, part: int = 0
) -> pd.DataFrame:
    """Return the rows of the CSV file, stamped at the end of each interval. This meter has no faults."""
    from pvlib import irradiance

    ends = pd.date_range(start, end, freq="10min", inclusive="right")
    hours = start.timestamp() / 3600 + (np.arange(len(ends)) + 0.5) / 6
    sun = _sun_deg(hours, plant.latitude, plant.longitude)
    cumulus = 0.35 * atmosphere.waves(hours, 0.4, 6, _CUMULUS_STREAM).real
    ghi = _radiation(sun[0], _cloudiness(atmosphere, hours, plant.longitude) + cumulus)
    parts = irradiance.erbs(ghi, sun[0], _day_of_year(hours))
    plane = irradiance.get_total_irradiance(plant.tilt, plant.azimuth, *sun, parts["dni"], ghi, parts["dhi"])
    noise = np.random.default_rng([atmosphere.seed + part, _CUMULUS_STREAM, 1]).normal(1, 0.006, len(ends))
    power_kw = np.minimum(0.9 * plant.peak_mw * plane["poa_global"] * noise, 1000 * plant.capacity_mw)
    times = np.datetime_as_string(ends.tz_localize(None).to_numpy(), unit="m", timezone="UTC")
    return pd.DataFrame({"time": times, "power_kw": power_kw.round(1)})


def _cloudiness(atmosphere: Atmosphere, hours: Floats, longitude: Floats | float) -> Floats:
    upstream = hours - HOURS_PER_DEGREE * (longitude - LONGITUDES.mean())
    return np.asarray(atmosphere.waves(upstream, 8, 200, _CLOUD_STREAM).real)


def _radiation(zenith_deg: Floats, cloudiness: Floats) -> Floats:
    """Return W/m² on a level plane: Haurwitz's clear sky, dimmed on about a third of the days."""
    height = np.maximum(np.cos(np.radians(zenith_deg)), 1e-9)
    return np.asarray(1098 * height * np.exp(-0.059 / height) * (1 - _DIMMING * ndtr(1.5 * (cloudiness - 0.7))))


def _sun_deg(hours: Floats, latitude: Floats | float, longitude: Floats | float) -> tuple[Floats, Floats]:
    """Return the sun's zenith and azimuth, at `hours` since 1970."""
    from pvlib import solarposition

    day = _day_of_year(hours)
    solar_h = hours + longitude / 15 + solarposition.equation_of_time_pvcdrom(day) / 60
    angles = np.radians(latitude), np.radians(15 * (solar_h % 24 - 12)), solarposition.declination_cooper69(day)
    place, hour_angle, declination = (np.array(each) for each in np.broadcast_arrays(*angles))
    zenith = solarposition.solar_zenith_analytical(place, hour_angle, declination)
    azimuth = solarposition.solar_azimuth_analytical(place, hour_angle, declination, zenith)
    return np.degrees(zenith), np.degrees(azimuth)


def _day_of_year(hours: Floats) -> Floats:
    return np.asarray(hours / 24 % 365.2422 + 1)
