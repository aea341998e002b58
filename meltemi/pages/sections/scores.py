"""Scores by the ANEMOS protocol: a line for each asset, and one asset's in full."""

import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.tables import PUBLISHED_MODEL
from meltemi.charts import ACCENT, FORECAST, INK, MUTED, Chart, by_lead_chart, columns_chart, reliability_chart
from meltemi.formats import moment, percent
from meltemi.pages.blocks import Block, Note, PageSection, PageTable, Tile, Tiles
from meltemi.pages.view import AssetView, PageView
from meltemi.score_tables import (
    FLAGGED_TEXT,
    band_table,
    counts_text,
    coverages,
    difference_table,
    error_table,
    scale_text,
)

_ERRORS = {
    "nrmse": ("RMSE", FORECAST, "solid"),
    "nmae": ("MAE", INK, "solid"),
    "ncrps": ("CRPS", MUTED, "dash"),
    "npinball": ("Pinball", MUTED, "dot"),
    "nbias": ("Bias", ACCENT, "solid"),
}
_TWILIGHT_ERROR = 0.005
_GAINS = {
    "rmse_improvement_over_persistence": ("over persistence", FORECAST, "solid"),
    "rmse_improvement_over_new_reference": ("over the new reference", INK, "solid"),
    "rmse_improvement_over_climatology": ("over climatology", MUTED, "dash"),
}


def fleet_scores_section(view: PageView) -> PageSection | None:
    if not view.live and len(view.assets) == 1:
        return None
    found: list[dict[str, object]] = []
    blocks: list[Block] = []
    unscored: dict[str, list[str]] = {}
    for asset in view.assets:
        try:
            if asset.published_scores:
                found.append({"asset": asset.name, **asset.published_scores})
            else:
                unscored.setdefault(asset.evaluation.unscored[asset.name], []).append(asset.name)
        except MeltemiError as error:
            blocks.append(Note(str(error), "critical"))
    if found:
        scores = pd.DataFrame(found)
        cells = error_table(scores, ["asset"]).assign(asset=[view.asset(name).link for name in scores["asset"]])
        for name, nominal in list(coverages(scores).items())[-1:]:
            cells[f"{100 * nominal:g}% band held"] = scores[f"coverage_{name}"].map(percent)
        caption = (
            'In % of capacity, or of the mean where there is none. Bias is measured less forecast; "vs" is the '
            f"improvement in RMSE over a reference. {FLAGGED_TEXT[view.flagged]}"
        )
        blocks.append(PageTable.of("", cells, caption))
    blocks += [Note(f"Not scored: {', '.join(names)}. {reason}") for reason, names in unscored.items()]
    return PageSection("Accuracy", blocks, "The published forecast over all leads", view.periods())


def scores_section(asset: AssetView) -> PageSection | None:
    evaluation = asset.evaluation
    if evaluation.unscored:
        return (
            PageSection("Scores", [Note(f"Not scored. {evaluation.unscored[asset.name]}")])
            if asset.latest_issue
            else None
        )
    scores, first = evaluation.scores, evaluation.scores.iloc[0]
    cells = error_table(scores, ["model"]).assign(scored=scores["scored"].map("{:,}".format))
    caption = f'In % of {scale_text(first)}. Bias is measured less forecast; "vs" is the improvement in RMSE.'
    differences = difference_table(evaluation.differences, "nrmse").rename(columns={"difference": "against"})
    differences["against"] = [text.rpartition(" - ")[2] for text in differences["against"]]
    doubt = "The published forecast's RMSE less the other's, in points of percent, with a block-bootstrap interval."
    tables = [
        PageTable.of("All models", cells, f"{caption} {counts_text(first)} {FLAGGED_TEXT[evaluation.flagged]}"),
        PageTable.of("Is the difference real?", differences, doubt, wide=False, words=["verdict"]),
        PageTable.of("Bands", band_table(scores), f"Widths in % of {scale_text(first)}.", wide=False),
    ]
    blocks: list[Block] = [Tiles(tiles(asset)), *_charts(asset), *(table for table in tables if table.rows)]
    if asset.kind == "solar":
        blocks.insert(1, Note("Night counts too, so errors are smaller and bands hold more than by day."))
    period = f"Issues from {moment(first['first_issue'])} to {moment(first['last_issue'])} UTC"
    return PageSection("Scores", blocks, period, asset.page.periods())


def tiles(asset: AssetView) -> list[Tile]:
    if (scores := _published(asset.evaluation.scores)).empty:
        return []
    row, basis = scores.iloc[0], "of capacity" if asset.capacity_mw else "of the mean"
    found = [
        Tile("RMSE", percent(row["nrmse"]), f"{basis}, over all leads"),
        Tile("MAPE", percent(row["mape"], 2), "of demand")
        if pd.notna(row["mape"])
        else Tile("MAE", percent(row["nmae"]), basis),
    ]
    for reference in ("persistence", "new_reference"):
        if pd.notna(gain := row[f"rmse_improvement_over_{reference}"]):
            name, detail = reference.replace("_", " "), "lower RMSE" if gain >= 0 else "higher RMSE"
            name = f"clear-sky {name}" if (asset.kind, reference) == ("solar", "persistence") else name
            found.append(Tile(f"Against {name}", percent(abs(gain), 0), detail, "plain" if gain >= 0 else "warning"))
    for name, nominal in list(coverages(scores).items())[-1:]:
        found.append(Tile(f"The {100 * nominal:g}% band held", percent(row[f"coverage_{name}"]), "of the measurements"))
    return found


def _charts(asset: AssetView) -> list[Chart]:
    evaluation, unit = asset.evaluation, "% of capacity" if asset.capacity_mw else "% of the mean"
    own, by_lead = _published(evaluation.by_lead), evaluation.by_lead
    shades = (INK, FORECAST, ACCENT, MUTED)
    named = {
        name: (f"{100 * share:g}% band", shades[place % 4], "solid")
        for place, (name, share) in enumerate(coverages(own).items())
    }
    # At leads that always fall in twilight, a ratio of two tiny errors would dwarf all others.
    gains = own.copy()
    if asset.kind == "solar":
        gains.loc[own["nrmse"] < _TWILIGHT_ERROR, list(_GAINS)] = float("nan")
    charts = [
        by_lead_chart(by_lead, "nrmse", "RMSE of each model", unit),
        by_lead_chart(by_lead, "mape", "MAPE of each model", "% of demand"),
        columns_chart(gains, _GAINS, "Improvement in RMSE", "%"),
        columns_chart(own, _ERRORS, "Errors of the published forecast", unit),
        *([reliability_chart(levels)] if len(levels := _published(evaluation.reliability)) else []),
        columns_chart(
            own, {f"coverage_{name}": style for name, style in named.items()}, "Share that each band held", "%"
        ),
        columns_chart(
            own, {f"width_{name}": style for name, style in named.items()}, "Sharpness: width of each band", unit
        ),
    ]
    return [chart for chart in charts if chart.traces]


def _published(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["model"] == PUBLISHED_MODEL] if len(table) else table
