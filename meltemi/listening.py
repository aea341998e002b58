"""The sockets of `serve`, and the dashboard behind one of them."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from data_contracts.errors import MeltemiError
from tasks.runtime.access import is_loopback
from tasks.runtime.server import CREDENTIAL_VARIABLE

_SHORTEST_PASSWORD = 8


def credential_for(host: str) -> str | None:
    """Return the environment's credential. Without one, only loopback is allowed."""
    credential = os.environ.get(CREDENTIAL_VARIABLE) or None
    if credential is None and not is_loopback(host):
        raise MeltemiError(
            f"On {host!r}, other machines could read the forecasts and start runs. "
            f"Set {CREDENTIAL_VARIABLE}=user:password, or leave out --host."
        )
    if credential is not None and len(credential.partition(":")[2]) < _SHORTEST_PASSWORD:
        raise MeltemiError(
            f"Write {CREDENTIAL_VARIABLE} as user:password, with {_SHORTEST_PASSWORD} or more after the colon."
        )
    return credential


def listen(host: str, port: int, option: str) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise MeltemiError(f"Cannot listen on {host}, port {port}: {cause}. Change --host or {option}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Pages:
    """A web application that can be exchanged while it is served, as when the project file changes."""

    def __init__(self, app: Any) -> None:
        self.app = app

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        await self.app(scope, receive, send)

    @contextmanager
    def served(self, listener: socket.socket) -> Iterator[None]:
        import uvicorn

        settings = uvicorn.Config(
            self, interface="asgi3", lifespan="off", ws="none", log_config=None, timeout_graceful_shutdown=1
        )
        server = uvicorn.Server(settings)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(3)
