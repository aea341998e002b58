"""Holding an issue to the contract of published forecasts."""

from datetime import datetime

import numpy as np
import pandas as pd

from data_contracts.project import Project
from data_contracts.suites.forecasts import forecast_suite
from data_contracts.tables import quantile_levels
from tasks.contracts.judging import Batch

SUBJECT = "forecast"


def forecast_batch(project: Project, rows: pd.DataFrame, time: datetime | None) -> Batch:
    """`rows` are those of the forecast table for one issue."""
    about = (SUBJECT, "published forecasts", forecast_suite(project.operations))
    if rows.empty:
        return Batch(*about, pd.DataFrame(), None)
    quantiles = rows[list(quantile_levels(rows.columns))].dropna(axis=1, how="all").to_numpy(float)
    values = np.column_stack([rows["mean"], quantiles])
    highest = rows["asset"].map({name: project.largest_capacity_mw(name) or np.inf for name in project.assets})
    lowest = np.where(rows["kind"] == "system", -np.inf, 0)
    table = rows[["asset", "valid_end", "status"]].assign(
        mean=rows["mean"].where(np.isfinite(values).all(axis=1)),
        least_rise_mw=np.diff(quantiles, axis=1).min(axis=1, initial=0),
        least_room_mw=np.minimum(np.minimum(values.min(axis=1) - lowest, highest - values.max(axis=1)), 0),
    )
    return Batch(*about, table.reset_index(drop=True), time)
