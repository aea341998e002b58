"""How the recent issues fared, and how unsure their weather was."""

from datetime import timedelta
from typing import Any

import pandas as pd

from meltemi.charts import ACCENT, TIME_AXIS, Chart, axis, line
from meltemi.charts.fan import fan_chart
from meltemi.pages.blocks import Block, Section
from meltemi.pages.view import AssetView


def section(asset: AssetView) -> Section | None:
    if asset.issue.empty or (recent := asset.recent)["issue_time"].nunique() < 2:
        return None
    settings = asset.page.project.forecast
    # A day ahead, if the horizon leaves room for the issues to join up there.
    ahead = max(min(timedelta(days=1), settings.horizon / 2, settings.horizon - settings.every), timedelta(0))
    hours = ahead / timedelta(hours=1)
    rows = recent[recent["lead_hours"] > hours].drop_duplicates("valid_end", keep="last").set_index("valid_end")
    blocks: list[Block] = []
    if len(rows):
        first, last = rows.index.min(), rows.index.max()
        rows = rows.reindex(pd.date_range(first, last, freq=settings.step, name="valid_end")).reset_index()
        title = f"Forecasts made over {hours:g} hours ahead" if hours else "The latest forecast of each interval"
        caption = "Each interval shows the newest such issue." if hours else ""
        blocks.append(fan_chart(title, rows, asset.measured(first, last), asset.capacity_mw, caption=caption))
    if (risk := recent.groupby("issue_time")["risk_index"].mean()).notna().any():
        marks: dict[str, Any] = {"mode": "lines+markers", "marker": {"size": 4}}
        layout = {
            "xaxis": TIME_AXIS,
            "yaxis": axis("Index", rangemode="tozero", hoverformat=".2f"),
            "showlegend": False,
        }
        caption = "By issue time. It is high when weather runs disagree, and large errors are then more likely."
        trace = line("Meteo-risk index", risk.index, risk, ACCENT, 1.5, **marks)
        blocks.append(Chart("Meteo-risk index", [trace], layout, caption, wide=True, height_px=160))
    return Section("Track record", blocks) if blocks else None
