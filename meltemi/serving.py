"""Unattended running on one machine: Prefect's server, its runner, the watchdog and the dashboard."""

import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import IO

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from meltemi.console import printable
from meltemi.listening import Pages, credential_for, listen
from tasks.runtime import locks
from tasks.runtime.client import client_environment, configured_api
from tasks.runtime.errors import describe
from tasks.runtime.progress import WARNING, Progress
from tasks.runtime.server import Api, OwnServer, http_url, prefect_home
from tasks.runtime.service import SERVICE_VARIABLE, Service, advertised
from tasks.runtime.workers import PRELOAD, Workers
from tasks.store import Store
from tasks.store.project_file import parse_project, project_file, project_text

_LOOK_EVERY_S = 2.0
# A pause between looks is at least this many times the cost of the last one, which may have listed a large archive.
_IDLE_FACTOR, _LONGEST_PAUSE_S = 10, 15.0
_REPEAT_AFTER_S = 3600


def serve(
    *,
    project: Path | str = ".",
    host: str = "127.0.0.1",
    port: int = 8420,
    prefect_port: int = 4200,
    store: Path | str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> None:
    """Publish on the schedule and on new weather runs, and serve the dashboard, until interrupted.

    A `host` other than loopback needs MELTEMI_CREDENTIAL in the environment. Port 0 is any free one.

    >>> import meltemi, socket
    >>> with socket.create_server(("127.0.0.1", 0)) as taken:  # With a free port, it would run until Ctrl-C.
    ...     meltemi.serve(project=meltemi.init("my_farms"), port=taken.getsockname()[1])
    Traceback (most recent call last):
    data_contracts.errors.MeltemiError: Cannot listen on 127.0.0.1, port ...
    """
    credential = credential_for(host)
    file = _ProjectFile(project)
    settings, log = file.project, _Log()
    opened = Store.open(settings, store)
    with ExitStack() as stack:
        pool = stack.enter_context(closing(Workers(settings, opened.root, scheduler, workers)))
        listener = stack.enter_context(listen(host, port, "--port"))
        stack.enter_context(locks.serving(opened))
        log.say("Starting.")
        external = _external_api(host, prefect_port)
        find_api = _prefect(stack, settings, external, host, prefect_port, credential)
        from flows.serve import reschedule
        from meltemi.dashboard import create_app
        from models.registry import check_names
        from tasks.forecasting.planning import JOB_START_S
        from tasks.monitoring.watchdog import Watchdog, download_feeds

        check_names(settings)
        _warn_of_delivery(settings, opened, log)
        # Each flow run is a new process. A large fleet's workers outlast them, with their imports done.
        if not scheduler:
            pool.engage(
                [JOB_START_S] * len(settings.assets), (*PRELOAD, "tasks.contracts.inputs", "great_expectations")
            )
        service = Service(
            project_file=file.path,
            project_text=file.text,
            store=str(opened.root),
            scheduler=scheduler,
            workers=workers,
            cluster=pool.access,
        )
        shared = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="meltemi-"))) / "service.json"
        service.save(shared)
        lines = stack.enter_context(log.of_children())
        watchdog = stack.enter_context(
            closing(Watchdog(opened, find_api, {SERVICE_VARIABLE: str(shared)}, lines, log.warn))
        )
        api = watchdog.start() or external
        ui_url = api.find_ui_url() if api else None
        stack.enter_context(advertised(opened, None if external else api))
        pages = Pages(create_app(settings, opened, prefect_ui_url=ui_url, credential=credential))
        stack.enter_context(pages.served(listener))
        stack.enter_context(download_feeds(lambda: file.project, opened))
        log.say(f"Dashboard: {http_url(host, listener.getsockname()[1])}")
        log.say(f"Prefect:   {ui_url or 'out of reach'}")
        while True:
            began_s = time.process_time()
            try:
                if changed := file.changed(log):
                    service.model_copy(update={"project_text": file.text}).save(shared)
                    pages.app = create_app(changed, opened, prefect_ui_url=ui_url, credential=credential)
                    _warn_of_delivery(changed, opened, log)
                    watchdog.once_reachable(partial(reschedule, changed, opened))
                watchdog.check(file.project, datetime.now(UTC))
            except Exception as error:
                log.warn(describe(error))
            time.sleep(min(max(_LOOK_EVERY_S, _IDLE_FACTOR * (time.process_time() - began_s)), _LONGEST_PAUSE_S))


