"""The first page: the alarms, the largest asset's forecast, and a line for each asset's latest issue."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project.forecast import floor_time
from meltemi.charts import bands
from meltemi.formats import MISSING, age, kind_text, moment, number
from meltemi.pages.blocks import Badge, Block, Cell, Link, Note, PageSection, PageTable, Sparkline, Tiles
from meltemi.pages.sections import forecast, scores
from meltemi.pages.view import AssetView, PageView

_MOST_SHOWN = 6
_HEAD = ("asset", "kind", "capacity, MW", "status", "issue, UTC", "forecast")
_TAIL = ("risk index", "SCADA age")


def alarms_section(view: PageView) -> PageSection | None:
    if not view.live or not (alarms := view.health.alarms):
        return None
    more = [Link(f"All {len(alarms)}", f"{view.live.base}/data")] * (len(alarms) > _MOST_SHOWN)
    return PageSection("Alarms", [alarm_table(view, _MOST_SHOWN)], links=more)


def alarm_table(view: PageView, most: int | None = None, title: str = "") -> PageTable:
    rows: list[list[Cell]] = [
        [Badge(alarm.kind.replace("_", " "), "critical" if alarm.critical else "warning"), alarm.subject, alarm.message]
        for alarm in view.health.alarms[:most]
    ]
    return PageTable(title, ["alarm", "of", "message"], rows, words=["of", "message"])


def headline_section(view: PageView) -> PageSection | None:
    for asset in sorted(view.assets, key=lambda asset: -(asset.capacity_mw or 0)):
        # The table of assets reports the damage.
        with suppress(MeltemiError):
            if asset.issue.empty:
                continue
            # A control room asks what comes next; the reader of a report, how good it was.
            tiles = (not view.live and scores.tiles(asset)) or forecast.tiles(asset)
            chart = replace(forecast.issue_chart(asset), title=f"Issue of {moment(asset.issue_time)} UTC")
            # The report's first screen also has to show its first folds.
            chart = chart if view.live else replace(chart, height_px=310)
            about = kind_text(asset.kind).capitalize() + (f" of {asset.capacity_mw:g} MW" if asset.capacity_mw else "")
            return PageSection(asset.name, [Tiles(tiles), chart], about, [Link("Details", asset.href())])
    return None


def fleet_section(view: PageView) -> PageSection:
    overdue = {asset.name for asset in view.health.assets if asset.overdue} if view.live else set()
    amounts = ("now, MW", "next 24 h, MWh") if view.live else ("first step, MW", "first 24 h, MWh")
    columns = (*_HEAD, *amounts, *_TAIL)
    rows: list[list[Cell]] = []
    faults: list[Block] = []
    for asset in view.assets:
        try:
            cells = _latest(asset, asset.name in overdue)
        except MeltemiError as error:
            cells = [Badge("Unreadable", "critical")]
            faults.append(Note(str(error), "critical"))
        row = [asset.link, asset.kind, number(asset.capacity_mw), *cells]
        rows.append(row + [MISSING] * (len(columns) - len(row)))
    table = PageTable("", columns, rows, words=["kind", "status", "issue, UTC", "forecast"])
    return PageSection("Assets", [*faults, table], "The latest issue of each")


def _latest(asset: AssetView, overdue: bool) -> list[Cell]:
    if (rows := asset.issue).empty:
        return [Badge("No forecast", "critical")]

    def cells() -> list[Cell]:
        return [
            forecast.status_badge(forecast.worst_status(rows)),
            moment(asset.issue_time),
            _spark(asset.ahead, asset.capacity_mw),
            MISSING if run_out else number(asset.ahead["mean"].iloc[0]),
            MISSING if run_out else number(forecast.first_day(asset.ahead)[1], 0),
            number(rows["risk_index"].astype(float).mean(), 2),
            age(rows["scada_age_hours"].iloc[0]),
        ]

    page = asset.page
    # A forecast that has run out says nothing about now.
    run_out = page.live and rows["valid_end"].iloc[-1] <= page.now
    status, *others = asset.cached("fleet", cells, floor_time(page.now, page.project.forecast.step))
    return [Badge("Overdue", "critical") if overdue else status, *others]


def _spark(rows: pd.DataFrame, capacity_mw: float | None) -> Sparkline:
    _, low, high = next(iter(bands(rows)), ("", "mean", "mean"))
    curves = np.array([rows[name].fillna(rows["mean"]) for name in (low, "mean", high)], dtype=float)
    bottom, top = (0, capacity_mw) if capacity_mw else (curves.min(), curves.max())
    x = np.linspace(0, 100, len(rows))
    heights = 23 - 22 * (curves - bottom) / (top - bottom or 1)
    under, mean, over = ([f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True)] for y in heights)
    return Sparkline(" ".join(over + under[::-1]), " ".join(mean))
