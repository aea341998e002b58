"""What was wrong with the measurements, and when."""

from datetime import timedelta

import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.flags import Flag
from meltemi.charts import Chart, label, values
from meltemi.formats import MISSING, percent
from meltemi.pages.blocks import Block, Cell, Note, Section, Table
from meltemi.pages.view import AssetView, View
from tasks.outputs.measured import counts_as_measured, meters

FLAGS = {name.lower(): int(flag) for name, flag in Flag.__members__.items()}


def section(view: View) -> Section | None:
    days: dict[str, pd.DataFrame] = {}
    blocks: list[Block] = []
    for asset in view.assets:
        try:
            if meters(view.project, asset.name) == [asset.name]:
                days[asset.name] = daily_counts(asset)
        except MeltemiError as error:
            blocks.append(Note(str(error), "critical"))
    if not days:
        return Section("Data quality", blocks) if blocks else None
    totals = pd.DataFrame({name: counts.sum() for name, counts in days.items()}).T.astype(int)
    seen = [name for name in FLAGS if totals[name].any()]
    rows: list[list[Cell]] = [
        [
            view.asset(name).link,
            f"{row['intervals']:,}",
            percent(row["usable"] / row["intervals"]) if row["intervals"] else MISSING,
            *(f"{row[flag]:,}" if row[flag] else MISSING for flag in seen),
        ]
        for name, row in totals.iterrows()
    ]
    columns = ["asset", "intervals", "usable", *(flag.replace("_", " ") for flag in seen)]
    blocks.append(Table("", columns, rows, "Counts of forecast intervals. Models learn only from the usable ones."))
    if totals["intervals"].any():
        blocks.append(_calendar(days))
    return Section("Data quality", blocks, links=view.periods())


def daily_counts(asset: AssetView) -> pd.DataFrame:
    """By UTC day: all `intervals`, the `usable` ones, and those with each flag."""

    def count() -> pd.DataFrame:
        page = asset.page
        rows = asset.measured(asset.start, page.end and page.end + page.project.forecast.horizon)
        # Measurements that have stopped are a gap too.
        if len(rows) and asset.latest_issue and (source := getattr(page.project.asset(asset.name), "scada", None)):
            step, due = page.project.forecast.step, asset.latest_issue - source.delay - source.stale_after
            rows = asset.on_grid(rows, pd.date_range(rows.index[-1], due, freq=step))
        marks = {"intervals": True, "usable": counts_as_measured(rows, "out")}
        marks |= {name: rows["flags"] & bit > 0 for name, bit in FLAGS.items()}
        return pd.DataFrame(marks).groupby((rows.index - timedelta(seconds=1)).floor("D")).sum()

    return asset.remembered("quality", count)


def _calendar(days: dict[str, pd.DataFrame]) -> Chart:
    lost = pd.DataFrame(
        {name: 100 - 100 * rows["usable"] / rows["intervals"] for name, rows in days.items()}
    ).sort_index()
    trace = {
        "type": "heatmap",
        "x": values(lost.index),
        "y": [label(name) for name in lost],
        "z": [values(lost[name], 0) for name in lost],
        "zmin": 0,
        "zmax": 100,
        "colorscale": [[0, "var(--band-0)"], [0.04, "#f3d08a"], [1, "#c2410c"]],
        "colorbar": {"thickness": 8, "outlinewidth": 0, "ticksuffix": "%", "tickvals": [0, 50, 100]},
        "xgap": 1 if len(lost) <= 130 else 0,
        "ygap": 3,
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x|%-d %b %Y}: %{z}% unusable<extra></extra>",
    }
    layout = {
        "xaxis": {"type": "date", "showgrid": False},
        "yaxis": {"type": "category", "autorange": "reversed", "showgrid": False, "dtick": 1, "ticksuffix": " "},
    }
    return Chart("Unusable share of each day", [trace], layout, wide=True, height_px=80 + 22 * len(days))
