"""What to do with the issue on show: the reserve to hold, the energy to bid, and when to stop for maintenance."""

from datetime import timedelta

from data_contracts.errors import MeltemiError
from meltemi.charts import ACCENT, FORECAST, MUTED, TIME_AXIS, Chart, axis, line
from meltemi.formats import moment, number, percent
from meltemi.pages.blocks import Block, Note, PageSection, PageTable
from meltemi.pages.view import AssetView

RISK = 0.025
_MAINTENANCE = timedelta(hours=8)
_COSTS_FROM = {
    "assumed": "The market's constant imbalance costs are assumed.",
    "estimated": "Imbalance costs are estimated from the prices before the gate.",
}


def reserve_section(asset: AssetView) -> PageSection | None:
    if asset.kind != "system" or asset.issue.empty:
        return None
    from tasks.outputs.decisions.reserve import generation_words, reserve_backtest, reserve_of_issue

    place = asset.page.project, asset.page.store, asset.name
    try:
        rows = reserve_of_issue(*place, asset.issue_time, RISK)
    except MeltemiError as error:
        return PageSection("Reserve", [Note(str(error), "warning")])
    generation = generation_words(asset.page.project.systems[asset.name])
    traces = [
        line(f"For a {100 * RISK:g}% risk", rows["valid_end"], rows["by_risk_mw"], FORECAST, 2.5),
        line(f"10% of load + {generation}'s 85% band", rows["valid_end"], rows["by_wind_band_mw"], ACCENT),
    ]
    layout = {"xaxis": TIME_AXIS, "yaxis": axis("MW", rangemode="tozero", hoverformat=".1f"), "hovermode": "x unified"}
    blocks: list[Block] = [Chart("Spinning reserve to hold", traces, layout, wide=True, height_px=280)]
    try:
        past = asset.cached("reserve", lambda: reserve_backtest(*place, (asset.start, asset.page.end), RISK))
    except MeltemiError as error:
        return PageSection("Reserve", [*blocks, Note(str(error))])
    cells = [[row.rule, number(row.mean_reserve_mw), percent(row.shortfall_share)] for row in past.itertuples()]
    caption = "Reserve falls short when the net load passes its forecast by more. The last rules are set in hindsight."
    blocks.append(PageTable("How each rule has done", ["rule", "mean reserve, MW", "fell short"], cells, caption))
    return PageSection("Reserve", blocks)


def decisions_section(asset: AssetView) -> PageSection | None:
    if asset.kind not in ("farm", "solar", "region") or asset.issue.empty or not asset.page.live:
        return None
    from tasks.outputs.decisions.windows import best_windows

    blocks = [_bids(asset, market) for market in asset.page.project.markets]
    if len(asset.ahead) * asset.page.project.forecast.step >= _MAINTENANCE:
        spans = best_windows(asset.ahead, _MAINTENANCE, 3).itertuples()
        cells = [[moment(span.start), moment(span.end), number(span.expected_loss_mwh)] for span in spans]
        blocks.append(PageTable("Best 8 hours for maintenance", ["from, UTC", "to", "energy lost, MWh"], cells))
    return PageSection("Decisions", blocks) if blocks else None


def _bids(asset: AssetView, market: str) -> Block:
    from tasks.outputs.decisions.bids import Bidder

    page, time = asset.page, asset.issue_time
    try:
        rows = asset.cached(
            ("bids", market), lambda: Bidder(page.project, page.store, asset.name, market).bids(issue=time), time
        )
    except MeltemiError as error:
        return Note(f"{market}: {error}")
    traces = [
        line("Bid", rows["start"], rows["bid_mwh"], FORECAST, 2.5),
        line("Expected", rows["start"], rows["mean_mwh"], MUTED),
    ]
    layout = {"xaxis": TIME_AXIS, "yaxis": axis("MWh a period", rangemode="tozero"), "hovermode": "x unified"}
    caption = " ".join(text for origin, text in _COSTS_FROM.items() if (rows["prices_from"] == origin).any())
    return Chart(f"Bids for {market}, {rows['local_start'].iloc[0][:10]}", traces, layout, caption, True, 260)
