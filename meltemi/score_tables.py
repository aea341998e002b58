"""An evaluation as tables of text, the same in the terminal and on a page."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa

from data_contracts.tables import PUBLISHED_MODEL, REFERENCE_MODELS
from data_contracts.times import format_time
from meltemi.formats import SYNTHETIC_WARNING, number, percent, records
from tasks.outputs.evaluation import TABLES, Evaluation, model_rank
from tasks.outputs.export.tabular import as_spreadsheet_text
from tasks.outputs.wind_scores import RAW_NWP

FLAGGED_TEXT = {
    "out": "Flagged measurements are left out.",
    "stops": "Outages, curtailment, icing and disconnections are scored; false readings are left out.",
    "in": "Flagged measurements are scored too.",
}
SCORE_NAMES = {"nbias": "bias", "nmae": "MAE", "nrmse": "RMSE", "mape": "MAPE", "npinball": "pinball", "ncrps": "CRPS"}
WIND_NAMES = {PUBLISHED_MODEL: "Forecast", RAW_NWP: "Raw NWP"}


def coverages(scores: pd.DataFrame) -> dict[str, float]:
    """Return the scored bands, narrowest first: `{"95": 0.95}` for the columns `coverage_95` and `width_95`."""
    names = (
        name.removeprefix("coverage_") for name in scores.dropna(axis=1, how="all") if name.startswith("coverage_")
    )
    return dict(sorted(((name, float(name.replace("_", ".")) / 100) for name in names), key=lambda band: band[1]))


def error_table(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return rows of `scores` or `by_lead`, led by the columns `keys`."""
    table = scores[keys].map(lambda key: key if isinstance(key, str) else f"{key:.4g}")
    table = table.rename(columns={"lead_hours": "lead, h"})
    for column, name in SCORE_NAMES.items():
        if scores[column].notna().any():
            table[name] = [percent(value, 2, signed=column == "nbias") for value in scores[column]]
    for reference in REFERENCE_MODELS:
        gains = scores[f"rmse_improvement_over_{reference}"]
        if gains.notna().any():
            table[f"vs {reference.replace('_', ' ')}"] = [percent(gain, 0, signed=True) for gain in gains]
    return table


def band_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the reliability and sharpness of each band of the first model in `scores`."""
    row = scores.iloc[0]
    bands = [
        (f"{100 * nominal:g}%", percent(row[f"coverage_{name}"]), percent(row[f"width_{name}"]))
        for name, nominal in coverages(scores.iloc[:1]).items()
    ]
    return pd.DataFrame(bands, columns=["band", "held", "mean width"])


def wind_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Return rows of `wind` or `wind_by_lead`."""
    table = pd.DataFrame({"wind, m/s": scores["model"].map(WIND_NAMES)})
    if "lead_hours" in scores:
        table["lead, h"] = scores["lead_hours"].map("{:.4g}".format)
    for column, name in {"bias_ms": "bias", "mae_ms": "MAE", "rmse_ms": "RMSE", "pinball_ms": "pinball"}.items():
        if column in scores:
            table[name] = [number(value, 2, signed=column == "bias_ms") for value in scores[column]]
    for name, nominal in coverages(scores).items():
        table[f"{100 * nominal:g}% band held"] = [percent(share) for share in scores[f"coverage_{name}"]]
    return table.assign(scored=scores["scored"].map("{:,}".format))


def difference_table(differences: pd.DataFrame, score: str | None = None) -> pd.DataFrame:
    rows = differences[differences["score"] == score] if score else differences
    table = [
        (
            f"{SCORE_NAMES[row.score]}: {row.model} - {row.against}",
            number(100 * row.difference, 2, signed=True),
            "-" if pd.isna(row.low) else " to ".join(number(100 * end, 2, signed=True) for end in (row.low, row.high)),
            _verdict(row.low, row.high),
        )
        for row in sorted(rows.itertuples(), key=lambda row: model_rank(row.against))
    ]
    return pd.DataFrame(table, columns=["difference", "points", "95% interval", "verdict"])


def scale_text(row: pd.Series) -> str:
    return f"{'capacity' if row['kind'] in ('farm', 'solar', 'region') else 'the mean'}, {row['scale_mw']:,.1f} MW"


