"""The published forecast's scores alone, read and summed cheaply enough to show for hundreds of assets."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_contracts.project.forecast import LONGEST_HORIZON
from data_contracts.tables import PUBLISHED_MODEL, REFERENCE_MODELS, quantile_levels
from models.scores.quantiles import Floats
from models.scores.summary import summary, sums
from tasks.outputs.evaluation import Scoring
from tasks.outputs.measured import counts_as_measured, measured, meters
from tasks.store.files import read_table


def published_scores(scoring: Scoring, asset: str) -> dict[str, float] | None:
    """Some columns of the published model's row of `Evaluation.scores`; None if nothing can be scored."""
    project, store, start, end = scoring.project, scoring.store, scoring.start, scoring.end
    if not meters(project, asset):
        return None
    truth = measured(project, store, asset, start, end and end + LONGEST_HORIZON)
    truth_mw = truth["power_mw"][counts_as_measured(truth, scoring.flagged)]
    capacity_mw = project.capacity_mw(asset)
    totals: Counter[str] = Counter()
    for path in store.forecasts(asset).files(start, end):
        table = read_table(path)
        levels = quantile_levels(table.column_names)
        table = table.select(["model", "issue_time", "valid_end", "mean", *levels])
        keep = pc.and_(pc.is_finite(table["mean"]), pc.equal(table["model"], PUBLISHED_MODEL))
        keep = pc.and_(keep, pc.greater_equal(table["issue_time"], start)) if start else keep
        keep = pc.and_(keep, pc.less_equal(table["issue_time"], end)) if end else keep
        own = table.filter(keep)
        rows = own.drop_columns("model").to_pandas()
        rows["measured"] = truth_mw.reindex(rows["valid_end"]).to_numpy()
        if (scored := rows["measured"].notna().to_numpy()).any():
            references = {name: _means(table, name, _keys(own)[scored]) for name in REFERENCE_MODELS}
            totals.update(sums(rows[scored], references, capacity_mw))
    if not totals:
        return None
    return summary(totals, capacity_mw) | ({} if project.asset(asset).kind == "load" else {"mape": np.nan})


def _means(table: pa.Table, model: str, keys: pd.Index) -> Floats:
    rows = table.select(["issue_time", "valid_end", "mean"]).filter(pc.equal(table["model"], model))
    return np.asarray(pd.Series(rows["mean"].to_numpy(), _keys(rows), dtype=float).reindex(keys))


def _keys(rows: pa.Table) -> pd.Index:
    """One number for each issue time and lead."""
    issued, ends = (rows[name].to_numpy().astype("datetime64[m]").astype(int) for name in ("issue_time", "valid_end"))
    return pd.Index(issued * 2**20 + ends - issued)
