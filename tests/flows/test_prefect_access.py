"""Who gets through to a project's Prefect server, and how Meltemi finds and checks a server."""

import json
import os
import shutil
import socket
import ssl
import subprocess
import sys
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlsplit

import httpx
import pytest
from prefect import settings
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from data_contracts.errors import MeltemiError
from meltemi.serving import _external_api
from tasks.runtime.access import why_forbidden
from tasks.runtime.client import client_environment, configured_api
from tasks.runtime.server import Api, OwnServer, UnreachableError, check_reachable
from tests.commands import free_port, prefect_records
from tests.conftest import CHECKOUT

FOREIGN = "http://elsewhere.example"
URL = "http://127.0.0.1:1/api"


@pytest.fixture(autouse=True)
def without_proxy():
    with client_environment(None):
        yield


@pytest.fixture(scope="module")
def open_api(tmp_path_factory):
    """A server without a credential, as under `serve` on loopback."""
    server = OwnServer(tmp_path_factory.mktemp("open"), port=0, retention=timedelta(days=30))
    yield server.api()
    server.stop()


def create_flow(api, name, **headers):
    return httpx.post(f"{api.url}/flows/", json={"name": name}, headers=headers, trust_env=False).status_code


def test_a_foreign_host_or_page_changes_nothing(open_api):
    assert create_flow(open_api, "rebound", Host="elsewhere.example", Origin=FOREIGN) == 403
    for origin in (FOREIGN, "null", "http://127.0.0.1:1"):
        assert create_flow(open_api, "posted", Origin=origin) == 403
    for page in ("/", "/api/health"):
        assert httpx.get(open_api.root_url + page, headers={"Host": "elsewhere.example"}).status_code == 403
    assert create_flow(open_api, "by its own page", Origin=open_api.root_url) == 201
    assert create_flow(open_api, "by a client", Host="localhost:4200") == 201
    assert {flow["name"] for flow in prefect_records(open_api, "flows")} == {"by its own page", "by a client"}


@pytest.mark.parametrize("route", ["events/in", "events/out"])
def test_websockets_open_only_for_clients_and_its_own_pages(open_api, route):
    def opened(host, origin):
        with socket.create_connection(("127.0.0.1", urlsplit(open_api.url).port)) as connection:
            try:
                with connect(
                    f"ws://{host}/api/{route}", sock=connection, origin=origin, subprotocols=["prefect"]
                ) as ws:
                    ws.send(json.dumps({"type": "auth", "token": None}))
                    return json.loads(ws.recv(30))["type"]
            except InvalidStatus as refusal:
                return refusal.response.status_code

    own = urlsplit(open_api.url).netloc
    assert [opened(own, None), opened(own, open_api.root_url)] == ["auth_success"] * 2
    assert [opened(own, FOREIGN), opened("elsewhere.example", FOREIGN)] == [403, 403]


def test_a_server_with_a_credential_takes_any_host_but_no_foreign_page(prefect_api):
    def status(**options):
        return httpx.post(f"{prefect_api.url}/flows/count", json={}, **options).status_code

    auth = tuple(prefect_api.credential.split(":"))
    assert status(headers={"Host": "elsewhere.example", "Origin": FOREIGN}) == 401
    assert status(headers={"Host": "forecasts.example"}, auth=auth) == 200
    assert status(headers={"Origin": FOREIGN}, auth=auth) == 403


@pytest.mark.parametrize(
    ("headers", "public_url", "allowed"),
    [
        ({"sec-fetch-site": "same-origin"}, None, True),
        ({"sec-fetch-site": "same-site"}, None, False),
        ({}, None, False),
        ({}, "https://forecasts.example/v2", True),
        ({}, "https://forecasts.example.org", False),
    ],
)
def test_posts_through_a_proxy_that_rewrites_the_host(headers, public_url, allowed):
    sent = {"host": "127.0.0.1:4200", "origin": "https://forecasts.example"} | headers
    scope = {"type": "http", "method": "POST", "headers": [(k.encode(), v.encode()) for k, v in sent.items()]}
    assert (why_forbidden(scope, True, public_url) is None) == allowed


