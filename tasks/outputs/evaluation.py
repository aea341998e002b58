"""Scoring the store's forecasts against its measurements: in full, or cheaply enough for hundreds of assets."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_contracts.arrays import Floats
from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.forecast import LONGEST_HORIZON
from data_contracts.project.section import suggestion
from data_contracts.tables import PUBLISHED_MODEL, REFERENCE_MODELS, quantile_levels
from models.scores import protocol
from models.scores.tally import Tally, summary, sums, tally
from tasks.outputs.export.selection import check_period, chosen_assets, nothing_published, spans, stored_models
from tasks.outputs.measured import Flagged, counts_as_measured, measured, meters
from tasks.outputs.wind_scores import wind_scores
from tasks.store import Store
from tasks.store.files import read_table

TABLES = ("scores", "by_lead", "reliability", "differences", "wind", "wind_by_lead")
_OUTCOMES = ("scored", "flagged", "missing_measurements", "not_yet_measured")


@dataclass(frozen=True)
class Evaluation:
    """Tables whose first columns are `asset` and `model`. docs/evaluation.md explains the others."""

    synthetic: bool
    flagged: Flagged
    scores: pd.DataFrame = field(default_factory=pd.DataFrame)
    by_lead: pd.DataFrame = field(default_factory=pd.DataFrame)
    reliability: pd.DataFrame = field(default_factory=pd.DataFrame)
    differences: pd.DataFrame = field(default_factory=pd.DataFrame)
    # Why an asset has no rows in the tables.
    unscored: dict[str, str] = field(default_factory=dict)
    # Of the farms with an anemometer: the published wind and the raw NWP, in m/s.
    wind: pd.DataFrame = field(default_factory=pd.DataFrame)
    wind_by_lead: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True)
class Scoring:
    """What to score: the issues from `start` to `end`, of `models` or else of all."""

    project: Project
    store: Store
    start: datetime | None = None
    end: datetime | None = None
    models: Sequence[str] = ()
    flagged: Flagged = "out"
    # The pair whose difference gets an interval. By default: the published forecast and each other model.
    compare: tuple[str, str] | None = None

    def of(self, assets: Sequence[str] = ()) -> Evaluation:
        """Score some assets, or all.

        >>> from tasks.store.project_file import load_project
        >>> project = load_project("island")
        >>> Scoring(project, Store.open(project), models=["wppt"]).of(["ridge"]).scores[["asset", "model"]]
           asset model
        0  ridge  wppt
        """
        check_period(self.start, self.end)
        names = chosen_assets(self.project, self.store, assets)
        if not any(self.store.forecasts(name).issue_times(self.start, self.end) for name in names):
            raise nothing_published(self.store, names)
        self._check_models(names)
        return joined([self.asset(name) for name in names])

    def asset(self, name: str) -> Evaluation:
        if self.models and PUBLISHED_MODEL not in self.models:
            return self._power(name)
        wind, by_lead = wind_scores(self.project, self.store, name, self.start, self.end)
        return replace(self._power(name), wind=wind, wind_by_lead=by_lead)

    def _power(self, name: str) -> Evaluation:
        tallies, outcomes = [], []
        capacity_mw = self.project.capacity_mw(name) if name in self.project.assets else None
        for rows in self._rows(name) if meters(self.project, name) else ():
            outcomes.append(rows.groupby("model")[[*_OUTCOMES, "scheduled"]].sum())
            if rows["scored"].any():
                models = list(outcomes[-1].index)
                pairs = [*self._compared(models), *((one, other) for one in models for other in REFERENCE_MODELS)]
                tallies.append(tally(rows[rows["scored"]], pairs, capacity_mw))
        if not tallies:
            return Evaluation(self.project.synthetic, self.flagged, unscored={name: self._why_unscored(name, outcomes)})
        total, counts = Tally.total(tallies), pd.concat(outcomes).groupby(level=0).sum()
        # A load has no capacity, so its scores are shares of its mean.
        scale_mw = capacity_mw or abs(total.losses["measured"].sum() / total.losses["count"].sum()) or np.nan
        times = self.store.forecasts(name).issue_times()
        first, last = max(times[0], self.start or times[0]), min(times[-1], self.end or times[-1])
        settings, kind = self.project.forecast, getattr(self.project.assets.get(name), "kind", None)
        due = len(settings.scheduled(first, last)) * (settings.horizon // settings.step)
        counts["missing_forecasts"] = (due - counts.pop("scheduled")).clip(lower=0)
        about = {"kind": kind, "scale_mw": scale_mw, "first_issue": first, "last_issue": last}
        tables = (
            protocol.scores(total, scale_mw).join(counts.drop(columns="scored"), on="model").assign(**about),
            protocol.scores(total, scale_mw, by_lead=True),
            protocol.reliability(total),
            protocol.differences(total, self._compared(list(counts.index)), scale_mw),
        )
        return Evaluation(self.project.synthetic, self.flagged, *(self._finish(name, kind, rows) for rows in tables))

    def _rows(self, name: str) -> Iterator[pd.DataFrame]:
        """Yield forecasts beside their measurements, a file at a time, with a column for each of `_OUTCOMES`."""
        forecasts, settings = self.store.forecasts(name), self.project.forecast
        truth = measured(self.project, self.store, name, self.start, self.end and self.end + LONGEST_HORIZON)
        truth["scored"] = counts_as_measured(truth, self.flagged)
        ends = [span[1] for meter in meters(self.project, name) if (span := self.store.measurements(meter).span())]
        models = [*self.models, *REFERENCE_MODELS, *(self.compare or ())] if self.models else None
        for first, last in spans(forecasts, self.start, self.end):
            rows = forecasts.read(first, last, models)
            rows = rows[np.isfinite(rows["mean"].astype(float))]
            if rows.empty:
                continue
            found = truth.reindex(rows["valid_end"]).set_axis(rows.index)
            absent, scored = found["power_mw"].isna(), found["scored"].eq(True)
            awaited = rows["valid_end"] > min(ends) if ends else absent
            on_schedule = rows["issue_time"] == rows["issue_time"].dt.floor(settings.every)
            yield rows.assign(
                measured=found["power_mw"],
                scored=scored,
                flagged=~absent & ~scored,
                missing_measurements=absent & ~awaited,
                not_yet_measured=absent & awaited,
                scheduled=on_schedule & (rows["valid_end"] - rows["issue_time"] <= settings.horizon),
            )

    def _compared(self, models: list[str]) -> list[tuple[str, str]]:
        if self.compare:
            return [self.compare]
        return [(PUBLISHED_MODEL, other) for other in models if other != PUBLISHED_MODEL]

    def _finish(self, asset: str, kind: str | None, table: pd.DataFrame) -> pd.DataFrame:
        """Name the asset, and put the published forecast first and the references last."""
        if self.models:
            table = table[table["model"].isin([*self.models, *(self.compare or ())])]
        if "mape" in table and kind != "load":
            table = table.assign(mape=np.nan)  # Wind is too often near zero for it to mean anything.
        rank = table["model"].map(model_rank)
        table = table.iloc[np.argsort(rank.to_numpy(), kind="stable")].reset_index(drop=True)
        table.insert(0, "asset", asset)
        return table

    def _check_models(self, assets: list[str]) -> None:
        if not (named := [*self.models, *(self.compare or ())]):
            return
        known = set().union(*(stored_models(self.store.forecasts(name), self.start, self.end) for name in assets))
        for name in named:
            if name not in known:
                raise MeltemiError(f"Those issues hold no model {name!r}. {suggestion(name, known)}")

    def _why_unscored(self, name: str, outcomes: list[pd.DataFrame]) -> str:
        if not meters(self.project, name):
            return "It has no `scada`, and is not the sum of farms that all have one."
        if not outcomes:
            return "It has no forecasts in this period."
        if any(counts["flagged"].any() for counts in outcomes):
            return "All measurements of the forecast intervals are flagged."
        return "None of the forecast intervals has been measured yet."


def model_rank(model: str) -> int:
    return 0 if model == PUBLISHED_MODEL else 2 + REFERENCE_MODELS.index(model) if model in REFERENCE_MODELS else 1


def joined(parts: Sequence[Evaluation]) -> Evaluation:
    """Return several assets' evaluations as one."""
    tables = {name: pd.concat([getattr(part, name) for part in parts], ignore_index=True) for name in TABLES}
    unscored = {asset: reason for part in parts for asset, reason in part.unscored.items()}
    return Evaluation(parts[0].synthetic, parts[0].flagged, **tables, unscored=unscored)


def published_scores(scoring: Scoring, asset: str) -> dict[str, float] | None:
    """Return some columns of the published model's row of `Evaluation.scores`; None if nothing can be scored."""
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
    """Return one number for each issue time and lead."""
    issued, ends = (rows[name].to_numpy().astype("datetime64[m]").astype(int) for name in ("issue_time", "valid_end"))
    return pd.Index(issued * 2**20 + ends - issued)
