"""Every asset's latest issue, a line each."""

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project.forecast import floor_time
from meltemi.charts.fan import bands
from meltemi.formats import MISSING, age, moment, number
from meltemi.pages.blocks import Badge, Block, Cell, Note, Section, Spark, Table
from meltemi.pages.sections.forecast import first_day, status_badge, worst_status
from meltemi.pages.view import AssetView, View

_HEAD = ("asset", "kind", "capacity, MW", "status", "issue, UTC", "forecast")
_TAIL = ("risk index", "SCADA age")


def section(view: View) -> Section:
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
    table = Table("", columns, rows, words=["kind", "status", "issue, UTC", "forecast"])
    return Section("Assets", [*faults, table], "The latest issue of each")


def _latest(asset: AssetView, overdue: bool) -> list[Cell]:
    if (rows := asset.issue).empty:
        return [Badge("No forecast", "critical")]

    def cells() -> list[Cell]:
        return [
            status_badge(worst_status(rows)),
            moment(asset.issue_time),
            _spark(asset.ahead, asset.capacity_mw),
            MISSING if run_out else number(asset.ahead["mean"].iloc[0]),
            MISSING if run_out else number(first_day(asset.ahead)[1], 0),
            number(rows["risk_index"].astype(float).mean(), 2),
            age(rows["scada_age_hours"].iloc[0]),
        ]

    page = asset.page
    # A forecast that has run out says nothing about now.
    run_out = page.live and rows["valid_end"].iloc[-1] <= page.now
    status, *others = asset.remembered("fleet", cells, floor_time(page.now, page.project.forecast.step))
    return [Badge("Overdue", "critical") if overdue else status, *others]


def _spark(rows: pd.DataFrame, capacity_mw: float | None) -> Spark:
    _, low, high = next(iter(bands(rows)), ("", "mean", "mean"))
    curves = np.array([rows[name].fillna(rows["mean"]) for name in (low, "mean", high)], dtype=float)
    bottom, top = (0, capacity_mw) if capacity_mw else (curves.min(), curves.max())
    x = np.linspace(0, 100, len(rows))
    heights = 23 - 22 * (curves - bottom) / (top - bottom or 1)
    under, mean, over = ([f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True)] for y in heights)
    return Spark(" ".join(over + under[::-1]), " ".join(mean))
