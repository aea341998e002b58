"""Running a flow under Prefect, and without it when Prefect fails: a forecast matters more than its record."""

import copy
import functools
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from data_contracts.errors import MeltemiError
from tasks.runtime.server import (
    NO_STATISTICS,
    Api,
    OwnServer,
    UnreachableError,
    check_reachable,
    prefect_home,
)

if TYPE_CHECKING:
    from prefect import Flow

Result = TypeVar("Result")

FLUSH_LIMIT_S = 15
# Defaults, which the environment overrides. Meltemi prints its own messages, so Prefect's go only to its server.
_CLIENT = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL", "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false"}
# By default a dead server holds up each request for over a minute.
_PATIENCE = {"PREFECT_CLIENT_MAX_RETRIES": 1, "PREFECT_API_REQUEST_TIMEOUT": 20.0}


class Orchestrator:
    """Runs flows on the server that `find_api` gives at that moment."""

    def __init__(self, find_api: Callable[[], Api], warn: Callable[[str], None]) -> None:
        self.find_api = find_api
        self._warn = warn

    def run(self, flow: "Flow[..., Result]", parameters: Mapping[str, Any], deployment: str | None = None) -> Result:
        """The flow's result. Its body runs exactly once, whatever becomes of the server."""
        outcome: Future[Result] = Future()

        @functools.wraps(flow.fn)
        def body(*args: Any, **keywords: Any) -> Result:
            try:
                outcome.set_result(flow.fn(*args, **keywords))
            except BaseException as error:
                outcome.set_exception(error)
            return outcome.result()

        watched = copy.copy(flow)
        watched.fn = body
        try:
            with connected(self.find_api()), keeping_interrupts():
                _start(watched, dict(parameters), deployment)
        except Exception as error:
            if not outcome.done():
                self._warn(f"Prefect is out of reach ({error}). The work goes on, but Prefect will have no record.")
            elif error is not outcome.exception():
                self._warn(f"Prefect went out of reach ({error!r}). Its record of this run is incomplete.")
        return outcome.result() if outcome.done() else flow.fn(**parameters)


@contextmanager
def orchestrator(
    project_folder: Path, warn: Callable[[str], None], served: Api | None = None
) -> Iterator[Orchestrator]:
    """For one command: the server in Prefect's settings, else that of a running `serve`, else a temporary one.

    A temporary server starts in the background, so do slow imports inside the block.
    """
    with ExitStack() as stack:
        if api := configured_api():
            stack.enter_context(client_environment(None))
            yield Orchestrator(checked(api), warn)
            return
        home = stack.enter_context(prefect_home(project_folder))
        stack.enter_context(client_environment(home))
        if served and _answers(served):
            yield Orchestrator(lambda: served, warn)
            return
        server = OwnServer(home)
        stack.callback(server.stop)
        yield Orchestrator(server.api, warn)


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


def checked(api: Api) -> Callable[[], Api]:
    def find_api() -> Api:
        check_reachable(api)
        return api

    return find_api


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
def connected(api: Api) -> Iterator[None]:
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
            _flush(FLUSH_LIMIT_S if _answers(api) else 0)


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Raise Ctrl-C or SIGTERM again at the end. Prefect swallows one that comes while it closes a finished run."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield
    if interrupted:
        raise KeyboardInterrupt


def _answers(api: Api) -> bool:
    with suppress(UnreachableError):
        check_reachable(api)
        return True
    return False


def _start(flow: "Flow[..., Any]", parameters: dict[str, Any], deployment: str | None) -> None:
    from prefect import get_client
    from prefect.exceptions import ObjectNotFound
    from prefect.flow_engine import run_flow
    from prefect.states import Pending

    record = None
    if deployment:
        with get_client(sync_client=True) as client, suppress(ObjectNotFound):
            deployed = client.read_deployment_by_name(f"{flow.name}/{deployment}")
            # Pending from the start, so that no runner takes it for its own.
            record = client.create_flow_run_from_deployment(deployed.id, parameters=parameters, state=Pending())
    run_flow(flow, flow_run=record, parameters=parameters)


def _flush(limit_s: float) -> None:
    from prefect.events.worker import EventsWorker

    senders = list(getattr(EventsWorker, "_instances", {}).values())
    # In a thread, because Prefect does not wait when it is called under an event loop, as in a notebook.
    draining = threading.Thread(target=EventsWorker.drain_all, args=(limit_s,), daemon=True)
    draining.start()
    draining.join()
    # Each item that is left would hold up the interpreter's exit for ten seconds. No public call drops them.
    for sender in senders:
        with suppress(AttributeError), sender._queue.mutex:
            if sender._queue.queue:
                sender._queue.queue.clear()
                sender._queue.queue.append(None)
