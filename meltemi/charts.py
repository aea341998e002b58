"""Charts as plotly.js figures, in plain dictionaries: Plotly's Python classes are slow to import and to build.

A colour is the name of a CSS variable of the page, such as `var(--forecast)`, so charts follow its light or dark theme.
"""

import html
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from data_contracts.tables import PUBLISHED_MODEL, quantile_levels
from models.scores.quantiles import central_bands

Trace = dict[str, Any]
INK, MUTED, FORECAST, ACCENT = "var(--ink)", "var(--muted)", "var(--forecast)", "var(--accent)"
TIME_AXIS = {"type": "date", "hoverformat": "%a %-d %b %H:%M UTC"}
_MEMBER_COLOURS = ("#e08a1e", "#2a9d78", "#b462c9", "#d9536f", "#8a9a2b", "#3fb3cf", "#a9744f", "#7a7fe0")
_REFERENCE_DASHES = {"persistence": "dot", "climatology": "dash", "new_reference": "dashdot"}


@dataclass(frozen=True)
class Chart:
    title: str
    traces: list[Trace]
    # Laid over the page's defaults.
    layout: dict[str, Any] = field(default_factory=dict)
    caption: str = ""
    wide: bool = False
    height_px: int = 320


def label(text: str) -> str:
    """Return users' text for a figure. Plotly reads tags and links in any label, so each must pass through here."""
    return html.escape(text, quote=False)


def values(column: Any, decimals: int = 3) -> list[Any]:
    """Return numbers or UTC times for JSON, with null where one is missing."""
    column = pd.Series(column)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return list(np.datetime_as_string(column.dt.tz_convert(None).to_numpy(), unit="m").tolist())
    numbers = column.to_numpy(float).round(decimals)
    return list(np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist())


def line(name: str, x: Any, y: Any, colour: str, width: float = 2, dash: str = "solid", **more: Any) -> Trace:
    style = {"color": colour, "width": width, "dash": dash}
    mode = "lines" if len(x) > 1 else "markers"
    return {"name": label(name), "x": values(x), "y": values(y), "mode": mode, "line": style} | more


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": label(title)}} | more


def member_colour(place: int) -> str:
    return _MEMBER_COLOURS[place % len(_MEMBER_COLOURS)]


