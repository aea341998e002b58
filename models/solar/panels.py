"""From radiation to a plant's power, with pvlib: decomposition, transposition, cell temperature and the inverter."""

from typing import NamedTuple, Self

import numpy as np

from data_contracts.arrays import Floats
from data_contracts.project.assets import SolarPlant
from models.solar.sun import Position, Sun

# What wiring, dirt and the inverter leave of the panels' rating, and how much of that is usual for each MW of inverter.
_EFFICIENCY, _USUAL_DC_PER_AC = 0.85, 1.15
_TILT_PER_LATITUDE, _STEEPEST_USUAL_DEG = 0.75, 35.0
_POWER_PER_KELVIN, _USUAL_AIR_C = -0.004, 18.0
_LOWEST_SUN_DEG = 87.0
# A fit starts as if it had seen one value that is off by this share of capacity for each of these steps.
_PRIOR_ERROR, _PRIOR_STEP_DEG, _PRIOR_STEP_SCALE = 0.1, 12.0, 0.15


class Light(NamedTuple):
    """Interval means: the beam across the sun's rays, the diffuse part on a level plane, and the air."""

    dni_w_m2: Floats
    dhi_w_m2: Floats
    air_c: Floats


class Panels(NamedTuple):
    """`azimuth_deg` is clockwise from north. The others are shares of capacity: at 1000 W/m² and 25 °C, and at most."""

    tilt_deg: float
    azimuth_deg: float
    scale: float
    limit: float = 1.0

    @classmethod
    def stated(cls, plant: SolarPlant, position: Position | None) -> Self:
        """Return what the project file says, with what is usual for the rest.

        >>> Panels.stated(SolarPlant(capacity_mw=10, dc_capacity_mw=10), Position(-32, 149))
        Panels(tilt_deg=24.0, azimuth_deg=0.0, scale=0.85, limit=1.0)
        """
        latitude = position.latitude if position else 0.0
        tilt = min(_TILT_PER_LATITUDE * abs(latitude), _STEEPEST_USUAL_DEG) if plant.tilt is None else plant.tilt
        azimuth = 180.0 * (latitude >= 0) if plant.azimuth is None else plant.azimuth
        dc_per_ac = plant.dc_capacity_mw / plant.capacity_mw if plant.dc_capacity_mw else _USUAL_DC_PER_AC
        return cls(tilt, azimuth, _EFFICIENCY * dc_per_ac)

    def moved(self, steps: Floats) -> Self:
        """Return these panels leaned east and north, and scaled, by steps of the prior's size."""
        facing = np.radians(self.azimuth_deg)
        east, north = self.tilt_deg * np.array([np.sin(facing), np.cos(facing)]) + _PRIOR_STEP_DEG * steps[:2]
        tilt, azimuth = min(float(np.hypot(east, north)), 90.0), float(np.degrees(np.arctan2(east, north)) % 360)
        return type(self)(tilt, azimuth, self.scale * float(np.exp(_PRIOR_STEP_SCALE * steps[2])), self.limit)

    def share(self, sun: Sun, light: Light) -> Floats:
        """Return the power as a share of capacity, by Hay and Davies, Faiman and PVWatts. It is zero at night."""
        from pvlib import iam, irradiance, pvsystem, temperature

        facing, angles = (self.tilt_deg, self.azimuth_deg), (sun.zenith_deg, sun.azimuth_deg)
        extra = irradiance.get_extra_radiation(sun.day_of_year) * np.maximum(sun.daylight_share, 1e-9)
        ghi = light.dhi_w_m2 + light.dni_w_m2 * _sine_of_height(sun)
        plane = irradiance.get_total_irradiance(
            *facing, *angles, light.dni_w_m2, ghi, light.dhi_w_m2, extra, model="haydavies"
        )
        absorbed = plane["poa_direct"] * iam.ashrae(irradiance.aoi(*facing, *angles)) + plane["poa_diffuse"]
        cell_c = temperature.faiman(plane["poa_global"], np.where(np.isnan(light.air_c), _USUAL_AIR_C, light.air_c))
        power = pvsystem.pvwatts_dc(absorbed, cell_c, self.scale, _POWER_PER_KELVIN)
        return np.where(sun.daylight_share > 0, np.clip(power, 0, self.limit), 0.0)

    def clear_share(self, sun: Sun) -> Floats:
        """Return the power under a clear sky."""
        return self.share(sun, split(sun, sun.clear_ghi_w_m2, sun.clear_direct_w_m2, np.array(np.nan)))


def split(sun: Sun, ghi_w_m2: Floats, direct_w_m2: Floats, air_c: Floats) -> Light:
    """Return the beam and the diffuse part of the radiation on a level plane; by Erbs where `direct_w_m2` is NaN."""
    from pvlib import irradiance

    if np.isnan(direct_w_m2).any():
        lit = np.maximum(sun.daylight_share, 1e-9)
        diffuse = irradiance.erbs(ghi_w_m2 / lit, sun.zenith_deg, sun.day_of_year)["dhi"] * lit
        direct_w_m2 = np.where(np.isnan(direct_w_m2), ghi_w_m2 - diffuse, direct_w_m2)
    # Dividing by the height of a low sun would turn any error into a beam brighter than the sun's.
    direct_w_m2 = np.clip(direct_w_m2, 0, np.minimum(ghi_w_m2, 1.3 * sun.clear_direct_w_m2))
    return Light(direct_w_m2 / _sine_of_height(sun), ghi_w_m2 - direct_w_m2, air_c)


def prior_errors(steps: Floats) -> Floats:
    """Return what it costs a fit to move the panels by these steps."""
    return _PRIOR_ERROR * steps


def _sine_of_height(sun: Sun) -> Floats:
    return np.asarray(np.cos(np.radians(np.minimum(sun.zenith_deg, _LOWEST_SUN_DEG))))