def test_flow_runs_are_pruned_only_with_a_retention(open_api, prefect_api):
    def vacuum(api):
        auth = api.credential and tuple(api.credential.split(":"))
        return httpx.get(f"{api.url}/admin/settings", auth=auth).json()["server"]["services"]["db_vacuum"]

    assert ("flow_runs" in vacuum(open_api)["enabled"], vacuum(open_api)["retention_period"]) == (True, "P30D")
    assert "flow_runs" not in vacuum(prefect_api)["enabled"]


def test_the_check_tells_a_wrong_password_a_wrong_path_and_a_dead_server(prefect_api):
    check_reachable(prefect_api)
    with settings.temporary_settings({settings.PREFECT_API_AUTH_STRING: prefect_api.credential}):
        check_reachable(Api(prefect_api.url))
    for api, said in [
        (Api(prefect_api.url, "meltemi:wrong"), "status 401"),
        (Api(prefect_api.root_url, prefect_api.credential), "status 40[45]"),
        (Api(f"http://user:secret@127.0.0.1:{free_port()}/api"), r"^http://127.0.0.1:\d+ does not answer"),
    ]:
        with pytest.raises(UnreachableError, match=said):
            check_reachable(api)


class NoFlows(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"[]")

    def do_GET(self):
        # As from a server without CSRF protection.
        self.send_error(404)


def test_the_check_follows_prefects_tls_settings(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    if not shutil.which("openssl"):
        pytest.skip("openssl makes the certificate")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with HTTPServer(("127.0.0.1", 0), NoFlows) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        api = Api(f"https://127.0.0.1:{server.server_port}/api")
        try:
            with pytest.raises(UnreachableError, match="CERTIFICATE_VERIFY_FAILED"):
                check_reachable(api)
            with settings.temporary_settings({settings.PREFECT_API_SSL_CERT_FILE: str(certificate)}):
                check_reachable(api)
            with settings.temporary_settings({settings.PREFECT_API_TLS_INSECURE_SKIP_VERIFY: True}):
                check_reachable(api)
            missing = settings.temporary_settings({settings.PREFECT_API_SSL_CERT_FILE: str(tmp_path / "gone.pem")})
            with missing, pytest.raises(UnreachableError, match="PREFECT_API_SSL_CERT_FILE"):
                check_reachable(api)
        finally:
            server.shutdown()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder that is also Prefect's home, with no other settings."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def profile(url, active="work"):
    return f'active = "{active}"\n[profiles.other]\n[profiles.work]\nPREFECT_API_URL = "{url}"\n'


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("profiles.toml", profile(URL) + 'PREFECT_API_AUTH_STRING = "a:b"', Api(URL, "a:b")),
        ("profiles.toml", profile(URL, active="other"), None),
        (".env", f"PREFECT_API_URL={URL}", Api(URL)),
        ("prefect.toml", f'[api]\nurl = "{URL}"', Api(URL)),
        ("pyproject.toml", f'[tool.prefect]\napi.url = "{URL}"', Api(URL)),
    ],
)
def test_a_server_is_found_wherever_prefect_looks(folder, monkeypatch, name, text, expected):
    (folder / name).write_text(text)
    assert configured_api() == expected
    monkeypatch.setenv("PREFECT_API_URL", "")
    assert configured_api() is None


@pytest.mark.parametrize(
    ("text", "said"), [("[api", "Prefect cannot"), ('api.request_timeout = "x"', "request_timeout")]
)
def test_broken_settings_get_a_message(folder, text, said):
    (folder / "prefect.toml").write_text(text)
    with pytest.raises(MeltemiError, match=said):
        configured_api()


def test_without_settings_prefect_is_not_imported_before_the_temporary_server_starts(folder):
    (folder / ".env").write_text("OTHER=1")
    script = (
        "import sys, meltemi.launch, tasks.monitoring.checking, tasks.runtime.client as o;"
        "print(o.configured_api(), 'prefect' in sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "None False\n"


def test_serve_starts_the_server_that_a_profile_expects_on_its_port(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        (folder / "profiles.toml").write_text(profile(url := f"http://127.0.0.1:{port}/api"))
        assert _external_api("127.0.0.1", port) == Api(url)
    assert _external_api("127.0.0.1", port) is None
    assert _external_api("127.0.0.1", 0) == Api(url)
