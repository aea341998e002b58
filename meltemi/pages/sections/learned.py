"""What the models have learned: a farm's power curve, and the reference farms of a region."""

from typing import Any

import pandas as pd

from meltemi.charts import ACCENT, FORECAST, MUTED, Chart, Trace, axis, label, line, values
from meltemi.pages.blocks import PageSection
from meltemi.pages.view import AssetView

_MOST_POINTS = 2000


def power_curve_section(asset: AssetView) -> PageSection | None:
    if asset.kind != "farm" or not asset.latest_issue or not asset.capacity_mw:
        return None
    curve, points = learned_curve(asset), _measured_points(asset)
    if curve is None and not points:
        return None
    traces, captions = [*points], []
    if curve is not None:
        traces.append(line("Learned", curve["speed_ms"], curve["power_mw"], FORECAST, 3, legendrank=1))
        captions.append(
            "The line is the power expected at a forecast wind speed, after correction, as learned by the latest "
            "issue. It is flatter than a turbine's curve, because it allows for the forecast's error."
        )
    if points:
        captions.append("The points are at the measured wind speed.")
    power_axis = axis("MW", range=[-0.03 * asset.capacity_mw, 1.05 * asset.capacity_mw], hoverformat=".1f")
    layout = {"xaxis": axis("Wind speed, m/s", range=[0, 26], hoverformat=".1f"), "yaxis": power_axis}
    return PageSection("Power curve", [Chart("", traces, layout, " ".join(captions), wide=True, height_px=340)])


def learned_curve(asset: AssetView) -> pd.DataFrame | None:
    # Imported late: it brings in the models and their compiler.
    from tasks.forecasting.reading import learned_power_curve

    return asset.cached("curve", lambda: learned_power_curve(asset.page.project, asset.page.store, asset.name))


def _measured_points(asset: AssetView) -> list[Trace]:
    columns = ["wind_speed_ms", "power_mw"]
    stored = asset.page.store.measurements(asset.name).read(asset.start, asset.latest_issue)
    rows = stored.reindex(columns=[*columns, "flagged_at"]).dropna(subset=columns)
    flagged = rows["flagged_at"].notna()
    kinds = {
        "Measured": (rows[~flagged], {"size": 4, "color": MUTED, "opacity": 0.35}),
        "Flagged": (rows[flagged], {"symbol": "x-thin", "size": 6, "line": {"color": ACCENT, "width": 1.5}}),
    }
    traces: list[Trace] = []
    for name, (part, marker) in kinds.items():
        if len(part):
            x, y = (values(part[column].iloc[:: 1 + len(part) // _MOST_POINTS], 2) for column in columns)
            traces.append({"name": name, "x": x, "y": y, "mode": "markers", "marker": marker})
    return traces


def references_section(asset: AssetView) -> PageSection | None:
    if asset.kind != "region" or not asset.latest_issue:
        return None
    # Imported late: it brings in the models and their compiler.
    from tasks.forecasting.reading import reference_farms

    farms = asset.cached("references", lambda: reference_farms(asset.page.project, asset.page.store, asset.name))
    if farms is None:
        return None
    intro = "Farms are added one at a time, each the one that most lowers the error on weeks left out of the fit."
    return PageSection(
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
