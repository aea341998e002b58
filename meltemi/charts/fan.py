"""Forecasts through time, with their bands, against measurements."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import pandas as pd

from data_contracts.tables import quantile_levels
from meltemi.charts import ACCENT, FORECAST, INK, MUTED, TIME_AXIS, Chart, Trace, axis, line, values
from models.scores.quantiles import central_bands


def bands(rows: pd.DataFrame) -> list[tuple[str, str, str]]:
    """The name and the two columns of each band, widest first."""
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
    """`rows` has one forecast for each `valid_end`; `measured` is as `tasks.outputs.measured.measured` gives it."""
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
        (x,) = values([issue_time])
        rule = {"color": MUTED, "width": 1, "dash": "dot"}
        layout["shapes"] = [{"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": rule}]
        place = {"x": x, "y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False}
        layout["annotations"] = [{"text": "issued", "font": {"color": MUTED, "size": 11}, **place}]
    return Chart(title, traces, layout, caption, wide=True, height_px=380 if issue_time else 320)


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
    """One closed shape for each unbroken stretch, so that no band is drawn across a hole; and its hover text."""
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
