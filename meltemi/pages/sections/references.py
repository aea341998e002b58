"""Which farms a region's upscaling rests on."""

from typing import Any

import pandas as pd

from meltemi.charts import ACCENT, FORECAST, MUTED, Chart, axis, label, line, values
from meltemi.pages.blocks import Section
from meltemi.pages.view import AssetView


def section(asset: AssetView) -> Section | None:
    if asset.kind != "region" or not asset.latest_issue:
        return None
    # Imported late: it brings in the models and their compiler.
    from tasks.forecasting.reading import reference_farms

    farms = asset.remembered("references", lambda: reference_farms(asset.page.project, asset.page.store, asset.name))
    if farms is None:
        return None
    intro = "Farms are added one at a time, each the one that most lowers the error on weeks left out of the fit."
    return Section(
        "Reference farms", [_errors(farms.dropna(subset="rank").sort_values("rank")), _weights(farms)], intro
    )


def _errors(ranked: pd.DataFrame) -> Chart:
    marks: dict[str, Any] = {
        "mode": "lines+markers",
        "marker": {"size": 9, "color": [ACCENT if chosen else MUTED for chosen in ranked["chosen"]]},
        "text": [label(name) for name in ranked["farm"]],
        "hovertemplate": "with %{text}: %{y:.2f}%<extra></extra>",
    }
    layout = {"xaxis": axis("References", dtick=1), "yaxis": axis("RMSE, % of capacity"), "showlegend": False}
    trace = line("Error", ranked["rank"], 100 * ranked["error"], FORECAST, **marks)
    return Chart("Error by number of references", [trace], layout, "The coloured points are the ones in use.")


def _weights(farms: pd.DataFrame) -> Chart:
    names, colours = [label(name) for name in farms["farm"]], [ACCENT if each else MUTED for each in farms["chosen"]]
    if farms["latitude"].isna().any():
        bars = {"type": "bar", "x": names, "y": values(farms["weight"]), "marker": {"color": colours}}
        layout = {"xaxis": {"type": "category"}, "yaxis": axis("Weight"), "showlegend": False}
        return Chart("Weights", [bars], layout, "With every farm's latitude and longitude, this is a map.")
    points = {
        "x": values(farms["longitude"], 4),
        "y": values(farms["latitude"], 4),
        "mode": "markers+text",
        "text": [name if chosen else "" for name, chosen in zip(names, farms["chosen"], strict=True)],
        "textposition": "top center",
        "hovertext": [f"{name}: weight {weight:.2f}" for name, weight in zip(names, farms["weight"], strict=True)],
        "hoverinfo": "text",
        "cliponaxis": False,
        "marker": {"size": values(7 + 30 * farms["weight"].abs().clip(upper=1) ** 0.5), "color": colours},
    }
    layout = {"xaxis": axis("Longitude"), "yaxis": axis("Latitude", scaleanchor="x"), "showlegend": False}
    return Chart("Farms and weights", [points], layout, "A reference's circle grows with its weight.")
