"""Pointing Prefect's client at a server. A forecast matters more than its record, so one is always found."""

import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from data_contracts.errors import MeltemiError
from tasks.runtime.server import (
    NO_STATISTICS,
    Api,
    OwnServer,
    UnreachableError,
    check_reachable,
    prefect_home,
)

FLUSH_LIMIT_S = 15
# Defaults, which the environment overrides. Meltemi prints its own messages, so Prefect's go only to its server.
_CLIENT = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL", "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false"}
# By default a dead server holds up each request for over a minute.
_PATIENCE = {"PREFECT_CLIENT_MAX_RETRIES": 1, "PREFECT_API_REQUEST_TIMEOUT": 20.0}


@contextmanager
def flow_server(
    project_folder: Path,
    warn: Callable[[str], None],
    served: Api | None = None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Iterator[Callable[[], Api]]:
    """Find a server for one command: the one in Prefect's settings, that of a running `serve`, or a temporary one.

    A temporary one also stands in for one that is down. It starts in the background, so do slow imports inside the
    block before you ask for its address. `meanwhile` is more such work, which is done only if a server is starting.
    """
    with ExitStack() as stack:
        configured = configured_api()
        home = None if configured else stack.enter_context(prefect_home(project_folder))
        stack.enter_context(client_environment(home))
        if api := configured or served:
            try:
                check_reachable(api)
            except UnreachableError as error:
                warn(f"Prefect is out of reach ({error}). The work goes on, but that server will have no record.")
                home = None
            else:
                yield lambda: api
                return

        def start(home: Path | None) -> OwnServer:
            server = OwnServer(home or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="meltemi-"))))
            stack.callback(server.stop)
            return server

        def find_api() -> Api:
            meanwhile()
            # The project's own Prefect database may be what is broken.
            with suppress(UnreachableError):
                return first.api()
            try:
                return start(None).api()
            except UnreachableError:
                raise MeltemiError(
                    "No Prefect server can be started. Check the disk space and Prefect's settings."
                ) from None

        first = start(home)
        yield find_api


def configured_api() -> Api | None:
    """Return the server that Prefect's settings name: in the environment, .env, prefect.toml or the profile."""
    if not _may_name_a_server():
        return None
    from pydantic import ValidationError

    try:
        with client_environment(None):
            from prefect.settings import Settings

            settings = Settings().api
    except ValidationError as error:
        # Without the values, which may be secrets.
        cause = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
    except (ValueError, OSError) as error:
        cause = str(error)
    else:
        credential = settings.auth_string.get_secret_value() if settings.auth_string else None
        return Api(settings.url, credential) if settings.url else None
    raise MeltemiError(
        f"Prefect cannot read its settings: {cause}. Mend its variable, .env, prefect.toml or your Prefect profile."
    )


def _may_name_a_server() -> bool:
    """Return whether to ask Prefect. Its import takes a second, in which a temporary server could be starting."""
    if "PREFECT_API_URL" in os.environ:
        return bool(os.environ["PREFECT_API_URL"])
    profiles = (
        os.environ.get("PREFECT_PROFILES_PATH") or f"{os.environ.get('PREFECT_HOME') or '~/.prefect'}/profiles.toml"
    )
    signs = {"prefect.toml": b"", ".env": b"prefect_", "pyproject.toml": b"tool.prefect", profiles: b"prefect_api_url"}
    for name, sign in signs.items():
        with suppress(OSError, RuntimeError):
            path = Path(name).expanduser()
            # Password managers serve .env through a pipe, which must be left for Prefect to read.
            if path.is_fifo() or sign in path.read_bytes().lower():
                return True
    return False


@contextmanager
def client_environment(home: Path | None) -> Iterator[None]:
    """The variables that Prefect reads as it is imported."""
    variables = {**_CLIENT, **NO_STATISTICS, **({"PREFECT_HOME": str(home)} if home else {})}
    variables = {name: value for name, value in variables.items() if name not in os.environ}
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if direct != "*":
        variables["no_proxy"] = ",".join(filter(None, [direct, "127.0.0.1", "localhost"]))
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def connected(api: Api, flush: bool = True) -> Iterator[None]:
    """Point Prefect's client at a server, and at the end send it what is still queued."""
    from prefect import settings

    updates: dict[str, object] = {"PREFECT_API_URL": api.url, "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": False}
    updates |= {name: value for name, value in _PATIENCE.items() if name not in os.environ}
    if api.credential:
        updates["PREFECT_API_AUTH_STRING"] = api.credential
    with settings.temporary_settings({getattr(settings, name): value for name, value in updates.items()}):
        try:
            yield
        finally:
            if flush:
                _flush(FLUSH_LIMIT_S if answers(api) else 0)


def answers(api: Api) -> bool:
    with suppress(UnreachableError):
        check_reachable(api)
        return True
    return False


def _flush(limit_s: float) -> None:
    from prefect.events.worker import EventsWorker

    # In a thread, because Prefect does not wait when it is called under an event loop, as in a notebook.
    draining = threading.Thread(target=EventsWorker.drain_all, args=(limit_s,), daemon=True)
    draining.start()
    draining.join()
