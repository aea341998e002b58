"""The sections of the report and the dashboard, in the order shown.

To add one, write a function `NAME_section(view) -> PageSection | None` and list it here. It gets an `AssetView`
in `ASSET` and a `PageView` in the other lists, and returns None where it does not apply.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

from data_contracts.errors import MeltemiError
from meltemi.formats import kind_text
from meltemi.pages.blocks import Chapter, Note, PageSection
from meltemi.pages.sections import (
    decisions,
    fleet_map,
    forecast,
    inputs,
    learned,
    overview,
    scores,
    solar,
    sources,
    wind,
)
from meltemi.pages.view import AssetView, PageView

# The dashboard has a page for each list. The report has the first three, and then the last for each asset.
OVERVIEW = (overview.alarms_section, overview.headline_section, fleet_map.map_section, overview.fleet_section)
SCORES = (scores.fleet_scores_section,)
DATA = (inputs.freshness_section, inputs.quality_section)
ASSET = (
    forecast.forecast_section,
    forecast.detail_section,
    forecast.track_record_section,
    scores.scores_section,
    sources.sources_section,
    wind.wind_section,
    learned.power_curve_section,
    solar.panels_section,
    learned.references_section,
    decisions.decisions_section,
    decisions.reserve_section,
)

Subject = TypeVar("Subject", PageView, AssetView)


def build(makers: Iterable[Callable[[Subject], PageSection | None]], view: Subject) -> list[PageSection]:
    """Return the sections. One that meets a damaged file says so in its place, and the others are still shown."""
    sections: list[PageSection | None] = []
    for make in makers:
        try:
            sections.append(make(view))
        except MeltemiError as error:
            title = make.__name__.removesuffix("_section").replace("_", " ").capitalize()
            sections.append(PageSection(title, [Note(str(error), "critical")]))
    return [section for section in sections if section]


def asset_chapter(asset: AssetView) -> Chapter:
    parts = asset.page.project.parts(asset.name)
    facts = [
        "Net load" if asset.kind == "system" else kind_text(asset.kind).capitalize(),
        *([f"{asset.capacity_mw:g} MW"] if asset.capacity_mw else []),
    ]
    if parts:
        facts.append(", ".join(parts) if len(parts) <= 8 else f"{len(parts)} parts")
    return Chapter(asset.name, " · ".join(facts), build(ASSET, asset), asset.anchor)
