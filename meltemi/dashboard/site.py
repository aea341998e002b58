"""The dashboard's pages."""

import gzip
import zlib
from collections import Counter
from dataclasses import replace
from functools import cache
from http import HTTPStatus
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import HTMLResponse

from meltemi.dashboard.views import Days, Issue, asset_view, page_view
from meltemi.formats import kind_text, moment
from meltemi.pages import sections
from meltemi.pages.blocks import Badge, Cell, Chapter, Link, Note, PageSection, PageTable
from meltemi.pages.markup import STATIC, render, static
from meltemi.pages.view import DEFAULT_DAYS, PageView

REFRESH_S = 30
_MENU = {"/": "Overview", "/scores": "Scores", "/data": "Data", "/api": "API"}

router = APIRouter(include_in_schema=False)


@router.get("/")
def overview(request: Request) -> Response:
    view = page_view(request)
    kinds = Counter(kind_text(asset.kind) for asset in view.assets)
    about = " · ".join(f"{count} {kind}{'s' * (count > 1)}" for kind, count in kinds.items())
    return _page(view, "/", Chapter("Overview", about, sections.build(sections.OVERVIEW, view)))


@router.get("/scores")
def scores(request: Request, days: Days = DEFAULT_DAYS) -> Response:
    view = page_view(request, days)
    about = f"The {days} days up to each asset's latest issue"
    return _page(view, "/scores", Chapter("Scores", about, sections.build(sections.SCORES, view)))


@router.get("/data")
def data(request: Request, days: Days = DEFAULT_DAYS) -> Response:
    view = page_view(request, days)
    return _page(view, "/data", Chapter("Data", "", sections.build(sections.DATA, view)))


@router.get("/assets/{name}")
def asset(request: Request, name: str, days: Days = DEFAULT_DAYS, issue: Issue = None) -> Response:
    view = page_view(request, days, issue)
    return _page(view, None, sections.asset_chapter(asset_view(view, name)))


@router.get("/api")
def api_guide(request: Request) -> Response:
    """Return the OpenAPI document as a table whose links can be tried."""
    view, base = page_view(request), request.scope.get("root_path", "")
    schema, example = request.app.openapi(), quote(view.assets[0].name)
    rows: list[list[Cell]] = []
    for path, route in schema["paths"].items():
        query = {each["name"]: each["required"] for each in route["get"].get("parameters", ()) if each["in"] == "query"}
        rows.append(
            [
                path if any(query.values()) else Link(path, base + path.replace("{name}", example)),
                ", ".join(name + " (required)" * required for name, required in query.items()),
                route["get"].get("description", ""),
            ]
        )
    table = PageTable("", ["GET", "query", "answer"], rows, words=["query", "answer"])
    routes = PageSection("Routes", [table], links=[Link("OpenAPI document", f"{base}/openapi.json")])
    return _page(view, "/api", Chapter("API", "Read-only JSON", [routes]))


@router.get("/static/{name}")
def static_file(request: Request, name: str) -> Response:
    if name not in STATIC:
        raise HTTPException(404, "There is no such file.")
    headers = {"Cache-Control": "private, max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(static(name), media_type=STATIC[name], headers=headers)
    return Response(_packed(name), media_type=STATIC[name], headers=headers | {"Content-Encoding": "gzip"})


def error_page(request: Request, code: int, message: str) -> Response:
    chapter = Chapter(HTTPStatus(code).phrase, "", [PageSection("", [Note(message, "critical")])])
    return _page(page_view(request), None, chapter, code)


def _page(view: PageView, place: str | None, chapter: Chapter, code: int = 200) -> Response:
    assert view.live
    base, health = view.live.base, view.health
    menu = [Link(text, base + path, path == place) for path, text in _MENU.items()]
    if view.live.prefect_ui_url:
        menu.append(Link("Prefect ↗", f"{view.live.prefect_ui_url}/runs"))
    count = len(health.alarms)
    state = Badge(f"{count} alarm{'s' * (count > 1)}" if count else "All is well", health.state)
    if health.history:
        notes = [Note(health.history.message), Note("Forecasts go out meanwhile, and get better when this is done.")]
        chapter = replace(chapter, sections=[PageSection("Learning from the history", notes), *chapter.sections])
    if health.rebuild:
        notice = PageSection("Rebuilding", [Note(health.rebuild.message.replace("`", ""))])
        chapter = replace(chapter, sections=[notice, *chapter.sections])
    if health.paused_since:
        state = Badge("Paused", health.state)
        text = f"It was paused on {moment(health.paused_since)} UTC. To go on, resume meltemi-run in Prefect."
        notice = PageSection("Publishing is paused", [Note(text, "warning")])
        chapter = replace(chapter, sections=[notice, *chapter.sections])
    files = {name: f"{base}/static/{name}?v={_version(name)}" for name in STATIC}
    content = {"chapters": [chapter], "menu": menu, "state": state, "static": files, "base": base}
    return HTMLResponse(render("dashboard.html", view, refresh_s=REFRESH_S, **content), code)


@cache
def _packed(name: str) -> bytes:
    return gzip.compress(static(name).encode(), compresslevel=4)


@cache
def _version(name: str) -> str:
    return f"{zlib.crc32(static(name).encode()):08x}"
