"""Between the times of tables and whole seconds since 1970, in which a missing time is `NEVER`."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from data_contracts.arrays import Integers
from models.quality.samples import NEVER

_MISSING = np.iinfo(np.int64).min


def as_times(seconds: ArrayLike) -> pd.DatetimeIndex:
    whole = np.asarray(seconds, np.int64)
    return pd.DatetimeIndex(np.where(whole == NEVER, _MISSING, whole * 10**6).view("M8[us]"), tz="UTC")


def time_column(seconds: Integers) -> pa.Array:
    """Return what `as_times` does, as the store's tables hold it."""
    return pa.array(seconds * 10**6, pa.timestamp("us", "UTC"), mask=seconds == NEVER)


def table_of(columns: Mapping[str, NDArray[Any]], times: Collection[str]) -> pa.Table:
    """Return arrays as a table to store, without the cost of pandas. The `times` among them are in seconds.

    >>> table_of({"end": np.array([0, NEVER]), "mw": np.array([np.nan, 2])}, times=["end"])["mw"].to_pylist()
    [None, 2.0]
    """
    return pa.table(
        {
            name: time_column(each) if name in times else pa.array(each, from_pandas=True)
            for name, each in columns.items()
        }
    )


def as_seconds(times: pd.Series) -> Integers:
    seconds = times.array.as_unit("s").asi8
    return np.where(seconds == _MISSING, NEVER, seconds)
