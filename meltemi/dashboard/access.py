"""Who may read the dashboard."""

import base64
import ipaddress
import secrets
from urllib.parse import urlsplit

from fastapi import HTTPException, Request


def check_access(request: Request, credential: str | None) -> None:
    if credential:
        if not _matches(request.headers.get("authorization", ""), credential):
            challenge = {"WWW-Authenticate": 'Basic realm="Meltemi", charset="UTF-8"'}
            raise HTTPException(401, "Give the dashboard's credential, by HTTP Basic or as a Bearer token.", challenge)
    # A web page elsewhere can point its own name at 127.0.0.1, and so read a server that trusts loopback.
    elif not _is_loopback(request.headers.get("host", "")):
        raise HTTPException(403, "With no credential set, the dashboard answers only as localhost or 127.0.0.1.")


def _matches(header: str, credential: str) -> bool:
    scheme, _, value = header.partition(" ")
    given = value.strip().encode("latin-1")
    if scheme.lower() == "basic":
        try:
            given = base64.b64decode(given, validate=True)
        except ValueError:
            return False
        # A browser always asks for a user name, which a bare token does not have.
        given = given if ":" in credential else given.partition(b":")[2]
    return scheme.lower() in ("basic", "bearer") and secrets.compare_digest(given, credential.encode())


def _is_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
