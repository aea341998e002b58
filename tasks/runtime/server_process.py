"""The child process that is a project's Prefect server."""

import asyncio
import gc
import os
import shutil
import socket
import sqlite3
import threading
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from tasks.runtime.access import Guarded
from tasks.runtime.children import RARE_COLLECTION, answer_parent, end_child, follow_parent

WIND_DOWN_S = 5


def prepare_database(home: Path) -> None:
    """Migrating an empty database takes twice as long as all the rest of the start, so it is done once a user."""
    from prefect.server.database import provide_database_interface

    database, ready = home / "prefect.db", home / "prefect.db.ready"
    with FileLock(home / "prefect.db.lock"):
        if ready.exists() and database.exists():
            return
        # Whatever is there is from a start that was cut short.
        for name in ("prefect.db.ready", "prefect.db", "prefect.db-wal", "prefect.db-shm"):
            (home / name).unlink(missing_ok=True)
        try:
            shutil.copyfile(_template(), database)
        except (OSError, RuntimeError):
            database.unlink(missing_ok=True)
            asyncio.run(provide_database_interface().create_db())
            with suppress(OSError, RuntimeError, sqlite3.Error):
                _keep_as_template(database)
        ready.touch()


def _template() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "meltemi" / f"prefect-{version('prefect')}.db"


def _keep_as_template(database: Path) -> None:
    scratch = _template().with_suffix(f".{os.getpid()}")
    scratch.parent.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(scratch)) as copy:
            source.backup(copy)
        scratch.replace(_template())
    finally:
        scratch.unlink(missing_ok=True)


async def _serve(host: str, port: int, temporary: bool, leave: threading.Event) -> None:
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    # Prefect checks the credential itself, and lets its login page through.
    has_credential = bool(get_current_settings().server.api.auth_string)
    app = Guarded(create_app(ephemeral=temporary, final=True), has_credential, os.environ.get("PREFECT_UI_URL"))
    # The imports made millions of objects that live for ever; collecting among them is a third of the start.
    gc.freeze()
    gc.set_threshold(*RARE_COLLECTION)
    gc.enable()
    listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="on", timeout_graceful_shutdown=1))
    serving = asyncio.create_task(server.serve([listener]))
    while not server.started and not serving.done():
        await asyncio.sleep(0.02)
    if server.started:
        answer_parent(str(listener.getsockname()[1]))
        while not leave.is_set() and not serving.done():
            await asyncio.sleep(0.05)
        server.should_exit = True
    await serving
    end_child()


def main() -> None:
    leave = threading.Event()
    orders = follow_parent(leave.set, WIND_DOWN_S)
    gc.disable()
    if not any(name.startswith("PREFECT_") and "DATABASE_CONNECTION_URL" in name for name in os.environ):
        prepare_database(Path(os.environ["PREFECT_HOME"]))
    asyncio.run(_serve(orders["host"], orders["port"], orders["temporary"], leave))


if __name__ == "__main__":
    main()