def _external_api(host: str, port: int) -> Api | None:
    """Return the server to use in place of one's own, if Prefect's settings name one."""
    api = configured_api()
    # A profile often names the port of `serve` itself, so that the `prefect` command finds it.
    own_urls = (http_url(host, port), http_url("localhost", port))
    if api and api.root_url in own_urls and not os.environ.get("PREFECT_API_URL"):
        with suppress(MeltemiError), listen(host, port, "--prefect-port"):
            return None
    return api


def _prefect(
    stack: ExitStack, project: Project, external: Api | None, host: str, port: int, credential: str | None
) -> Callable[[], Api]:
    if external:
        stack.enter_context(client_environment(None))
        return lambda: external
    listen(host, port, "--prefect-port").close()
    home = stack.enter_context(prefect_home(project.folder))
    stack.enter_context(client_environment(home))
    server = OwnServer(home, host, port, credential, project.operations.retention)
    stack.callback(server.stop)
    return server.api


def _warn_of_delivery(project: Project, store: Store, log: Progress) -> None:
    from tasks.monitoring.checking import check_delivery

    for finding in check_delivery(project, store):
        log.warn(f"{finding.subject}: {finding.message}")


class _ProjectFile:
    def __init__(self, place: Path | str) -> None:
        self.path = project_file(place)
        self._seen = self._content()
        self.text = project_text(self.path)
        self.project = parse_project(self.text, self.path)

    def changed(self, log: "_Log") -> Project | None:
        """The project after an edit. A bad edit must not stop the forecasts."""
        from models.registry import check_names

        if (content := self._content()) == self._seen:
            return None
        # An editor may be in the middle of saving, and the first half of a project can be a valid one.
        time.sleep(1)
        if self._content() != content:
            return None
        self._seen = content
        try:
            text = project_text(self.path)
            project = parse_project(text, self.path)
            check_names(project)
        except (MeltemiError, OSError) as error:
            log.warn(f"{error} The earlier settings stay in force.")
            return None
        log.say(f"{self.path.name} has changed, and is in force from now.")
        self.text, self.project = text, project
        return project

    def _content(self) -> tuple[int, int] | None:
        with suppress(OSError):
            facts = self.path.stat()
            return facts.st_size, facts.st_mtime_ns
        return None


class _Log(Progress):
    def __init__(self) -> None:
        self._warned_s: dict[str, float] = {}

    def say(self, text: str) -> None:
        # A log on a full disk must not end the service.
        with suppress(OSError):
            print(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {printable(text)}", file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        now_s = time.monotonic()
        self._warned_s = {said: at_s for said, at_s in self._warned_s.items() if now_s - at_s < _REPEAT_AFTER_S}
        if text not in self._warned_s:
            self._warned_s[text] = now_s
            self.say(f"{WARNING}{text}")

    @contextmanager
    def of_children(self) -> Iterator[IO[bytes]]:
        """Yield a pipe for the flow runs' lines, so that a warning which each of them gives is not repeated."""
        reading, writing = os.pipe()

        def pass_on() -> None:
            with os.fdopen(reading, errors="replace") as lines:
                for line in map(str.rstrip, lines):
                    self.warn(line.removeprefix(WARNING)) if line.startswith(WARNING) else self.say(line)

        threading.Thread(target=pass_on, daemon=True).start()
        with os.fdopen(writing, "wb") as pipe:
            yield pipe
