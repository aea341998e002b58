"""The inputs: how old each is, how the last run went, and what was wrong with the measurements."""

from datetime import timedelta
from urllib.parse import quote

import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.flags import Flag
from meltemi.charts import Chart, label, values
from meltemi.formats import MISSING, age, moment, percent
from meltemi.pages.blocks import Badge, Block, Cell, Link, Note, PageSection, PageTable
from meltemi.pages.sections.overview import alarm_table
from meltemi.pages.view import AssetView, PageView
from tasks.outputs.measured import counts_as_measured, meters

FLAGS = {name.lower(): int(flag) for name, flag in Flag.__members__.items()}


def freshness_section(view: PageView) -> PageSection | None:
    if not view.live:
        return None
    health, prefect = view.health, view.live.prefect_ui_url
    rows: list[list[Cell]] = [
        [
            source.name,
            source.kind.upper(),
            Badge("Stale" if source.latest else "Missing", "warning") if source.stale else Badge("Fresh", "ok"),
            moment(source.latest),
            age(source.age_hours),
            age(source.stale_after_hours),
        ]
        for source in health.inputs
    ]
    columns = ["input", "kind", "state", "latest, UTC", "age", "stale after"]
    blocks: list[Block] = [PageTable("", columns, rows, words=columns[1:4])]
    links = [Link("All runs in Prefect", f"{prefect}/runs")] if prefect else []
    if run := health.last_run:
        outcome = (
            f"The last run, {run.name}, {'failed' if run.failed else 'finished'} on {moment(run.finished_at)} UTC."
        )
        blocks.insert(0, Note(outcome, "critical" if run.failed else "plain"))
        if prefect and run.flow_run_id:
            links.insert(0, Link("The last run", f"{prefect}/runs/flow-run/{quote(run.flow_run_id, safe='')}"))
    if health.alarms:
        blocks.append(alarm_table(view, title="Alarms"))
    return PageSection("Input freshness", blocks, links=links)


def quality_section(view: PageView) -> PageSection | None:
    days: dict[str, pd.DataFrame] = {}
    blocks: list[Block] = []
    for asset in view.assets:
        try:
            if meters(view.project, asset.name) == [asset.name]:
                days[asset.name] = daily_counts(asset)
        except MeltemiError as error:
            blocks.append(Note(str(error), "critical"))
    if not days:
        return PageSection("Data quality", blocks) if blocks else None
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
    blocks.append(PageTable("", columns, rows, "Counts of forecast intervals. Models learn only from the usable ones."))
    if totals["intervals"].any():
        blocks.append(_calendar(days))
    return PageSection("Data quality", blocks, links=view.periods())


def daily_counts(asset: AssetView) -> pd.DataFrame:
    """Count by UTC day all `intervals`, the `usable` ones, and those with each flag."""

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

    return asset.cached("quality", count)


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
