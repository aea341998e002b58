"""What a farm has learned about its own wind."""

import pandas as pd

from meltemi.charts import ACCENT, FORECAST, MUTED, Chart, Trace, axis, line, values
from meltemi.pages.blocks import Section
from meltemi.pages.view import AssetView

_MOST_POINTS = 2000


def section(asset: AssetView) -> Section | None:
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
    return Section("Power curve", [Chart("", traces, layout, " ".join(captions), wide=True, height_px=340)])


def learned_curve(asset: AssetView) -> pd.DataFrame | None:
    # Imported late: it brings in the models and their compiler.
    from tasks.forecasting.reading import learned_power_curve

    return asset.remembered("curve", lambda: learned_power_curve(asset.page.project, asset.page.store, asset.name))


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
