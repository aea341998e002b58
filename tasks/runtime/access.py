"""Who may use the dashboard's port and Prefect's.

Any page in the user's browser can send requests to loopback, so listening only there does not keep strangers out.
"""

import base64
import ipaddress
import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

_READING = ("GET", "HEAD", "OPTIONS")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def why_forbidden(scope: Mapping[str, Any], has_credential: bool, public_url: str | None = None) -> str | None:
    """Return why an ASGI request must be refused, or None if it may go on.

    `public_url` is where browsers reach the server, if that is through a proxy.
    """
    headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]}
    # A page elsewhere can point its own name at 127.0.0.1. It then counts as the same origin, but has no credential.
    if not has_credential and not _names_loopback(headers.get("host", "")):
        return "With no credential set, Meltemi answers only as localhost or 127.0.0.1."
    # Browsers hide the answer to a foreign page's post, but send it all the same, and open any websocket.
    if (scope["type"] == "websocket" or scope["method"] not in _READING) and _is_cross_origin(headers, public_url):
        return "Meltemi takes no requests from the pages of another site."
    return None


@dataclass(frozen=True)
class Guarded:
    """An ASGI application that gets only the requests which `why_forbidden` lets through."""

    app: Any
    has_credential: bool
    public_url: str | None = None

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        from starlette.responses import JSONResponse

        reason = scope["type"] != "lifespan" and why_forbidden(scope, self.has_credential, self.public_url)
        if not reason:
            await self.app(scope, receive, send)
        elif scope["type"] == "websocket":
            # Before the handshake, this is sent as a 403.
            await send({"type": "websocket.close"})
        else:
            await JSONResponse({"detail": reason}, 403)(scope, receive, send)


def gives_credential(authorization: str, credential: str) -> bool:
    """Return whether an Authorization header holds the credential, by HTTP Basic or as a Bearer token."""
    scheme, _, value = authorization.partition(" ")
    given = value.strip().encode("latin-1")
    if scheme.lower() == "basic":
        try:
            given = base64.b64decode(given, validate=True)
        except ValueError:
            return False
        # A browser always asks for a user name, which a bare token does not have.
        given = given if ":" in credential else given.partition(b":")[2]
    return scheme.lower() in ("basic", "bearer") and secrets.compare_digest(given, credential.encode())


def _names_loopback(host_header: str) -> bool:
    with suppress(ValueError):
        return is_loopback(urlsplit(f"//{host_header}").hostname or "")
    return False


def _is_cross_origin(headers: Mapping[str, str], public_url: str | None) -> bool:
    # Only browsers set these two, and a page cannot change them. The first also holds where a proxy rewrites Host.
    site, origin = headers.get("sec-fetch-site"), headers.get("origin", "").lower()
    if origin and public_url and f"{public_url.lower()}/".startswith(f"{origin}/"):
        return False
    if site:
        return site not in ("same-origin", "none")
    return bool(origin) and origin.partition("://")[2] != headers.get("host", "").lower()
