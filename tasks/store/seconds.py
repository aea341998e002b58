"""Between the times of tables and whole seconds since 1970, in which a missing time is `NEVER`."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_contracts.arrays import Integers
from models.quality.samples import NEVER

_MISSING = np.iinfo(np.int64).min


def as_times(seconds: ArrayLike) -> pd.DatetimeIndex:
    whole = np.asarray(seconds, np.int64)
    return pd.DatetimeIndex(np.where(whole == NEVER, _MISSING, whole * 10**6).view("M8[us]"), tz="UTC")


def as_seconds(times: pd.Series) -> Integers:
    seconds = times.array.as_unit("s").asi8
    return np.where(seconds == _MISSING, NEVER, seconds)
