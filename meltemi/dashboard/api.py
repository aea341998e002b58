"""The read-only JSON API. Each function's docstring is its description in the OpenAPI document."""

import io
from datetime import date, datetime, time, timedelta
from typing import Annotated, TypeVar
from urllib.parse import quote

import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Request, Response

from data_contracts.errors import MeltemiError
from data_contracts.flags import flag_names
from data_contracts.project.section import Duration, Zone, suggestion
from data_contracts.tables import PUBLISHED_MODEL
from data_contracts.times import parse_time
from meltemi.dashboard import answers
from meltemi.dashboard.views import Days, Issue, asset_view, issued_view, page_view
from meltemi.formats import records
from meltemi.pages.sections.decisions import RISK
from meltemi.pages.sections.inputs import daily_counts
from meltemi.pages.sections.learned import learned_curve
from meltemi.pages.view import DEFAULT_DAYS, AssetView
from tasks.outputs.decisions.bids import Bidder
from tasks.outputs.decisions.markets import chosen_market
from tasks.outputs.decisions.published import GENERATION
from tasks.outputs.decisions.reserve import reserve_of_issue
from tasks.outputs.decisions.scenarios import ramp_table
from tasks.outputs.decisions.windows import best_windows
from tasks.outputs.evaluation import TABLES
from tasks.outputs.export import labelled
from tasks.outputs.export.selection import check_period, stored_models
from tasks.outputs.export.tabular import stream_csv
from tasks.outputs.measured import measured_wind_ms, meters

LONGEST_SPAN = timedelta(days=366)
_USUAL_SPAN = timedelta(days=7)
Shape = TypeVar("Shape", bound=answers.AssetAnswer)
Time = Annotated[str | None, Query(description="Like 2011-01-01T00:00Z; inclusive.")]
router = APIRouter(prefix="/api/v1", responses={code: {"model": answers.Refusal} for code in (401, 404, 422)})
Span = Annotated[Duration, Query(description="Like 30min, 8h or 2d.")]
Clock = Annotated[time, Query(description="Of the working hours, like 07:00.")]


@router.get("/assets")
def assets(request: Request) -> answers.Assets:
    """Every asset, with the time and status of its latest issue."""
    view = page_view(request)
    known = {asset.name: asset for asset in view.health.assets}
    listed = []
    for asset in view.assets:
        state = {key: getattr(known.get(asset.name), key, None) for key in ("latest_issue", "status")}
        overdue = asset.name not in known or known[asset.name].overdue
        about = {"name": asset.name, "kind": asset.kind, "capacity_mw": asset.capacity_mw, "overdue": overdue}
        listed.append(about | state | {"parts": view.project.parts(asset.name)})
    return answers.Assets.model_validate({"synthetic": view.project.synthetic, "assets": listed})


@router.get("/assets/{name}/forecast")
def forecast(request: Request, name: str, issue: Issue = None, model: str = PUBLISHED_MODEL) -> answers.ForecastAnswer:
    """One issue: the published forecast, or a member's."""
    asset = issued_view(request, name, issue)
    table = records(_issue(asset, model).drop(columns=["asset", "kind", "model", "issue_time"]))
    return _answer(answers.ForecastAnswer, asset, kind=asset.kind, model=model, issue_time=asset.issue_time, rows=table)


