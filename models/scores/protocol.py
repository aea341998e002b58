"""The ANEMOS protocol: Madsen, Pinson, Kariniotakis, Nielsen and Nielsen (2005), Wind Engineering 29(6).

The error is the measurement less the forecast. Scores are divided by the installed capacity, and the improvement over a
reference is `(reference - score) / reference`.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from data_contracts.tables import REFERENCE_MODELS
from models.scores.bootstrap import block_days, difference
from models.scores.quantiles import observed_level
from models.scores.tally import PAIRED_LOSSES, Tally


def scores(tally: Tally, scale_mw: float, by_lead: bool = False) -> pd.DataFrame:
    """A row per model, or per model and lead. All but the counts and the `_mw` columns are fractions."""
    keys = ["model", "lead_hours"] if by_lead else ["model"]
    sums = tally.losses.groupby(level=keys).sum()

    def mean(name: str) -> pd.Series:
        return sums[name] / sums.get(f"{name}_count", sums["count"])

    in_mw = {"bias": mean("error"), "mae": mean("mae"), "rmse": np.sqrt(mean("rmse"))}
    in_mw |= {"pinball": mean("pinball"), "crps": mean("crps")}
    table = {"scored": sums["count"].astype(int), **{f"n{name}": value / scale_mw for name, value in in_mw.items()}}
    table |= {"mape": mean("mape"), **{f"{name}_mw": value for name, value in in_mw.items()}}
    pairs = tally.pairs_by_lead.groupby(level=["against", *keys]).sum()
    for reference in REFERENCE_MODELS:
        both = pairs[pairs.index.get_level_values("against") == reference].droplevel("against").reindex(sums.index)
        for name, power in (("mae", 1), ("rmse", 0.5)):
            ratio = both[f"{name}_own"] / both[f"{name}_other"].replace(0, np.nan)
            table[f"{name}_improvement_over_{reference}"] = 1 - ratio**power
    for name in sums.columns:
        if name.startswith(("coverage_", "width_")) and not name.endswith("_count"):
            table[name] = mean(name) / (scale_mw if name.startswith("width_") else 1)
    return pd.DataFrame(table).reset_index()


def reliability(tally: Tally) -> pd.DataFrame:
    """A row per model and level: the shares of measurements below and at or below that quantile."""
    sums = tally.levels[tally.levels["count"] > 0]
    table = sums[["below", "at_or_below"]].div(sums["count"], axis=0).reset_index()
    shares = (table[name].to_numpy(float) for name in ("level", "below", "at_or_below"))
    return table.assign(observed=observed_level(*shares))


def differences(tally: Tally, pairs: Iterable[tuple[str, str]], scale_mw: float) -> pd.DataFrame:
    """A row per pair and score: `model` less `against` with its interval, so negative where `model` is better."""
    horizon_hours = tally.losses.index.get_level_values("lead_hours").max()
    wanted, rows = set(pairs), []
    for pair, sums in tally.pairs_by_day.groupby(level=["model", "against"]):
        if pair not in wanted:
            continue
        days = sums.index.get_level_values("day")
        day = (days - days.min()).days
        for name in PAIRED_LOSSES:
            own, other, counts = (
                np.bincount(day, sums[f"{name}_{part}"]).astype(float) for part in ("own", "other", "count")
            )
            if counts.any():
                found = difference(own, other, counts, block_days(len(counts), horizon_hours), root=name == "rmse")
                rows.append((*pair, f"n{name}", *(value / scale_mw for value in found)))
    return pd.DataFrame(rows, columns=["model", "against", "score", "difference", "low", "high"])
