import io
from datetime import UTC, datetime

import httpx
import pandas as pd
import pytest
import xarray as xr
from prometheus_client.parser import text_string_to_metric_families

from data_contracts.tables import STATUSES
from meltemi import results
from tasks.runtime.pause import note_pause
from tasks.store import Store
from tasks.store.project_file import load_project
from tests.browser import HOSTILE, serving
from tests.filled_store import HOUR, PROJECT, START, fill, forecast_rows, measured_rows
from tests.made_up import Scratch, day, farm_power, true_wind, weather_runs

PAGES = ("/", "/scores", "/data", "/api", "/assets/ridge", "/assets/Cabo São", "/assets/north", "/assets/town")
RIDGE = "/api/v1/assets/ridge"


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("dashboard"), synthetic=True)


@pytest.fixture(scope="module")
def client(filled):
    with serving(*filled, prefect_ui_url="http://127.0.0.1:4200/") as address, httpx.Client(base_url=address) as client:
        yield client


@pytest.mark.parametrize("path", PAGES)
def test_every_page_is_labelled_synthetic_and_links_to_prefect(client, path):
    answer = client.get(path)
    assert answer.status_code == 200
    assert "Synthetic data" in answer.text
    assert 'href="http://127.0.0.1:4200/runs"' in answer.text
    assert "default-src 'none'" in answer.headers["content-security-policy"]


