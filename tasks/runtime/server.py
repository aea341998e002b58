"""Finding a Prefect server, or starting one. Prefect is imported late, so that can go on while a server starts."""

import secrets
import ssl
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from tasks.runtime.access import is_loopback
from tasks.runtime.children import ONE_THREAD, Child
from tasks.runtime.server_process import WIND_DOWN_S

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

WORK_FOLDER = ".meltemi"
CREDENTIAL_VARIABLE = "MELTEMI_CREDENTIAL"
NO_STATISTICS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "GX_ANALYTICS_ENABLED": "false",
}
START_LIMIT_S = 300
_ANSWER_LIMIT_S = 10
_LONGEST_LOG_BYTES = 10_000_000
_SERVICES = "PREFECT_SERVER_SERVICES_"
# A temporary server only records.
_TEMPORARY = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    f"{_SERVICES}TRIGGERS_ENABLED": "false",
}


class UnreachableError(Exception):
    """Prefect cannot be had. The message says why."""


@dataclass(frozen=True)
class Api:
    url: str
    credential: str | None = field(default=None, repr=False)

    @property
    def root_url(self) -> str:
        """The server's address, without any password that it holds."""
        parts = urlsplit(self.url)
        return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl().rstrip("/").removesuffix("/api")

    @property
    def _is_remote(self) -> bool:
        return not is_loopback(urlsplit(self.url).hostname or "")

    def find_ui_url(self) -> str:
        """Where links for a browser start.

        Some versions of Prefect keep an old UI at the root, whose deep links fail with a credential, and send only
        the front page on to the present one.
        """
        import httpx
        from prefect.settings import Settings

        settings = Settings()
        if settings.ui_url and "ui_url" in settings.model_fields_set:
            return settings.ui_url
        with suppress(httpx.HTTPError, httpx.InvalidURL, ValueError, OSError):
            unverified, authorities = settings.api.tls_insecure_skip_verify, settings.api.ssl_cert_file
            front = httpx.get(
                f"{self.root_url}/",
                headers={"Accept": "text/html"},
                timeout=_ANSWER_LIMIT_S,
                trust_env=self._is_remote,
                verify=not unverified and (ssl.create_default_context(cafile=authorities) if authorities else True),
            )
            if front.headers.get("Location", "").rstrip("/").endswith("/v2"):
                return f"{self.root_url}/v2"
        return self.root_url

    def client(self) -> "SyncPrefectClient":
        """Return Prefect's client for this server, with the user's settings for TLS, keys and headers."""
        from prefect.client.orchestration import SyncPrefectClient
        from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_KEY

        credential = self.credential or PREFECT_API_AUTH_STRING.value()
        return SyncPrefectClient(self.url, auth_string=credential, api_key=PREFECT_API_KEY.value())


def check_reachable(api: Api) -> None:
    """Raise `UnreachableError` unless the client that records the runs can use the server."""
    import httpx
    from prefect import settings

    at_once = {"PREFECT_CLIENT_MAX_RETRIES": 0, "PREFECT_API_REQUEST_TIMEOUT": _ANSWER_LIMIT_S}
    with settings.temporary_settings({getattr(settings, name): value for name, value in at_once.items()}):
        try:
            client = api.client()
        except (OSError, httpx.InvalidURL, ValueError) as error:
            cure = "check PREFECT_API_SSL_CERT_FILE" if isinstance(error, OSError) else "check PREFECT_API_URL"
            raise UnreachableError(f"its client cannot be set up: {error}; {cure}") from None
        try:
            # The health route would answer without a credential.
            with client:
                client.read_flows(limit=1)
        except httpx.HTTPStatusError as error:
            raise UnreachableError(f"{api.root_url} answered with status {error.response.status_code}") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise UnreachableError(f"{api.root_url} does not answer: {error}") from None
        except (ValueError, TypeError):
            raise UnreachableError(f"{api.root_url} is not Prefect's API, whose address ends in /api") from None


def http_url(host: str, port: int) -> str:
    """The address at which this machine reaches something that listens on `host`."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def prefect_home(project_folder: Path) -> Iterator[Path]:
    """The project's own Prefect home, or a passing one if the project's folder cannot be written."""
    with ExitStack() as stack:
        home = project_folder / WORK_FOLDER / "prefect"
        try:
            home.mkdir(parents=True, exist_ok=True)
            (home.parent / ".gitignore").write_text("*\n", encoding="utf-8")
        except OSError:
            home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="meltemi-")))
        yield home


class OwnServer:
    """A Prefect server in a child process. It starts in the background; `api` waits for it.

    With no `port` it is a temporary one: on any free port, without pages, and behind a password of its own.
    """

    def __init__(
        self,
        home: Path,
        host: str = "127.0.0.1",
        port: int | None = None,
        credential: str | None = None,
        retention: timedelta | None = None,
    ) -> None:
        self._log = home / "server.log"
        self._orders = {"host": host, "port": port or 0, "temporary": port is None}
        self._host = host
        self._credential = f"meltemi:{secrets.token_hex(16)}" if port is None else credential
        self._environment = {
            **NO_STATISTICS,
            **ONE_THREAD,
            **(_TEMPORARY if port is None else {"PREFECT_UI_STATIC_DIRECTORY": str(home / "ui")}),
            **({"PREFECT_SERVER_API_AUTH_STRING": self._credential} if self._credential else {}),
            "PREFECT_HOME": str(home),
            # By default each change of a task's state is a transaction of its own.
            f"{_SERVICES}TASK_RUN_RECORDER_BATCH_SIZE": "200",
            f"{_SERVICES}TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            # By default any web page that the user opens may drive the server.
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": http_url(host, port or 0),
        }
        if retention:
            self._environment[f"{_SERVICES}DB_VACUUM_ENABLED"] = "events,flow_runs"
            self._environment[f"{_SERVICES}DB_VACUUM_RETENTION_PERIOD"] = str(int(retention.total_seconds()))
        self._api: Api | None = None
        self._child: Child | None = None
        self._starting = threading.Lock()
        self._start()

    def api(self) -> Api:
        """The server's address. One that has died is started again."""
        with self._starting:
            return self._running_api()

    def _running_api(self) -> Api:
        if self._child is None or (self._api and not self._child.alive):
            self.stop()
            self._start()
        if self._api is None:
            if self._child is None or not (port := self._child.answer(START_LIMIT_S)):
                self.stop()
                raise UnreachableError(f"its server did not start; see {self._log}")
            self._orders["port"] = int(port)
            self._api = Api(f"{http_url(self._host, int(port))}/api", self._credential)
        return self._api

    def stop(self) -> None:
        if self._child:
            self._child.stop(WIND_DOWN_S if self._api else 0)
        self._child = self._api = None

    def _start(self) -> None:
        try:
            too_long = self._log.exists() and self._log.stat().st_size > _LONGEST_LOG_BYTES
            with self._log.open("wb" if too_long else "ab") as log:
                self._child = Child("tasks.runtime.server_process", self._orders, self._environment, log)
        except OSError:
            self._child = None
