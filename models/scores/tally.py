"""Sums of losses. They add up over spans of issues, so years are scored without being held in memory."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_contracts.arrays import Floats
from data_contracts.tables import REFERENCE_MODELS, quantile_column, quantile_levels
from models.scores.quantiles import central_bands, crps, pinball

PAIRED_LOSSES = ("mae", "rmse", "pinball")
_ALWAYS_KNOWN = ("count", "measured", "error", "mae", "rmse")
# Stored quantiles may be single precision, so a measurement at capacity need not equal one to the last digit.
_TIE = 1e-6


@dataclass(frozen=True)
class Tally:
    losses: pd.DataFrame  # By model and lead_hours.
    levels: pd.DataFrame  # By model and level: count, below, at_or_below.
    # By model, against and lead_hours or day: each of PAIRED_LOSSES for both, over the rows that both have.
    pairs_by_lead: pd.DataFrame
    pairs_by_day: pd.DataFrame

    @classmethod
    def total(cls, tallies: Sequence[Self]) -> Self:
        frames = (pd.concat(parts) for parts in zip(*(vars(tally).values() for tally in tallies), strict=True))
        return cls(*(frame.groupby(level=frame.index.names).sum() for frame in frames))


def tally(rows: pd.DataFrame, pairs: Iterable[tuple[str, str]], capacity_mw: float | None) -> Tally:
    """`rows` are of the forecast table, each with a `mean` and a `measured` value. Quantiles may be missing."""
    model, models = pd.factorize(rows["model"])
    losses, level_sets, levels = row_losses(rows, model, models, capacity_mw)
    counted = {f"{name}_count": np.isfinite(losses[name]) for name in losses if name not in _ALWAYS_KNOWN}
    lead = rows["lead_hours"].to_numpy(float)
    sums = pd.DataFrame(losses | counted).groupby([model, lead]).sum()
    sums.index = sums.index.set_levels(models, level=0).set_names(["model", "lead_hours"])

    # One row per issue and lead and one column per model, to compare models on the same rows.
    issue, issues = pd.factorize(rows["issue_time"])
    lead, leads = pd.factorize(lead)
    cube = np.full((len(models), len(PAIRED_LOSSES) + 1, len(issues), len(leads)), np.nan)
    cube[model, :, issue, lead] = np.column_stack([*(losses[name] for name in PAIRED_LOSSES), level_sets])
    found = [pair for pair in dict.fromkeys(pairs) if pair[0] in models and pair[1] in models]
    paired = (_paired(cube[models.get_loc(own)], cube[models.get_loc(other)]) for own, other in found)
    margins = [(both.sum(axis=1).T, both.sum(axis=2).T) for both in paired]
    by_lead = _stacked([part for part, _ in margins], found, pd.Index(leads, name="lead_hours"))
    by_day = _stacked([part for _, part in margins], found, issues.floor("D").rename("day"))
    return Tally(sums, levels, by_lead, by_day)


def row_losses(
    rows: pd.DataFrame, model: NDArray[np.int_], models: pd.Index, capacity_mw: float | None
) -> tuple[dict[str, Floats], Floats, pd.DataFrame]:
    """Each row's losses, a number for its set of levels, and the counts for reliability."""
    measured = rows["measured"].to_numpy(float)
    error = measured - rows["mean"].to_numpy(float)
    losses = {"count": np.ones(len(rows)), "measured": measured, "error": error, "mae": np.abs(error), "rmse": error**2}
    losses["mape"] = np.abs(error) / np.where(measured > 0, measured, np.nan)
    spread, level_sets, levels = _quantile_losses(rows, model, models, capacity_mw)
    return losses | spread, level_sets, levels


def band_name(coverage: float) -> str:
    """`95` for 0.95, as in the column `coverage_95`."""
    return quantile_column(coverage)[1:]


def _quantile_losses(
    rows: pd.DataFrame, model: NDArray[np.int_], models: pd.Index, capacity_mw: float | None
) -> tuple[dict[str, Floats], Floats, pd.DataFrame]:
    columns = quantile_levels(rows.columns)
    all_levels, all_quantiles = np.array(list(columns.values())), rows[list(columns)].to_numpy(float)
    measured = rows["measured"].to_numpy(float)
    # An idle farm draws a little power, which no band that stops at zero should be blamed for.
    bounded = np.clip(measured, 0, capacity_mw) if capacity_mw else measured
    losses = {name: np.full(len(rows), np.nan) for name in ("pinball", "crps")}
    given = np.isfinite(all_quantiles)
    # Rows differ in their levels where the project's changed, or where a vendor gives its own.
    level_sets = (given * np.random.default_rng(0).integers(1, 2**40, len(columns))).sum(axis=1)
    counts = np.zeros((len(models), len(columns), 3))
    for level_set in np.unique(level_sets[level_sets > 0]):
        these = np.flatnonzero(level_sets == level_set)
        present = given[these[0]]
        levels, quantiles = all_levels[present], all_quantiles[np.ix_(these, present)]
        losses["pinball"][these] = pinball(measured[these], quantiles, levels)
        losses["crps"][these] = crps(measured[these], np.sort(quantiles, axis=1), levels)
        excess, tie = bounded[these, None] - quantiles, _TIE * (capacity_mw or 0)
        below, at_or_below = excess < -tie, excess <= tie
        for coverage, (low, high) in central_bands(levels.tolist()).items():
            band = {"coverage": ~below[:, low] & at_or_below[:, high], "width": quantiles[:, high] - quantiles[:, low]}
            for name, values in band.items():
                losses.setdefault(f"{name}_{band_name(coverage)}", np.full(len(rows), np.nan))[these] = values
        for code in np.unique(model[these]):
            own = model[these] == code
            found = np.broadcast_arrays(own.sum(), below[own].sum(axis=0), at_or_below[own].sum(axis=0))
            counts[code, present] += np.column_stack(found)
    index = pd.MultiIndex.from_product([models, all_levels], names=["model", "level"])
    return losses, level_sets, pd.DataFrame(counts.reshape(-1, 3), index, ["count", "below", "at_or_below"])


def _paired(own: Floats, other: Floats) -> Floats:
    both = np.isfinite(own[:-1]) & np.isfinite(other[:-1])
    both[PAIRED_LOSSES.index("pinball")] &= own[-1] == other[-1]  # Losses at other levels do not compare.
    return np.concatenate([np.where(both, own[:-1], 0), np.where(both, other[:-1], 0), both])


def _stacked(sums: list[Floats], pairs: list[tuple[str, str]], keys: pd.Index) -> pd.DataFrame:
    columns = [f"{name}_{part}" for part in ("own", "other", "count") for name in PAIRED_LOSSES]
    names = (np.repeat([pair[side] for pair in pairs], len(keys)).astype(str) for side in (0, 1))
    labels = [*names, keys[np.tile(np.arange(len(keys)), len(pairs))]]
    index = pd.MultiIndex.from_arrays(labels, names=["model", "against", keys.name])
    return pd.DataFrame(np.reshape(sums, (-1, len(columns))), index, columns)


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
