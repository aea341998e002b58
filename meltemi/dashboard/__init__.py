"""The dashboard: the report's sections as live pages, over a read-only JSON API, `/health` and Prometheus metrics.

To add routes, write a module with a `router` like that of `api`, and list it in `_ROUTERS`. `views` turns a request
into the view of a page or an asset, and an answer derives from `answers.Answer`. A `MeltemiError` becomes a 422.
"""

from collections.abc import Awaitable, Callable

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from meltemi.dashboard import api, monitoring, site
from meltemi.formats import SYNTHETIC_WARNING
from meltemi.pages.markup import POLICY
from meltemi.pages.view import DashboardOptions, PageView
from tasks.runtime.access import gives_credential, why_forbidden
from tasks.store import Store
from tasks.store.files import DamagedFileError

_ROUTERS = (api.router, monitoring.router, site.router)
_HEADERS = {
    "Content-Security-Policy": f"{POLICY}; script-src 'self'; connect-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def create_app(
    project: Project, store: Store, *, prefect_ui_url: str | None = None, credential: str | None = None
) -> FastAPI:
    """Return the dashboard.

    `credential` is `user:password` or a token. Without one, only requests addressed to loopback are answered.
    """
    about = "Published forecasts, measurements, scores and health. Read-only. Times are UTC and power is in MW."
    # FastAPI's own documentation pages load their scripts from another host.
    app = FastAPI(
        title="Meltemi",
        version="1",
        description=f"{about} {SYNTHETIC_WARNING}" if project.synthetic else about,
        docs_url=None,
        redoc_url=None,
    )
    app.state.view = PageView(
        project, store, live=DashboardOptions(prefect_ui_url=prefect_ui_url.rstrip("/") if prefect_ui_url else None)
    )
    for router in _ROUTERS:
        app.include_router(router)

    def refusal(request: Request, error: Exception) -> Response:
        code, message, headers = _explain(error)
        if "text/html" in request.headers.get("accept", "") and code not in (401, 403):
            return site.error_page(request, code, message)
        return JSONResponse({"synthetic": project.synthetic, "error": message}, code, headers)

    for kind in (HTTPException, RequestValidationError, MeltemiError):
        app.add_exception_handler(kind, refusal)
    app.add_middleware(GZipMiddleware, compresslevel=3)

    @app.middleware("http")
    async def guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        try:
            _check_access(request, credential)
        except HTTPException as error:
            response = refusal(request, error)
        else:
            response = await answer(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    return app


def _check_access(request: Request, credential: str | None) -> None:
    if reason := why_forbidden(request.scope, bool(credential)):
        raise HTTPException(403, reason)
    if credential and not gives_credential(request.headers.get("authorization", ""), credential):
        challenge = {"WWW-Authenticate": 'Basic realm="Meltemi", charset="UTF-8"'}
        raise HTTPException(401, "Give the dashboard's credential, by HTTP Basic or as a Bearer token.", challenge)


def _explain(error: Exception) -> tuple[int, str, dict[str, str]]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail, dict(error.headers or {})
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        return 422, f"{fault['loc'][-1]}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}.", {}
    return 500 if isinstance(error, DamagedFileError) else 422, str(error), {}