def model_styles(models: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return arguments of `line`: the published forecast is bold, members have colours and references are grey."""
    styles: dict[str, dict[str, Any]] = {}
    for place, model in enumerate(dict.fromkeys(models)):
        if model == PUBLISHED_MODEL:
            styles[model] = {"colour": FORECAST, "width": 3, "zorder": 1}
        elif model in _REFERENCE_DASHES:
            styles[model] = {"colour": MUTED, "width": 1.5, "dash": _REFERENCE_DASHES[model]}
        else:
            styles[model] = {"colour": member_colour(place - 1), "width": 1.5}
    return styles


def bands(rows: pd.DataFrame) -> list[tuple[str, str, str]]:
    """Return the name and the two columns of each band, widest first."""
    levels = {name: level for name, level in quantile_levels(rows.columns).items() if rows[name].count()}
    names, shares = list(levels), list(levels.values())
    central = central_bands(shares) or ({shares[-1] - shares[0]: (0, -1)} if len(names) > 1 else {})
    return [(f"{100 * share:.4g}% band", names[low], names[high]) for share, (low, high) in reversed(central.items())]


def is_held_down(rows: pd.DataFrame) -> bool:
    """Return whether the forecast is visibly under possible power anywhere."""
    possible = rows.reindex(columns=["possible_mw"])["possible_mw"].astype(float)
    return bool((possible - rows["mean"] > 0.01 * possible.max()).any())


def fan_chart(
    title: str,
    rows: pd.DataFrame,
    measured: pd.DataFrame,
    capacity_mw: float | None,
    issue_time: datetime | None = None,
    earlier: pd.DataFrame | None = None,
    caption: str = "",
) -> Chart:
    """Return the bands of `rows`, one forecast for each `valid_end`, against the table of `measured`."""
    traces: list[Trace] = []
    for rank, (name, low, high) in enumerate(bands(rows)):
        traces += _band(name, rows, low, high, rank)
    for count, (time, issue) in enumerate(() if earlier is None else earlier.groupby("issue_time")):
        style: dict[str, Any] = {"legendgroup": "earlier", "showlegend": count == 0, "opacity": 0.55, "legendrank": 20}
        hover = f"%{{y:.1f}}<extra>issue of {time:%d %b %H:%M}</extra>"
        traces.append(line("Earlier issues", issue["valid_end"], issue["mean"], MUTED, 1, hovertemplate=hover, **style))
    traces.append(line("Forecast", rows["valid_end"], rows["mean"], FORECAST, 2.5 if issue_time else 1.6, legendrank=2))
    if is_held_down(rows):
        possible = line("Possible", rows["valid_end"], rows["possible_mw"], FORECAST, 1.4, legendrank=3)
        traces.append(possible | {"line": possible["line"] | {"dash": "dash"}})
    traces += _measurements(measured, capacity_mw, dots=issue_time is not None)
    layout: dict[str, Any] = {"xaxis": TIME_AXIS, "yaxis": axis("MW", hoverformat=".1f"), "hovermode": "x unified"}
    if capacity_mw:
        layout["yaxis"]["range"] = [-0.02 * capacity_mw, 1.04 * capacity_mw]
    if issue_time:
        layout |= _issue_mark(issue_time)
    return Chart(title, traces, layout, caption, wide=True, height_px=380 if issue_time else 320)


def wind_chart(title: str, rows: pd.DataFrame, measured_ms: pd.Series, issue_time: datetime) -> Chart:
    """Return the bands of `rows`, whose `mean` and quantiles are of the wind, with the raw NWP and the anemometer."""
    traces = [
        trace for rank, (name, low, high) in enumerate(bands(rows)) for trace in _band(name, rows, low, high, rank)
    ]
    if rows["nwp_wind_ms"].count():
        traces.append(line("Raw NWP", rows["valid_end"], rows["nwp_wind_ms"], ACCENT, 1.5, "dash", legendrank=3))
    traces.append(line("Forecast", rows["valid_end"], rows["mean"], FORECAST, 2.5, legendrank=2))
    if measured_ms.count():
        marks: dict[str, Any] = {"mode": "lines+markers", "marker": {"size": 3.5, "color": INK}}
        traces.append(line("Measured", measured_ms.index, measured_ms, INK, 1.3, legendrank=1, **marks))
    return Chart(title, traces, _layout("m/s") | {"xaxis": TIME_AXIS} | _issue_mark(issue_time), wide=True)


def wind_error_chart(by_lead: pd.DataFrame) -> Chart:
    """Return the RMSE of the published wind, which comes first, and of the raw NWP."""
    styles = (FORECAST, 3.0, "solid"), (ACCENT, 1.5, "dash")
    pairs = zip(by_lead.groupby("model", sort=False), styles, strict=False)
    traces = [line(name, rows["lead_hours"], rows["rmse_ms"], *style) for (name, rows), style in pairs]
    return Chart("RMSE of the wind by lead", traces, _layout("m/s"), wide=True, height_px=240)


def _issue_mark(issue_time: datetime) -> dict[str, Any]:
    (x,) = values([issue_time])
    rule = {"color": MUTED, "width": 1, "dash": "dot"}
    place = {"x": x, "y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False}
    return {
        "shapes": [{"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": rule}],
        "annotations": [{"text": "issued", "font": {"color": MUTED, "size": 11}, **place}],
    }


def with_present(chart: Chart, start: datetime, end: datetime) -> Chart:
    """Mark the interval that is now running."""
    x0, x1 = values([start, end])
    strip = {"type": "rect", "x0": x0, "x1": x1, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 0}}
    name = {"text": "now", "font": {"color": ACCENT, "size": 11}, "showarrow": False, "xanchor": "left"}
    marks: dict[str, Any] = {
        "shapes": strip | {"fillcolor": ACCENT, "opacity": 0.18},
        "annotations": name | {"x": x1, "y": 1, "yref": "paper", "yanchor": "top"},
    }
    added = {key: [*chart.layout.get(key, ()), mark] for key, mark in marks.items()}
    return replace(chart, layout=chart.layout | added)


def _band(name: str, rows: pd.DataFrame, low: str, high: str, rank: int) -> list[Trace]:
    """Return a closed shape for each unbroken stretch, so that no band crosses a hole, and its hover text."""
    known = rows[low].notna() & rows[high].notna()
    x: list[Any] = []
    y: list[Any] = []
    for _, part in rows[known].groupby((~known).cumsum()):
        times = values(part["valid_end"])
        x += [*times, *times[::-1], None]
        y += [*values(part[high]), *values(part[low])[::-1], None]
    shared = {"name": name, "legendgroup": name, "mode": "lines", "line": {"width": 0}}
    shape = {"x": x, "y": y, "fill": "toself", "fillcolor": f"var(--band-{rank})", "hoverinfo": "skip"}
    hover = {"x": values(rows["valid_end"]), "y": values(rows[high]), "customdata": values(rows[low])}
    return [
        shared | shape | {"legendrank": 10 - rank},
        shared | hover | {"hovertemplate": "%{customdata:.1f} to %{y:.1f}", "showlegend": False},
    ]


def _measurements(measured: pd.DataFrame, capacity_mw: float | None, dots: bool) -> list[Trace]:
    sound, flagged = measured["power_mw"].mask(measured["flagged"]), measured[measured["flagged"]].dropna()
    traces = []
    if sound.notna().any():
        marks: dict[str, Any] = {"mode": "lines+markers", "marker": {"size": 3.5, "color": INK}} if dots else {}
        traces.append(line("Measured", measured.index, sound, INK, 1.3, legendrank=1, **marks))
    # A wild reading would flatten the chart of an asset that has no capacity to bound the axis.
    if not capacity_mw and sound.notna().any():
        flagged = flagged[flagged["power_mw"].abs() <= 2 * sound.abs().max()]
    if len(flagged):
        crosses: dict[str, Any] = {
            "mode": "markers",
            "marker": {"symbol": "x-thin", "size": 6, "line": {"color": ACCENT, "width": 1.5}},
        }
        traces.append(line("Flagged", flagged.index, flagged["power_mw"], ACCENT, legendrank=30, **crosses))
    return traces


_LEAD_AXIS = axis("Lead, hours", rangemode="tozero")


def by_lead_chart(by_lead: pd.DataFrame, column: str, title: str, unit: str, caption: str = "") -> Chart:
    """Return one score, in percent, for each model."""
    styles = model_styles(by_lead["model"])
    traces = [
        line(model, rows["lead_hours"], 100 * rows[column], **styles[model])
        for model, rows in by_lead.groupby("model", sort=False)
        if rows[column].notna().any()
    ]
    return Chart(title, traces, _layout(unit), caption)


def columns_chart(rows: pd.DataFrame, styles: dict[str, tuple[str, str, str]], title: str, unit: str) -> Chart:
    """Return several columns of one model by lead, in percent. `styles` gives each its name, colour and dash."""
    traces = [
        line(name, rows["lead_hours"], 100 * rows[column], colour, 2, dash)
        for column, (name, colour, dash) in styles.items()
        if rows[column].notna().any()
    ]
    return Chart(title, traces, _layout(unit))


def reliability_chart(rows: pd.DataFrame) -> Chart:
    """Return the reliability diagram of one model."""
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
    caption = (
        "On the diagonal, quantiles mean what they say. A bar spans ties, as when both are zero in a calm or at night."
    )
    return Chart("Reliability", traces, layout, caption)


def _layout(unit: str) -> dict[str, object]:
    return {"xaxis": _LEAD_AXIS, "yaxis": axis(unit, rangemode="tozero", hoverformat=".1f"), "hovermode": "x unified"}
