"""Charts of one asset's rows of an evaluation's tables."""

from typing import Any

import pandas as pd

from meltemi.charts import FORECAST, MUTED, Chart, axis, line, model_styles, values

_LEAD_AXIS = axis("Lead, hours", rangemode="tozero")


def by_lead_chart(by_lead: pd.DataFrame, column: str, title: str, unit: str, caption: str = "") -> Chart:
    """One score, in percent, for each model."""
    styles = model_styles(by_lead["model"])
    traces = [
        line(model, rows["lead_hours"], 100 * rows[column], **styles[model])
        for model, rows in by_lead.groupby("model", sort=False)
        if rows[column].notna().any()
    ]
    return Chart(title, traces, _layout(unit), caption)


def columns_chart(rows: pd.DataFrame, styles: dict[str, tuple[str, str, str]], title: str, unit: str) -> Chart:
    """Several columns of one model by lead, in percent. `styles` gives each its name, colour and dash."""
    traces = [
        line(name, rows["lead_hours"], 100 * rows[column], colour, 2, dash)
        for column, (name, colour, dash) in styles.items()
        if rows[column].notna().any()
    ]
    return Chart(title, traces, _layout(unit))


def reliability_chart(rows: pd.DataFrame) -> Chart:
    """Of one model."""
    observed = 100 * rows["observed"]
    ties = {
        "array": values(100 * rows["at_or_below"] - observed),
        "arrayminus": values(observed - 100 * rows["below"]),
        "color": "var(--band-2)",
        "width": 0,
        "thickness": 4,
    }
    marks: dict[str, Any] = {"mode": "lines+markers", "marker": {"size": 7 if len(rows) < 30 else 3}, "error_y": ties}
    hover = "%{y:.1f}% of measurements under the %{x}% quantile<extra></extra>"
    traces = [
        line("Perfect", [0, 100], [0, 100], MUTED, 1, "dash", hoverinfo="skip"),
        line("Observed", 100 * rows["level"], observed, FORECAST, hovertemplate=hover, **marks),
    ]
    layout = {"xaxis": axis("Quantile, %", range=[-2, 102]), "yaxis": axis("Measured under it, %", range=[-2, 102])}
    caption = "On the diagonal, quantiles mean what they say. A bar spans ties, as when both are zero in a calm."
    return Chart("Reliability", traces, layout, caption)


def _layout(unit: str) -> dict[str, object]:
    return {"xaxis": _LEAD_AXIS, "yaxis": axis(unit, rangemode="tozero", hoverformat=".1f"), "hovermode": "x unified"}
