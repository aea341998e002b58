"""The JSON API's routes for decisions. Each answers with the rows that its command prints."""

from datetime import date, time
from typing import Annotated

import pandas as pd
from fastapi import Query, Request

from data_contracts.project.section import Duration, Zone
from meltemi.dashboard import answers
from meltemi.dashboard.api import api_router, asset_answer
from meltemi.dashboard.views import Issue, issued_view
from meltemi.formats import records
from meltemi.pages.sections.decisions import RISK
from meltemi.pages.view import AssetView
from tasks.outputs.decisions.bids import Bidder
from tasks.outputs.decisions.markets import chosen_market
from tasks.outputs.decisions.published import WIND
from tasks.outputs.decisions.reserve import reserve_of_issue
from tasks.outputs.decisions.scenarios import ramp_table
from tasks.outputs.decisions.windows import best_windows

Span = Annotated[Duration, Query(description="Like 30min, 8h or 2d.")]
Clock = Annotated[time, Query(description="Of the working hours, like 07:00.")]

router = api_router()


@router.get("/assets/{name}/reserve")
def reserve(request: Request, name: str, issue: Issue = None, risk: float = RISK) -> answers.Decision:
    """A system's spinning reserve for each interval of an issue."""
    asset = issued_view(request, name, issue, ("system",))
    return _decision(asset, reserve_of_issue(asset.page.project, asset.page.store, name, asset.issue_time, risk))


@router.get("/assets/{name}/bids")
def bids(request: Request, name: str, market: str | None = None, day: date | None = None) -> answers.Decision:
    """Energy to bid for a delivery day: by default the first whose gate closes after the latest issue."""
    asset = issued_view(request, name, None, WIND)
    project, store = asset.page.project, asset.page.store
    return _decision(asset, Bidder(project, store, name, chosen_market(project, market and market[:100])).bids(day))


@router.get("/assets/{name}/windows")
def windows(
    request: Request,
    name: str,
    length: Span,
    issue: Issue = None,
    count: int = 3,
    opens: Clock = time(0),
    closes: Clock = time(0),
    timezone: Zone = "UTC",
) -> answers.Decision:
    """The spans of an issue in which maintenance loses the least energy, best first."""
    asset = issued_view(request, name, issue, WIND)
    return _decision(
        asset, best_windows(asset.issue, length, count, None if opens == closes else (opens, closes), timezone)
    )


@router.get("/assets/{name}/ramps")
def ramps(request: Request, name: str, size_mw: float, within: Span, issue: Issue = None) -> answers.Decision:
    """For each interval of an issue, the chance that power has just risen or fallen by so much."""
    asset = issued_view(request, name, issue)
    return _decision(
        asset, ramp_table(asset.page.project, asset.page.store, name, asset.issue_time, size_mw, within, 0)
    )


def _decision(asset: AssetView, table: pd.DataFrame) -> answers.Decision:
    rows = records(table.drop(columns=["asset", "issue_time"]))
    return asset_answer(answers.Decision, asset, issue_time=table["issue_time"].iloc[0], rows=rows)