def counts_text(row: pd.Series) -> str:
    return (
        f"{row['scored']:,} forecast intervals scored. Not scored: {row['missing_forecasts']:,} with no forecast, "
        f"{row['missing_measurements']:,} with no measurement, {row['flagged']:,} flagged, "
        f"{row['not_yet_measured']:,} not yet measured."
    )


def as_text(evaluation: Evaluation, by_lead: bool = False, every_difference: bool = False) -> str:
    parts = [SYNTHETIC_WARNING] * evaluation.synthetic
    for asset, scores in evaluation.scores.groupby("asset", sort=False) if len(evaluation.scores) else ():
        first = scores.iloc[0]
        period = f"{format_time(first['first_issue'])} to {format_time(first['last_issue'])}"
        parts.append(f"{asset}: issues from {period}, in % of {scale_text(first)}\n{counts_text(first)}")
        leads, differences = (rows[rows["asset"] == asset] for rows in (evaluation.by_lead, evaluation.differences))
        tables = [error_table(leads, ["model", "lead_hours"]) if by_lead else error_table(scores, ["model"])]
        if scores["scored"].nunique() > 1 and not by_lead:
            tables[0]["scored"] = scores["scored"].map("{:,}".format)
        tables.append(band_table(scores).rename(columns={"band": f"band of {first['model']}"}))
        tables.append(difference_table(differences, None if every_difference else "nrmse"))
        if len(wind := evaluation.wind_by_lead if by_lead else evaluation.wind):
            tables.append(wind_table(wind[wind["asset"] == asset]))
        parts += ["\n".join(_lines(table)) for table in tables if len(table)]
    return "\n\n".join([*parts, *_closing(evaluation)])


def as_summary(evaluation: Evaluation) -> str:
    """Return one line an asset, of the published forecast."""
    parts = [SYNTHETIC_WARNING] * evaluation.synthetic
    if len(scores := evaluation.scores):
        table = error_table(scores[scores["model"] == PUBLISHED_MODEL], ["asset"])
        parts += [
            "Errors of the published forecast, in % of capacity (for a load: of its mean)",
            "\n".join(_lines(table)),
        ]
    return "\n\n".join([*parts, *_closing(evaluation)])


def as_csv(evaluation: Evaluation, by_lead: bool = False, wind: bool = False) -> str:
    overall, leads = (evaluation.wind, evaluation.wind_by_lead) if wind else (evaluation.scores, evaluation.by_lead)
    table = (leads if by_lead else overall).assign(synthetic=evaluation.synthetic)
    table["model"] = as_spreadsheet_text(pa.array(table["model"])).to_pylist()
    return str(table.to_csv(index=False, float_format="%.6g", date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"))


def wind_as_text(evaluation: Evaluation, by_lead: bool = False) -> str:
    parts = [SYNTHETIC_WARNING] * evaluation.synthetic
    for asset, scores in (evaluation.wind_by_lead if by_lead else evaluation.wind).groupby("asset", sort=False):
        parts.append("\n".join([f"{asset}: against its anemometer", *_lines(wind_table(scores))]))
    return "\n\n".join([*parts, "Bias is measured less forecast."])


def as_json(evaluation: Evaluation) -> str:
    return json.dumps(as_plain(evaluation), indent=1) + "\n"


def as_plain(evaluation: Evaluation) -> dict[str, Any]:
    return vars(evaluation) | {name: records(getattr(evaluation, name)) for name in TABLES}


def _closing(evaluation: Evaluation) -> Iterator[str]:
    for asset, reason in evaluation.unscored.items():
        yield f"{asset} is not scored. {reason}"
    if len(evaluation.scores):
        flagged = FLAGGED_TEXT[evaluation.flagged]
        yield f'Bias is measured less forecast. "vs" is the improvement in RMSE over a reference. {flagged}'


def _verdict(low: float, high: float) -> str:
    return "too few days" if pd.isna(low) else "better" if high < 0 else "worse" if low > 0 else "unclear"


def _lines(table: pd.DataFrame) -> Iterator[str]:
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        yield "  ".join(["", first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])
