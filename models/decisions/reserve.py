"""Spinning reserve, and how often it would have fallen short."""

import numpy as np

from data_contracts.arrays import Floats

LOAD_SHARE = 0.1
# The 92.5th percentile of the overestimate is the forecast less this quantile.
WIND_LEVEL = 0.075
FIXED_WIND_SHARES = (0.2, 0.5, 1.0)


def by_wind_interval(load_mw: Floats, wind_mw: Floats, low_wind_mw: Floats) -> Floats:
    """Katsigiannis 2006, equation 3: a tenth of the load, and the wind that may fail to come."""
    return np.asarray(LOAD_SHARE * load_mw + np.maximum(wind_mw - low_wind_mw, 0))


def by_risk(net_load_mw: Floats, high_net_load_mw: Floats) -> Floats:
    """From the expected net load up to the quantile that is passed only with the chosen risk."""
    return np.maximum(high_net_load_mw - net_load_mw, 0)


def by_fixed_share(load_mw: Floats, wind_mw: Floats, share: float) -> Floats:
    return LOAD_SHARE * load_mw + share * wind_mw


def matched(base_mw: Floats, need_mw: Floats, shortfall_share: float) -> Floats:
    """The multiple of `base_mw` that, in hindsight, falls short just as often. An unknown need is NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        multiples = np.where(need_mw <= 0, 0, need_mw / base_mw)
    multiple = np.quantile(multiples[np.isfinite(need_mw)], 1 - shortfall_share, method="higher")
    return np.asarray(base_mw * multiple if np.isfinite(multiple) else np.full(len(base_mw), np.nan))