@router.get("/assets/{name}/forecast.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def forecast_csv(request: Request, name: str, issue: Issue = None, model: str = PUBLISHED_MODEL) -> Response:
    """The same, as `meltemi export` writes it."""
    asset, file = issued_view(request, name, issue), io.BytesIO()
    stream_csv([_issue(asset, model)], file)
    saved_as = quote(f"{name}_{asset.issue_time:%Y-%m-%dT%H%MZ}.csv", safe="")
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{saved_as}"}
    return Response(file.getvalue(), media_type="text/csv", headers=headers)


@router.get("/assets/{name}/issues")
def issues(request: Request, name: str, start: Time = None, end: Time = None) -> answers.Issues:
    """The times of the published issues."""
    asset = asset_view(page_view(request), name)
    return _answer(
        answers.Issues, asset, issue_times=asset.page.store.forecasts(name).issue_times(*_period(start, end))
    )


@router.get("/assets/{name}/measurements")
def measurements(request: Request, name: str, start: Time = None, end: Time = None) -> answers.MeasurementsAnswer:
    """Measured power with its flags, and wind speed, by the end of the interval: the last 7 days, or up to 366."""
    view = page_view(request)
    asset, (first, last) = asset_view(view, name), _period(start, end)
    spans = (view.store.measurements(meter).span() for meter in meters(view.project, name))
    if not (last := last or max((span[1] for span in spans if span), default=None)):
        return _answer(answers.MeasurementsAnswer, asset, rows=[])
    if first and last - first > LONGEST_SPAN:
        raise MeltemiError(f"That period is over {LONGEST_SPAN.days} days. Ask for it in parts.")
    rows = asset.measured(first or last - _USUAL_SPAN, last).rename_axis("end").reset_index()
    wind = measured_wind_ms(view.project, view.store, name, first or last - _USUAL_SPAN, last)
    rows["wind_speed_ms"] = wind.reindex(rows["end"]).to_numpy()
    rows = rows.assign(start=rows["end"] - view.project.forecast.step, flags=rows["flags"].map(flag_names))
    return _answer(answers.MeasurementsAnswer, asset, rows=records(rows))


@router.get("/assets/{name}/scores")
def scores(request: Request, name: str, days: Days = DEFAULT_DAYS) -> answers.Scores:
    """Scores of every model, overall and by lead, with reliability and bootstrap intervals."""
    asset = asset_view(page_view(request, days), name)
    tables = {table: records(getattr(asset.evaluation, table)) for table in TABLES}
    return _answer(answers.Scores, asset, unscored=asset.evaluation.unscored.get(name), **tables)


@router.get("/assets/{name}/quality")
def quality(request: Request, name: str, days: Days = DEFAULT_DAYS) -> answers.Quality:
    """Daily counts of usable and flagged measurements."""
    asset = asset_view(page_view(request, days), name)
    counts = daily_counts(asset)
    return _answer(answers.Quality, asset, days=records(counts.assign(day=counts.index.strftime("%Y-%m-%d"))))


@router.get("/assets/{name}/power-curve")
def power_curve(request: Request, name: str) -> answers.PowerCurve:
    """A farm's expected power by corrected forecast wind speed, as learned by its latest issue."""
    asset = asset_view(page_view(request), name)
    if (curve := learned_curve(asset)) is None:
        raise HTTPException(404, f"{name} has no learned power curve. That needs a farm with NWP, SCADA and an issue.")
    return _answer(answers.PowerCurve, asset, rows=records(curve))


def _issue(asset: AssetView, model: str) -> pd.DataFrame:
    time, forecasts = asset.issue_time, asset.page.store.forecasts(asset.name)
    rows = asset.issue if model == PUBLISHED_MODEL else forecasts.read(time, time, [model])
    if rows.empty:
        others = suggestion(model[:100], stored_models(forecasts, time, time) - {model})
        raise HTTPException(404, f"That issue has no model {model!r}. {others}")
    return labelled(asset.page.project, rows)


def _answer(shape: type[Shape], asset: AssetView, /, **fields: object) -> Shape:
    return shape.model_validate({"synthetic": asset.page.project.synthetic, "asset": asset.name, **fields})


def _period(start: str | None, end: str | None) -> tuple[datetime | None, datetime | None]:
    first, last = (None if time is None else parse_time(time) for time in (start, end))
    check_period(first, last)
    return first, last


@router.get("/assets/{name}/reserve")
def reserve(request: Request, name: str, issue: Issue = None, risk: float = RISK) -> answers.Decision:
    """A system's spinning reserve for each interval of an issue."""
    asset = issued_view(request, name, issue, ("system",))
    return _decision(asset, reserve_of_issue(asset.page.project, asset.page.store, name, asset.issue_time, risk))


@router.get("/assets/{name}/bids")
def bids(request: Request, name: str, market: str | None = None, day: date | None = None) -> answers.Decision:
    """Energy to bid for a delivery day: by default the first whose gate closes after the latest issue."""
    asset = issued_view(request, name, None, GENERATION)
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
    asset = issued_view(request, name, issue, GENERATION)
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
    return _answer(answers.Decision, asset, issue_time=table["issue_time"].iloc[0], rows=rows)
