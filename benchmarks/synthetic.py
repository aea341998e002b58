"""A synthetic fleet of any size, for measuring speed. It is no evidence of accuracy."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.public_data import CAPACITY_MW, at
from models.weather.generic_curve import generic_share

END = at("2024-06-15")
_LEADS_H = np.arange(0, 55, 3)


def fleet(count: int, years: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """6-hourly runs with 3-hourly steps up to `END`, and hourly power."""
    random, hours = np.random.default_rng(0), int(years * 365) * 24
    times = pd.date_range(END - pd.Timedelta(hours=hours), periods=hours + 60, freq="h")

    def wandering(*shape: int) -> np.ndarray:
        return np.asarray(lfilter([0.26], [1, -0.965], random.normal(size=shape)))

    winds = 2 + 4 * wandering(2, 1, len(times)) + 4 * wandering(2, count, len(times))
    names = [f"farm{number}" for number in range(count)]
    power = pd.DataFrame(CAPACITY_MW * generic_share(np.hypot(*winds)).T, times, names).round(3)[:END]
    runs = np.arange(0, hours + 1, 6)
    valid = (runs[:, None] + _LEADS_H).ravel()
    forecast = winds[..., valid] + random.normal(size=(2, count, len(valid)))
    columns = {
        "site": pd.Categorical(names).repeat(len(valid)),
        "run_time": times[np.tile(runs.repeat(len(_LEADS_H)), count)],
        "valid_time": times[np.tile(valid, count)],
    }
    return pd.DataFrame(columns | {"u100": forecast[0].ravel(), "v100": forecast[1].ravel()}), power
