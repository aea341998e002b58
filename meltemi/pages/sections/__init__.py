"""The sections of the report and the dashboard, in the order shown.

To add one, write a module with a function `section(view) -> Section | None` and list it here. It gets an `AssetView`
in `ASSET` and a `View` in the other lists, and returns None where it does not apply.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

from data_contracts.errors import MeltemiError
from meltemi.pages.blocks import Chapter, Note, Section
from meltemi.pages.sections import (
    alarms,
    decisions,
    detail,
    fleet,
    fleet_scores,
    forecast,
    freshness,
    headline,
    power_curve,
    quality,
    references,
    scores,
    track_record,
)
from meltemi.pages.view import AssetView, View

# The dashboard has a page for each list. The report has the first three, and then the last for each asset.
OVERVIEW = (alarms.section, headline.section, fleet.section)
SCORES = (fleet_scores.section,)
DATA = (freshness.section, quality.section)
ASSET = (
    forecast.section,
    detail.section,
    track_record.section,
    scores.section,
    power_curve.section,
    references.section,
    decisions.trading,
    decisions.reserve,
)

Subject = TypeVar("Subject", View, AssetView)


def build(makers: Iterable[Callable[[Subject], Section | None]], view: Subject) -> list[Section]:
    """A section that meets a damaged file says so in its place, and the others are still shown."""
    sections: list[Section | None] = []
    for make in makers:
        try:
            sections.append(make(view))
        except MeltemiError as error:
            title = make.__module__.rpartition(".")[2].replace("_", " ").capitalize()
            sections.append(Section(title, [Note(str(error), "critical")]))
    return [section for section in sections if section]


def asset_chapter(asset: AssetView) -> Chapter:
    parts = asset.page.project.parts(asset.name)
    facts = [
        "Net load" if asset.kind == "system" else asset.kind.capitalize(),
        *([f"{asset.capacity_mw:g} MW"] if asset.capacity_mw else []),
    ]
    if parts:
        facts.append(", ".join(parts) if len(parts) <= 8 else f"{len(parts)} parts")
    return Chapter(asset.name, " · ".join(facts), build(ASSET, asset), asset.anchor)
