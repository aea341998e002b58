"""From `init` to a trained, scored and live forecast, against a loopback Open-Meteo host with synthetic weather."""

import shutil
import signal
import time
from datetime import UTC, datetime, timedelta

import httpx
import pytest

import meltemi
from meltemi.launch import launch
from tasks.monitoring.history import read_history
from tasks.monitoring.run_state import read_run_state
from tasks.runtime.schedule import next_free_time
from tasks.store.project_file import load_project
from tests.commands import free_port, wait_for
from tests.first_day import INIT, ZONE, write_export
from tests.open_meteo_server import DAILY, open_meteo_host

OWN_SERVER = dict.fromkeys(["PREFECT_API_URL", "PREFECT_API_AUTH_STRING", "PREFECT_HOME"], "")
MORE = f"""
[regions.north]
farms = ["my_farm"]
[loads.town]
timezone = "{ZONE}"
scada = {{ path = "export.csv", time = "End time", power = "Town", unit = "MW", stamp = "end", timezone = "{ZONE}" }}
[operations]
deliver_to = "outbox"
"""


@pytest.fixture
def host(command, tmp_path):
    with open_meteo_host() as host:
        write_export(tmp_path, days=21)
        command(f"{INIT} --base-url {host.url}")
        # The quickest model alone. The benchmark runs the default ones.
        settings = tmp_path / "meltemi.toml"
        settings.write_text(settings.read_text().replace("# models =", "models ="))
        yield host


def test_serve_publishes_at_once_and_then_trains_and_scores_on_the_history(command, host, tmp_path):
    with (tmp_path / "meltemi.toml").open("a") as file:
        file.write(MORE)
    store, port = command.store(), free_port()
    process = command.start(f"serve --port {port} --prefect-port {free_port()}", environment=OWN_SERVER)

    def page(path):
        return httpx.get(f"http://127.0.0.1:{port}{path}", trust_env=False, timeout=60).raise_for_status().text

    record = wait_for(lambda: read_history(store), 300)
    first_live = store.forecasts("my_farm").issue_times()[0]
    assert first_live > record.end and set(record.starts) == {"my_farm", "town", "north"}
    assert "Step " in page("/") and "History: Step " in "".join(command.start("status").communicate())
    published = store.forecasts("my_farm").read(first_live, first_live)

    wait_for(lambda: read_history(store).step == "done", 300)
    trained_at, project = datetime.now(UTC) - timedelta(seconds=1), load_project(tmp_path)
    # If a scheduled issue is next, the trained models wait for that one.
    wait_for(
        lambda: (
            time.sleep(1)
            or store.forecasts("north").read(first_live)["published_at"].max() >= trained_at
            or not next_free_time(project, datetime.now(UTC), read_run_state(store).last_live_issue)
        )
    )
    assert "my_farm" in page("/scores")
    wait_for(lambda: time.sleep(1) or "Learning from the history" not in page("/"))
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0 and "Traceback" not in (log := process.stderr.read()) and "failed" not in log, log

    for asset in record.starts:
        assert store.forecasts(asset).issue_times(end=record.end) == project.forecast.scheduled(
            record.start, record.end
        )
    assert store.forecasts("my_farm").read(first_live, first_live).equals(published)
    assert min(path.name for path in (tmp_path / "outbox").iterdir()) == f"forecast_{first_live:%Y-%m-%dT%H%MZ}.csv"
    # The first days say that they had little to learn from, and none lacks an input.
    assert set(store.forecasts("my_farm").read(end=record.end)["status"]) == {"cold_start", "full"}
    scores = meltemi.evaluate(project=tmp_path, assets=["my_farm"]).scores
    rmse = scores.set_index("model")["nrmse"]
    assert rmse["combined"] < 0.6 * rmse["persistence"]


def test_a_spent_quota_is_waited_out_and_no_run_is_fetched_twice(command, host, prefect_api, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", prefect_api.url)
    monkeypatch.setenv("PREFECT_API_AUTH_STRING", prefect_api.credential)
    store = command.store()

    def run_history():
        launch("flows.history:history", {}, tmp_path, load_project(tmp_path), workers=1)
        return read_history(store)

    meltemi.run(project=tmp_path, workers=1)
    host.queries.clear()
    host.mishaps += [None] * 20 + [DAILY]
    record = run_history()
    assert (record.step, len(host.queries)) == ("fetching", 21)
    assert "The next try is at" in meltemi.status(project=tmp_path).history.message
    assert len(store.forecasts("my_farm").issue_times()) == 1

    # A day later, neither the flow nor the feed has a wait left.
    record.model_copy(update={"retry_at": None}).save(store)
    shutil.rmtree(store.folder("downloads"))
    fetched = set(host.runs_asked[:20])
    host.queries.clear()
    assert run_history().step == "done" and fetched.isdisjoint(host.runs_asked)
    assert store.forecasts("my_farm").issue_times()[0] == record.start
    host.queries.clear()
    assert run_history().step == "done" and not host.queries
