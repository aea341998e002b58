"""A farm's wind: the issue on show beside the raw NWP and the anemometer, and the scores of both."""

import pandas as pd

from meltemi.charts import wind_chart, wind_error_chart
from meltemi.pages.blocks import Block, PageSection, PageTable
from meltemi.pages.view import AssetView
from meltemi.score_tables import WIND_NAMES, wind_table
from tasks.outputs.measured import measured_wind_ms
from tasks.outputs.wind_scores import as_wind


def wind_section(asset: AssetView) -> PageSection | None:
    if asset.kind != "farm" or asset.issue.empty or not asset.issue["wind_ms"].count():
        return None
    rows, page = as_wind(asset.issue), asset.page
    time, last = rows["issue_time"].iloc[0], rows["valid_end"].iloc[-1]
    first = time - (last - time) * 0.75
    measured = measured_wind_ms(page.project, page.store, asset.name, first, last)
    # A row for every interval, so that the line breaks at a gap.
    ends = pd.date_range(first.ceil(page.project.forecast.step), last, freq=page.project.forecast.step)
    blocks: list[Block] = [wind_chart("Forecast and measured wind", rows, measured.reindex(ends), time)]
    if len(scores := asset.evaluation.wind):
        by_lead = asset.evaluation.wind_by_lead.replace({"model": WIND_NAMES})
        caption = "Against the anemometer. Bias is measured less forecast."
        blocks += [PageTable.of("Errors of the wind", wind_table(scores), caption), wind_error_chart(by_lead)]
    return PageSection("Wind", blocks, _meaning(asset))


def _meaning(asset: AssetView) -> str:
    meter = asset.page.project.farms[asset.name].scada
    if meter is None:
        return "The weather model's wind at hub height. Nothing is measured here that could correct it."
    if meter.wind_speed is None:
        return "The speed at which the farm's power curve gives its power. There is no anemometer to score it against."
    return "The speed that the farm's anemometer is expected to read."
