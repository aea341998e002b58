"""Sections as HTML with their scripts and styles, and the report: one page that needs no other file."""

import base64
import hashlib
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from data_contracts.errors import MeltemiError
from meltemi.formats import SYNTHETIC_WARNING, moment, percent
from meltemi.pages import sections
from meltemi.pages.blocks import Badge, Cell, Chapter, Link, PageSection
from meltemi.pages.sections.forecast import status_badge, worst_status
from meltemi.pages.sections.overview import headline_section
from meltemi.pages.view import AssetView, PageView
from tasks.nwp.credits import weather_credits
from tasks.outputs.export import check_destination
from tasks.outputs.export.selection import check_period, nothing_published
from tasks.store.files import DamagedFileError, atomic

# Plotly writes styles of its own, and images of a chart to download. Nothing may come from another host.
POLICY = (
    "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'"
)
STATIC = {"page.css": "text/css", "page.js": "text/javascript", "plotly.js": "text/javascript"}
_MOST_LINKS = 8


@cache
def static(name: str) -> str:
    """Return one of `STATIC`. plotly.js comes with Plotly's Python package, which is not imported for that."""
    if name != "plotly.js":
        return (files(__package__) / "static" / name).read_text(encoding="utf-8")
    package = find_spec("plotly")
    assert package and package.origin
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render(template: str, view: PageView, **content: Any) -> str:
    warning = SYNTHETIC_WARNING if view.project.synthetic else None
    content["credits"] = weather_credits(view.project, view.store)
    return (
        _templates()
        .get_template(template)
        .render(project=view.project.folder.resolve().name, synthetic=warning, **content)
    )


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates


def write_report(view: PageView, out: Path) -> Path:
    check_destination(view.project, view.store, out, (".html", ".htm"))
    check_period(view.start, view.end)
    _check_published(view)
    rest = (*sections.SCORES, *(make for make in sections.OVERVIEW if make is not headline_section), *sections.DATA)
    fleet = [*sections.build([headline_section], view), *_folded(sections.build(rest, view))]
    chapters = [Chapter("Forecast report", f"Written {moment(datetime.now(UTC))} UTC", fleet)]
    # A view of its own for each, so that one asset's rows are freed before the next is read.
    chapters += [_folded_chapter(view.asset(asset.name)) for asset in view.assets]
    menu = [Link("Overview", "#top"), *(asset.link for asset in view.assets if len(view.assets) <= _MOST_LINKS)]
    scripts = [static(name).replace("</script", r"<\/script") for name in ("plotly.js", "page.js")]
    hashes = " ".join(
        f"'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'" for code in scripts
    )
    policy = f"{POLICY}; script-src {hashes}"
    page = render(
        "report.html", view, chapters=chapters, menu=menu, scripts=scripts, style=static("page.css"), policy=policy
    )
    with atomic(out) as scratch:
        scratch.write_bytes(page.encode())
    return out


def _folded(found: list[PageSection]) -> list[PageSection]:
    """Fold all sections but those that tell of a fault."""
    return [replace(section, folded=not section.has_fault) for section in found]


def _folded_chapter(asset: AssetView) -> Chapter:
    chapter = sections.asset_chapter(asset)
    summary: list[Cell] = []
    # The chapter's own sections tell of damage.
    with suppress(MeltemiError):
        if scores := asset.published_scores:
            summary.append(f"RMSE {percent(scores['nrmse'])}")
        if asset.issue.empty:
            summary.append(Badge("No forecast", "critical"))
        else:
            summary.append(status_badge(worst_status(asset.issue)))
    if any(section.has_fault for section in chapter.sections):
        summary.append(Badge("Unreadable", "critical"))
    return replace(chapter, summary=summary)


def _check_published(view: PageView) -> None:
    # Damage is reported on the page, beside all that can still be read.
    with suppress(DamagedFileError):
        if not any(asset.latest_issue for asset in view.assets):
            raise nothing_published(view.store, [asset.name for asset in view.assets])
