"""Unattended running on one machine: Prefect's server, the deployments, the dashboard and the service."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project import FILE_NAME, Project
from meltemi.console import printable, summary_line
from meltemi.listening import Pages, credential_for, listen
from tasks.project_file import load_project
from tasks.runtime import turns
from tasks.runtime.orchestration import Orchestrator, checked, client_environment, configured_api
from tasks.runtime.progress import Progress
from tasks.runtime.server import Api, OwnServer, UnreachableError, http_url, prefect_home
from tasks.runtime.workers import Workers
from tasks.store import Store

TURN_EVERY_S = 2.0
# A pause between turns is at least this many times the cost of an idle one, which grows with the number of files.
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
    """
    credential = credential_for(host)
    file = _ProjectFile(project)
    settings, log = file.project, _Log()
    opened = Store.open(settings, store)
    with ExitStack() as stack:
        pool = stack.enter_context(closing(Workers(settings.folder, opened.root, scheduler, workers)))
        listener = stack.enter_context(listen(host, port, "--port"))
        stack.enter_context(turns.serving(opened))
        log.say("Starting.")
        external = _external_api(host, prefect_port)
        find_api = _prefect(stack, settings, external, host, prefect_port, credential)
        from flows.backfill import backfill
        from flows.run import run
        from flows.service import Service
        from meltemi.dashboard import create_app
        from tasks.forecasting import check_models
        from tasks.runtime.deployments import deployed, deployment_name

        check_models(settings)
        _warn_of_delivery(settings, opened, log)
        api = _first_answer(find_api, log) or external
        ui_url = api.find_ui_url() if api else None
        if api and not external:
            turns.advertise(opened, api)
        name = deployment_name(settings.folder, opened.root)
        places = {"project": str(file.path), "store": str(opened.root)}
        stack.enter_context(deployed(name, [run, backfill], places, find_api))
        pages = Pages(create_app(settings, opened, prefect_ui_url=ui_url, credential=credential))
        stack.enter_context(pages.served(listener))
        log.say(f"Dashboard: {http_url(host, listener.getsockname()[1])}")
        log.say(f"Prefect:   {ui_url or 'out of reach'}")
        prefect = Orchestrator(find_api, log.warn)
        service = Service(settings, opened, pool, prefect, log, lambda done: log.say(summary_line(done)), name)
        while True:
            began_s = time.process_time()
            if changed := file.changed(log):
                _warn_of_delivery(changed, opened, log)
                service.change_project(changed)
                pages.app = create_app(changed, opened, prefect_ui_url=ui_url, credential=credential)
            service.turn()
            time.sleep(min(max(TURN_EVERY_S, _IDLE_FACTOR * (time.process_time() - began_s)), _LONGEST_PAUSE_S))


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
        return checked(external)
    listen(host, port, "--prefect-port").close()
    home = stack.enter_context(prefect_home(project.folder))
    stack.enter_context(client_environment(home))
    server = OwnServer(home, host, port, credential, project.operations.retention)
    stack.callback(server.stop)
    return server.api


def _warn_of_delivery(project: Project, store: Store, log: Progress) -> None:
    from tasks.operations.checking import check_delivery

    for finding in check_delivery(project, store):
        log.warn(f"{finding.subject}: {finding.message}")


def _first_answer(find_api: Callable[[], Api], log: Progress) -> Api | None:
    try:
        return find_api()
    except UnreachableError as error:
        log.warn(f"Prefect is out of reach ({error}). Forecasts go out without it until it is back.")
        return None


class _ProjectFile:
    def __init__(self, place: Path | str) -> None:
        self.path = Path(place).absolute()
        self.path = self.path / FILE_NAME if self.path.is_dir() else self.path
        self._seen = self._content()
        self.project = load_project(self.path)

    def changed(self, log: "_Log") -> Project | None:
        """The project after an edit. A bad edit must not stop the forecasts."""
        from tasks.forecasting import check_models

        if (content := self._content()) == self._seen:
            return None
        # An editor may be in the middle of saving, and the first half of a project can be a valid one.
        time.sleep(1)
        if self._content() != content:
            return None
        self._seen = content
        try:
            project = load_project(self.path)
            check_models(project)
        except (MeltemiError, OSError) as error:
            log.warn(f"{error} The earlier settings stay in force.")
            return None
        log.say(f"{self.path.name} has changed, and is in force from now.")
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
            self.say(f"Warning: {text}")