def test_every_route_in_the_openapi_document_answers_and_only_reads(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert {method for route in paths.values() for method in route} == {"get"}
    codes = {path: client.get(path.replace("{name}", "ridge")).status_code for path in paths}
    # The filled store is long overdue, has no weather to learn a curve from, and a farm holds no reserve.
    assert codes["/health"] == 503
    assert {path.rsplit("/")[-1] for path, code in codes.items() if code == 404} == {"power-curve", "reserve"}
    assert max(code for path, code in codes.items() if path != "/health") < 500
    assert client.post("/api/v1/assets").status_code == 405


def test_an_issue_is_the_same_as_json_as_csv_and_exported(client, filled):
    choice = {"issue": "2025-01-30T06:00Z", "model": "wppt"}
    rows = results.forecasts(
        project=filled[0].folder, assets=["ridge"], model="wppt", start=choice["issue"], end=choice["issue"]
    )
    answer = client.get(f"{RIDGE}/forecast", params=choice).json()
    assert (answer["synthetic"], answer["issue_time"]) == (True, "2025-01-30T06:00:00Z")
    csv = pd.read_csv(io.StringIO(client.get(f"{RIDGE}/forecast.csv", params=choice).text))
    assert list(csv.columns) == list(rows.columns)
    for table in (pd.DataFrame(answer["rows"]), csv):
        assert table["q90"].tolist() == pytest.approx(rows["q90"].tolist())
        assert pd.to_datetime(table["valid_end"]).tolist() == rows["valid_end"].tolist()


def test_issues_measurements_and_scores_follow_the_period(client):
    period = {"start": "2025-01-31T18:00Z", "end": "2025-02-01T00:00Z"}
    assert len(client.get(f"{RIDGE}/issues", params=period).json()["issue_times"]) == 2
    assert len(client.get(f"{RIDGE}/measurements", params=period).json()["rows"]) == 7
    best = client.get(f"{RIDGE}/scores", params={"days": 1}).json()["scores"][0]
    assert (best["model"], best["scored"], best["nrmse"]) == ("combined", 30, pytest.approx(1 / 20))


@pytest.mark.parametrize(
    ("path", "code", "message"),
    [
        ("/api/v1/assets/rigde/forecast", 404, "ridge"),
        (f"{RIDGE}/forecast?issue=2020-01-01T00:00Z", 404, "no issue of 2020"),
        (f"{RIDGE}/forecast?issue=soon", 422, "soon"),
        (f"{RIDGE}/forecast?model=wpt", 404, "wppt"),
        (f"{RIDGE}/scores?days=0", 422, "days"),
        (f"{RIDGE}/measurements?start=2001-01-01T00:00Z", 422, "366 days"),
        (f"{RIDGE}/issues?start=2025-02-02T00:00Z&end=2025-02-01T00:00Z", 422, "after the end"),
        ("/static/..%2Fmarkup.py", 404, ""),
    ],
)
def test_a_bad_request_gets_one_message(client, path, code, message):
    answer = client.get(path)
    assert answer.status_code == code
    assert message in answer.json()["error"]


@pytest.mark.parametrize("time", ["0001-01-01T00:00Z", "9999-12-31T23:59Z"])
@pytest.mark.parametrize("path", ["/assets/ridge?issue=", f"{RIDGE}/measurements?end=", f"{RIDGE}/issues?start="])
def test_the_ends_of_the_calendar_do_not_break_the_server(client, path, time):
    assert client.get(path + time).status_code in (200, 404, 422)


def test_prometheus_reads_the_metrics(client):
    families = {family.name: family.samples for family in text_string_to_metric_families(client.get("/metrics").text)}
    issued = {sample.labels["asset"]: sample.value for sample in families["meltemi_latest_issue_timestamp_seconds"]}
    assert issued["Cabo São"] == (START + 138 * HOUR).timestamp()
    assert families["meltemi_health"][0].value == 2


def test_without_a_credential_only_loopback_names_are_answered(client):
    assert client.get("/", headers={"host": "localhost:1"}).status_code == 200
    assert client.get("/", headers={"host": "dashboard.example"}).status_code == 403


def test_a_credential_guards_every_route(filled):
    with serving(*filled, credential="operator:sécret") as address, httpx.Client(base_url=address) as client:
        for path in ("/", "/health", "/metrics", "/openapi.json", "/static/page.js", f"{RIDGE}/forecast"):
            assert client.get(path).status_code == 401
            assert client.get(path, auth=("operator", "wrong")).status_code == 401
        assert client.get(f"{RIDGE}/forecast", auth=("operator", "sécret")).status_code == 200
        assert client.get("/api", headers={"authorization": "Bearer operator:sécret".encode()}).status_code == 200


def test_the_api_guide_links_only_routes_that_need_no_query(client):
    guide = client.get("/api").text
    assert f'href="{RIDGE}/forecast"' in guide
    assert f'href="{RIDGE}/windows"' not in guide
    assert "length (required)" in guide


def test_a_project_that_has_not_run_yet_has_pages_and_gets_no_store(tmp_path):
    (tmp_path / "meltemi.toml").write_text(PROJECT.format(synthetic="false"), encoding="utf-8")
    project = load_project(tmp_path)
    with serving(project, Store.open(project)) as address, httpx.Client(base_url=address) as client:
        assert {client.get(path).status_code for path in PAGES} == {200}
        assert "No forecast" in client.get("/").text
        assert client.get(f"{RIDGE}/forecast").status_code == 404
        assert {client.get(f"{RIDGE}/{route}").status_code for route in ("scores", "quality", "measurements")} == {200}
    assert [path.name for path in tmp_path.iterdir()] == ["meltemi.toml"]


def test_a_new_issue_shows_at_once_with_the_interval_that_is_running(tmp_path):
    project, store = fill(tmp_path, days=1)
    issue = pd.Timestamp(datetime.now(UTC)).floor("h") - 2 * HOUR
    rows = forecast_rows("ridge", [issue], notes=HOSTILE)
    with serving(project, store) as address, httpx.Client(base_url=address) as client:
        assert "Now, " not in client.get("/assets/ridge").text
        store.forecasts("ridge").publish(rows)
        store.measurements("ridge").write(measured_rows("ridge", pd.DatetimeIndex([issue])))
        page = client.get("/assets/ridge").text
        assert any(f"Now, {issue + hours * HOUR:%H:%M} to" in page for hours in (2, 3))
        assert "This is an earlier issue" in client.get("/assets/ridge?issue=2025-01-29T06:00Z").text
        assert pd.read_csv(io.StringIO(client.get(f"{RIDGE}/forecast.csv").text))["notes"][0] == f"'{HOSTILE}"


@pytest.mark.parametrize("status", STATUSES)
def test_each_status_shows_on_the_pages_to_monitors_and_in_the_exports(tmp_path, status):
    project, store = fill(tmp_path, days=1)
    issue = pd.Timestamp(datetime.now(UTC)).floor("h")
    store.forecasts("ridge").publish(forecast_rows("ridge", [issue], status=status))
    shown = f">{status.replace('_', ' ')}<"
    with serving(project, store) as address, httpx.Client(base_url=address) as client:
        assert all(shown in client.get(path).text.lower() for path in ("/", "/assets/ridge"))
        assert f'meltemi_forecast_status{{asset="ridge",status="{status}"}} 1.0' in client.get("/metrics").text
        assert client.get("/health").json()["assets"][0]["status"] == status
        assert client.get(f"{RIDGE}/forecast").json()["rows"][0]["status"] == status
    choice = {"project": tmp_path, "assets": ["ridge"], "start": issue}
    assert set(pd.read_csv(results.export(tmp_path / "out.csv", **choice))["status"]) == {status}
    with xr.open_dataset(results.export(tmp_path / "out.nc", **choice)) as cube:
        meanings = cube["status"].attrs["flag_meanings"].split()
        assert meanings[int(cube["status"].max())] == status
    # Programs rely on these codes.
    assert meanings == ["cold_start", "no_nwp", "stale_nwp", "no_scada", "full", "fallback"]


def test_a_pause_shows_on_every_page_and_to_monitors(client, tmp_path):
    assert "meltemi_paused 0.0" in client.get("/metrics").text and "is paused" not in client.get("/").text
    project, store = fill(tmp_path, days=1)
    note_pause(store, True)
    with serving(project, store) as address, httpx.Client(base_url=address) as paused:
        assert all("<h2>Publishing is paused</h2>" in paused.get(path).text for path in PAGES)
        assert {"meltemi_paused 1.0", 'meltemi_alarms{kind="paused"} 1.0'} <= set(
            paused.get("/metrics").text.split("\n")
        )
        answer = paused.get("/health").json()
    assert answer["paused_since"] and answer["alarms"][0]["kind"] == "paused"


def test_a_damaged_file_is_named_and_spoils_no_other_asset(tmp_path):
    project, store = fill(tmp_path, days=1)
    (damaged,) = store.forecasts("ridge").files()
    damaged.write_bytes(damaged.read_bytes()[:200])
    with serving(project, store) as address, httpx.Client(base_url=address) as client:
        assert {client.get(path).status_code for path in PAGES} == {200}
        assert f"{damaged} is damaged" in client.get("/").text
        assert client.get(f"{RIDGE}/forecast").status_code == 500
        assert client.get("/api/v1/assets/town/forecast").status_code == 200


def test_the_learned_curve_is_that_of_the_farm(tmp_path):
    wind = true_wind(25)
    power_mw = farm_power(wind)
    scratch = Scratch.farm(tmp_path).weather(weather_runs(wind, 25, error_ms=0.2)).measured(power_mw)
    scratch.backfill(day(24))
    with serving(scratch.project, scratch.store) as address:
        rows = pd.DataFrame(httpx.get(f"{address}/api/v1/assets/a/power-curve").json()["rows"])
        assert '"name":"Learned"' in httpx.get(f"{address}/assets/a").text
    near_eight = power_mw[wind.speed.rolling(2).mean().between(7.7, 8.3)]
    assert rows.set_index("speed_ms")["power_mw"][8.0] == pytest.approx(near_eight.mean(), abs=0.6)
