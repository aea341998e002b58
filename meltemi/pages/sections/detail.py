"""Behind the fan chart: what each member said, and the issue's numbers."""

from data_contracts.tables import REFERENCE_MODELS
from meltemi.charts import TIME_AXIS, Chart, axis, line, model_styles
from meltemi.charts.fan import bands
from meltemi.formats import number
from meltemi.pages.blocks import Block, Cell, Link, Section, Table
from meltemi.pages.sections.forecast import status_badge
from meltemi.pages.view import AssetView
from tasks.outputs.evaluation import model_rank


def section(asset: AssetView) -> Section | None:
    if not asset.page.live or asset.issue.empty:
        return None
    download = Link("Download CSV", asset.api_href("forecast.csv"))
    return Section("The issue in detail", [*_members(asset), _numbers(asset)], links=[download])


def _members(asset: AssetView) -> list[Block]:
    rows = asset.page.store.forecasts(asset.name).read(asset.issue_time, asset.issue_time, None)
    models = sorted(set(rows["model"]) - set(REFERENCE_MODELS), key=lambda name: (model_rank(name), name))
    # A lone member is the published forecast.
    if len(models) < 3:
        return []
    own, styles = dict(list(rows.groupby("model"))), model_styles(models)
    traces = [line(model, own[model]["valid_end"], own[model]["mean"], **styles[model]) for model in models]
    layout = {"xaxis": TIME_AXIS, "yaxis": axis("MW", hoverformat=".1f"), "hovermode": "x unified"}
    return [Chart("What each member expects", traces, layout, wide=True, height_px=280)]


def _numbers(asset: AssetView) -> Table:
    spreads = bands(asset.issue)[::-1]
    rows: list[list[Cell]] = [
        [
            f"{row['valid_start']:%a %d %b, %H:%M} to {row['valid_end']:%H:%M}",
            number(row["mean"], 2),
            *(f"{number(row[low], 2)} to {number(row[high], 2)}" for _, low, high in spreads),
            status_badge(row["status"]),
        ]
        for row in asset.issue.to_dict("records")
    ]
    columns = ["interval, UTC", "mean, MW", *(name for name, _, _ in spreads), "status"]
    return Table("Every interval", columns, rows, folded=True)
