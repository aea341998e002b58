"""The largest asset's forecast, as the first thing seen."""

from contextlib import suppress
from dataclasses import replace

from data_contracts.errors import MeltemiError
from meltemi.formats import moment
from meltemi.pages.blocks import Link, Section, Tiles
from meltemi.pages.sections import forecast, scores
from meltemi.pages.view import View


def section(view: View) -> Section | None:
    if not view.live and len(view.assets) == 1:
        return None
    for asset in sorted(view.assets, key=lambda asset: -(asset.capacity_mw or 0)):
        # The table of assets reports the damage.
        with suppress(MeltemiError):
            if asset.issue.empty:
                continue
            # A control room asks what comes next; the reader of a report, how good it was.
            tiles = (not view.live and scores.tiles(asset)) or forecast.tiles(asset)
            chart = replace(forecast.issue_chart(asset), title=f"Issue of {moment(asset.issue_time)} UTC")
            about = asset.kind.capitalize() + (f" of {asset.capacity_mw:g} MW" if asset.capacity_mw else "")
            return Section(asset.name, [Tiles(tiles), chart], about, [Link("Details", asset.href())])
    return None
