"""Scoring a farm's published wind, and the raw NWP beside it, against its anemometer."""

from datetime import datetime

import numpy as np
import pandas as pd

from data_contracts.project import Project
from data_contracts.project.forecast import LONGEST_HORIZON
from data_contracts.tables import PUBLISHED_MODEL, quantile_column, quantile_levels, wind_levels
from models.scores.quantiles import central_bands, pinball
from tasks.outputs.export.selection import spans
from tasks.outputs.measured import measured_wind_ms
from tasks.store import Store

RAW_NWP = "nwp"


def as_wind(rows: pd.DataFrame) -> pd.DataFrame:
    """Return forecast rows with the wind in the place of power: `wind_ms` as `mean`, and `wind_q50` as `q50`.

    >>> as_wind(pd.DataFrame({"mean": [3.0], "q50": [2.0], "wind_ms": [8.0], "wind_q50": [7.9]}))
       mean  q50
    0   8.0  7.9
    """
    names = {name: quantile_column(level) for name, level in wind_levels(rows.columns).items()}
    power = ["mean", *quantile_levels(rows.columns)]
    return rows.drop(columns=power).rename(columns=names | {"wind_ms": "mean"})


def wind_scores(
    project: Project, store: Store, farm: str, start: datetime | None, end: datetime | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the scores of the issues from `start` to `end`, in all and by lead. Both are empty with no pairs."""
    truth, forecasts = (
        measured_wind_ms(project, store, farm, start, end and end + LONGEST_HORIZON),
        store.forecasts(farm),
    )
    parts = []
    for first, last in spans(forecasts, start, end) if truth.count() else ():
        rows = as_wind(forecasts.read(first, last))
        rows = rows.assign(measured=truth.reindex(rows["valid_end"]).to_numpy()).dropna(subset=["mean", "measured"])
        if len(rows):
            raw = rows[["lead_hours", "measured"]].assign(mean=rows["nwp_wind_ms"]).dropna()
            parts += [_losses(rows).assign(model=PUBLISHED_MODEL), _losses(raw).assign(model=RAW_NWP)]
    if not parts:
        return pd.DataFrame(), pd.DataFrame()
    losses = pd.concat(parts, ignore_index=True).assign(asset=farm)
    overall = _means(losses.drop(columns="lead_hours"), ["asset", "model"])
    return overall, _means(losses, ["asset", "model", "lead_hours"])


def _losses(rows: pd.DataFrame) -> pd.DataFrame:
    measured = rows["measured"].to_numpy(float)
    error = measured - rows["mean"].to_numpy(float)
    losses = {"lead_hours": rows["lead_hours"], "bias_ms": error, "mae_ms": np.abs(error), "rmse_ms": error**2}
    levels = quantile_levels(rows.columns)
    quantiles = rows[list(levels)].to_numpy(float)
    # The levels may have changed within a file, so each set of them is scored apart.
    sets, which = np.unique(np.isfinite(quantiles), axis=0, return_inverse=True) if levels else ((), ())
    for at, has in enumerate(sets):
        if has.any():
            own, shares = (
                np.where(np.equal(which, at)[:, None], quantiles[:, has], np.nan),
                np.array([*levels.values()])[has],
            )
            found = {"pinball_ms": pinball(measured, own, shares)}
            for share, (low, high) in central_bands(shares.tolist()).items():
                name, width = quantile_column(share).removeprefix("q"), own[:, high] - own[:, low]
                held = (own[:, low] <= measured) & (measured <= own[:, high])
                found |= {f"coverage_{name}": np.where(np.isnan(width), np.nan, held), f"width_{name}_ms": width}
            losses |= {name: np.fmax(losses.get(name, np.nan), values) for name, values in found.items()}
    return pd.DataFrame(losses)


def _means(losses: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = losses.groupby(keys)
    table = groups.mean()
    table.insert(0, "scored", groups.size())
    return table.assign(rmse_ms=np.sqrt(table["rmse_ms"])).reset_index()
