"""Each weather source's error and weight, for a farm that has several."""

import pandas as pd

from meltemi.charts import FORECAST, TIME_AXIS, Chart, axis, line, member_colour
from meltemi.formats import number, percent
from meltemi.pages.blocks import PageSection, PageTable
from meltemi.pages.view import AssetView

_ALL = "all, weighted"
_MOST_POINTS = 500


def sources_section(asset: AssetView) -> PageSection | None:
    page, latest = asset.page, asset.latest_issue
    if asset.kind != "farm" or len(page.project.nwp) < 2 or not latest:
        return None
    # Imported late: it brings in the models and their compiler.
    from tasks.forecasting.source_scores import source_scores

    found = asset.cached("sources", lambda: source_scores(page.project, page.store, asset.name, asset.start, latest))
    if found is None:
        return None
    names = [*found.sources, _ALL]
    cells = {
        "source": names,
        "intervals covered": [percent(share, 0) for share in found.covered],
        "RMSE, m/s": [number(error, 2) for error in found.rmse_ms],
        "mean weight": [*(percent(weight, 0) for weight in found.weights.mean()), ""],
        "latest weight": [*(percent(weight, 0) for weight in found.weights.iloc[-1]), ""],
    }
    caption = "Each source's corrected wind against the speed that the power implies, over the intervals it covered."
    colours = [*map(member_colour, range(len(found.sources))), FORECAST]
    by_lead, weights = found.rmse_by_lead_ms, found.weights.iloc[:: 1 + len(found.weights) // _MOST_POINTS]
    errors = [
        line(name, by_lead.index, by_lead[at], colours[at], 3 if at == len(found.sources) else 1.5)
        for at, name in enumerate(names)
    ]
    shares = [line(name, weights.index, 100 * weights[at], colours[at], 1.5) for at, name in enumerate(found.sources)]
    layout = {"hovermode": "x unified"}
    blocks: list[Chart | PageTable] = [
        PageTable.of("", pd.DataFrame(cells), caption),
        Chart(
            "RMSE of each source",
            errors,
            layout
            | {
                "xaxis": axis("Lead, hours", rangemode="tozero"),
                "yaxis": axis("m/s", rangemode="tozero", hoverformat=".2f"),
            },
        ),
        Chart(
            "Weight of each source",
            shares,
            layout | {"xaxis": TIME_AXIS, "yaxis": axis("%", range=[-2, 102], hoverformat=".0f")},
        ),
    ]
    return PageSection("Weather sources", blocks, "Sources count by their recent errors, and less when they are late.")
