"""Synthetic sunshine, its forecasts and a plant's power, from other parts of pvlib than those that Meltemi uses."""

import numpy as np
import pandas as pd
import pvlib
from scipy.special import ndtr

from tests.made_up import HOUR, wandering


class Sunshine:
    """Hourly means, by the end of each hour."""

    def __init__(self, start, days, latitude=38.0, longitude=25.0, seed=0, cloudless=False):
        self.ends = pd.date_range(start + HOUR, periods=24 * days, freq="h")
        times = pd.date_range(start + HOUR / 8, periods=4 * len(self.ends), freq="15min")
        self._sun = pvlib.solarposition.ephemeris(times, latitude, longitude)
        clear = pvlib.clearsky.simplified_solis(self._sun["elevation"])
        rng = np.random.default_rng(seed)
        clearness = ndtr(1 + 20 * cloudless + 1.5 * wandering(rng, len(self.ends), 14)).repeat(4)
        self._dni = clear["dni"] * clearness**2
        self._dhi = clear["dhi"] + 0.25 * clear["ghi"] * (1 - clearness)
        self._ghi = self._dhi + self._dni * np.cos(np.radians(self._sun["zenith"]))
        self.ghi_w_m2 = self._hourly(self._ghi)
        self.is_night = self._hourly(self._sun["elevation"] > -6) == 0

    def power_mw(self, tilt=30, azimuth=180, peak_mw=9.5, limit_mw=10):
        angles = self._sun["zenith"], self._sun["azimuth"]
        plane = pvlib.irradiance.get_total_irradiance(tilt, azimuth, *angles, self._dni, self._ghi, self._dhi)
        return self._hourly(np.minimum(peak_mw * plane["poa_global"] / 1000, limit_mw))

    def runs(self, error=0.1, step_h=1, every_h=12, leads_h=48):
        """Stored weather: each value is the mean of the step that ends with it."""
        rng, runs = np.random.default_rng(1), []
        for first in range(0, len(self.ends) - leads_h + 1, every_h):
            part, run_time = self.ghi_w_m2.iloc[first : first + leads_h], self.ends[first] - HOUR
            ghi = part.to_numpy() * np.exp(error * wandering(rng, leads_h + 30, 6)[30:])
            columns = {"valid_time": part.index[step_h - 1 :: step_h], "ghi_w_m2": ghi.reshape(-1, step_h).mean(1)}
            runs.append(pd.DataFrame({"run_time": run_time, "known_at": run_time, **columns}))
        return pd.concat(runs, ignore_index=True)

    def _hourly(self, values):
        return pd.Series(np.asarray(values, float).reshape(-1, 4).mean(axis=1), self.ends)
