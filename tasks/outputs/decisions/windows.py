"""The spans of an issue in which maintenance loses the least energy."""

from datetime import time, timedelta

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project.section import format_duration
from data_contracts.tables import STATUSES
from models.decisions.maintenance import best_starts

_DAY = timedelta(days=1)


def best_windows(
    rows: pd.DataFrame, length: timedelta, count: int, between: tuple[time, time] | None = None, zone: str = "UTC"
) -> pd.DataFrame:
    """Return the cheapest spans in the `rows` of one issue. With `between`, each lies within those clock times.

    >>> starts = pd.date_range("2025-03-01T00:00Z", periods=4, freq="h")
    >>> rows = pd.DataFrame({"valid_start": starts, "valid_end": starts + timedelta(hours=1), "mean": [9, 2, 1, 7]})
    >>> rows = rows.assign(asset="ridge", issue_time=starts[0], status="full")
    >>> best_windows(rows, timedelta(hours=2), 1)[["start", "expected_loss_mwh"]]
                          start  expected_loss_mwh
    0 2025-03-01 01:00:00+00:00                3.0
    """
    step = rows["valid_end"].iloc[0] - rows["valid_start"].iloc[0]
    steps = -(-length // step)
    if not 0 < steps <= len(rows) or count < 1:
        raise MeltemiError(f"Ask for one span or more, no longer than the {format_duration(len(rows) * step)} ahead.")
    allowed = np.ones(len(rows), bool)
    if between:
        local = rows["valid_start"].dt.tz_convert(zone).dt.tz_localize(None)
        opens, closes = (timedelta(hours=clock.hour, minutes=clock.minute) for clock in between)
        allowed = ((local - local.dt.normalize() - opens) % _DAY + step <= ((closes - opens) % _DAY or _DAY)).to_numpy()
    energy_mwh = rows["mean"].to_numpy(float) * (step / timedelta(hours=1))
    if not (starts := best_starts(energy_mwh, allowed, steps, count)):
        raise MeltemiError(f"No span of {format_duration(length)} fits between those times. Widen them.")
    spans = [(rows.iloc[start : start + steps], energy_mwh[start : start + steps].sum()) for start in starts]
    return pd.DataFrame(
        {
            "asset": span["asset"].iloc[0],
            "issue_time": span["issue_time"].iloc[0],
            "rank": rank,
            "start": span["valid_start"].iloc[0],
            "end": span["valid_end"].iloc[-1],
            "expected_loss_mwh": loss_mwh,
            "status": min(span["status"], key=STATUSES.index),
        }
        for rank, (span, loss_mwh) in enumerate(spans, 1)
    )
