"""One model's scores over all leads, as `protocol.scores` has them, at a tenth of the cost: for tables of a fleet."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from data_contracts.tables import REFERENCE_MODELS
from models.scores.quantiles import Floats
from models.scores.tally import row_losses


def sums(rows: pd.DataFrame, references: Mapping[str, Floats], capacity_mw: float | None) -> dict[str, float]:
    """What `summary` needs, to be added up over spans. `references` holds their means for `rows`, or NaN."""
    losses, _, _ = row_losses(rows, np.zeros(len(rows), dtype=int), pd.Index([""]), capacity_mw)
    for name, mean in references.items():
        losses[f"other_{name}"] = (losses["measured"] - mean) ** 2
        losses[f"own_{name}"] = np.where(np.isfinite(mean), losses["rmse"], np.nan)
    totals = {name: float(np.nansum(values)) for name, values in losses.items()}
    return totals | {f"{name}_count": float(np.isfinite(values).sum()) for name, values in losses.items()}


def summary(totals: Mapping[str, float], capacity_mw: float | None) -> dict[str, float]:
    def mean(name: str) -> float:
        return totals[name] / count if (count := totals.get(f"{name}_count")) else np.nan

    scale_mw = capacity_mw or abs(mean("measured")) or np.nan
    in_mw = {"bias": mean("error"), "rmse": mean("rmse") ** 0.5} | {
        key: mean(key) for key in ("mae", "pinball", "crps")
    }
    scores = {"scored": totals["count"], "mape": mean("mape")} | {f"n{key}": mw / scale_mw for key, mw in in_mw.items()}
    for name in REFERENCE_MODELS:
        scores[f"rmse_improvement_over_{name}"] = 1 - (mean(f"own_{name}") / (mean(f"other_{name}") or np.nan)) ** 0.5
    return scores | {name: mean(name) for name in totals if name.startswith("coverage_") and name[-6:] != "_count"}
