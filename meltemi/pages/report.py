"""The report: every section on one page that needs no other file and no network."""

import base64
import hashlib
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from meltemi.formats import moment
from meltemi.pages import sections
from meltemi.pages.blocks import Chapter, Link
from meltemi.pages.markup import POLICY, render, static
from meltemi.pages.view import View
from tasks.outputs.export import check_destination
from tasks.outputs.export.selection import check_period, nothing_published
from tasks.store.files import DamagedFileError, atomic

_MOST_LINKS = 8


def write_report(view: View, out: Path) -> Path:
    check_destination(view.project, view.store, out, (".html", ".htm"))
    check_period(view.start, view.end)
    _check_published(view)
    fleet = sections.build((*sections.OVERVIEW, *sections.SCORES, *sections.DATA), view)
    chapters = [Chapter("Forecast report", f"Written {moment(datetime.now(UTC))} UTC", fleet)]
    # A view of its own for each, so that one asset's rows are freed before the next is read.
    chapters += [sections.asset_chapter(view.asset(asset.name)) for asset in view.assets]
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


def _check_published(view: View) -> None:
    # Damage is reported on the page, beside all that can still be read.
    with suppress(DamagedFileError):
        if not any(asset.latest_issue for asset in view.assets):
            raise nothing_published(view.store, [asset.name for asset in view.assets])
