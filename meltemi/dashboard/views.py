"""From a request to the view that answers it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from fastapi import HTTPException, Query, Request

from data_contracts.project.section import suggestion
from data_contracts.times import format_time, parse_time
from meltemi.pages.view import DEFAULT_DAYS, AssetView, PageView

Days = Annotated[int, Query(ge=1, le=3660, description="The span, back from the latest issue.")]
Issue = Annotated[str | None, Query(description="An issue time, like 2011-01-01T00:00Z. By default the latest.")]


def page_view(request: Request, days: int = DEFAULT_DAYS, issue: str | None = None) -> PageView:
    """Return a new view, which shares only the cache with those before it."""
    view: PageView = request.app.state.view
    assert view.live
    time = None if issue is None else parse_time(issue)
    return replace(view, live=replace(view.live, base=request.scope.get("root_path", ""), days=days, issue=time))


def asset_view(view: PageView, name: str) -> AssetView:
    if name not in view.project.assets:
        raise HTTPException(404, f"There is no asset {name!r}. {suggestion(name[:100], view.project.assets)}")
    asset = view.asset(name)
    if view.live and view.live.issue and asset.issue.empty:
        raise HTTPException(404, f"{name} has no issue of {format_time(view.live.issue)}.")
    return asset


def issued_view(request: Request, name: str, issue: str | None, kinds: Sequence[str] = ()) -> AssetView:
    """Return an asset that has the issue, by default its latest, and is of one of the `kinds` if any are given."""
    asset = asset_view(page_view(request, issue=issue), name)
    if kinds and asset.kind not in kinds:
        raise HTTPException(404, f"This needs a {' or '.join(kinds)}, and {name} is a {asset.kind}.")
    if asset.issue_time is None:
        raise HTTPException(404, f"Nothing has been published for {name} yet.")
    return asset
