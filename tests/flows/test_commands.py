"""From users' files to forecasts, through the command, Prefect and Great Expectations."""

import json
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

from tests.commands import ISLAND, prefect_records, wait_for
from tests.feed_server import feed_host, feed_project


def test_a_newcomers_path(command, prefect_api, tmp_path):
    ISLAND.write(tmp_path)
    (tmp_path / "models").mkdir()
    for own in ("tasks.py", "models/__init__.py"):
        (tmp_path / own).write_text("raise ImportError('not part of Meltemi')")
    assert "ready" in command("check")
    assert "published 27 forecasts" in command("backfill --start 2025-03-08T00:00Z --end 2025-03-10T00:00Z --workers 2")
    first = command.published()
    assert "published already" in command("run --at 2025-03-10T00:00Z")
    pd.testing.assert_frame_equal(command.published(), first)
    command("export --out forecasts.csv --asset island_wind")
    assert len(pd.read_csv(tmp_path / "forecasts.csv")) == 9 * 12
    assert "persistence" in command("evaluate")
    assert "pass" in command("contracts --docs docs")
    assert "farms ridge scada" in (tmp_path / "docs/index.html").read_text()
    wait_for(
        lambda: any(
            "forecast_farms ridge, cape 2025-03-08" in run["name"] for run in prefect_records(prefect_api, "task_runs")
        )
    )
    assert {"data-quality", "forecast-summary"} <= {each["key"] for each in prefect_records(prefect_api, "artifacts")}


def test_a_feed_and_one_farms_coordinates_are_enough(command, tmp_path):
    with feed_host() as host:
        (tmp_path / "meltemi.toml").write_text(feed_project(host, "gfs"))
        assert "1 cold_start" in command("run")
    assert command.published().query("model == 'combined'")["mean"].between(5, 9).tolist() == [True] * 6


def test_a_missing_input_fails_check_and_degrades_a_run_which_raises_an_alarm(command, prefect_api, tmp_path):
    calls = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            calls.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    ISLAND.write(tmp_path)
    (tmp_path / "scada/cape.csv").unlink()
    with HTTPServer(("127.0.0.1", 0), Hook) as hook, (tmp_path / "meltemi.toml").open("a") as file:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        print(
            f'[operations]\ndeliver_to = "outbox"\nwebhook = "http://127.0.0.1:{hook.server_port}"',
            file=file,
            flush=True,
        )
        assert "No file matches" in command("check", fails=True)
        assert "trial store" in command("run --at 2025-03-10T00:00Z --store trial")
        assert command.published("trial")["asset"].nunique() == 3
        assert not calls and not (tmp_path / "outbox").exists()
        assert "No file matches" in command("run --at 2025-03-10T00:00Z")
        hook.shutdown()
    assert ("bad_input", "farms.cape.scada") in {(alarm["kind"], alarm["subject"]) for alarm in calls[0]["raised"]}
    wanted = {"filter": {"event": {"name": ["meltemi.raised.bad_input"]}}}
    events = wait_for(lambda: prefect_records(prefect_api, "events", **wanted)["events"])
    assert "farms.cape.scada" in {event["payload"]["subject"] for event in events}
    [delivered] = (tmp_path / "outbox").iterdir()
    assert "no measurement" in pd.read_csv(delivered).query("asset == 'cape'")["notes"].iloc[0]
    assert "bad_input" in command("status", fails=True).replace("bad input", "bad_input").replace(
        "Bad input", "bad_input"
    )


def test_tune_keeps_to_its_budget_and_reports(command, tmp_path):
    type(ISLAND)(days=66, farms=1, horizon_hours=6, start=ISLAND.start - timedelta(days=60)).write(tmp_path)
    assert "ridge mos: " in command("tune --model mos --budget 2s")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "meltemi init"),
        ("[farms.a]\ncapacity = 3", "Did you mean 'capacity_mw'"),
        ('[farms.ridge]\ncapacity_mw = 3\n[regions.r]\nfarms = ["rigde"]', "Did you mean 'ridge'"),
        ('[farms."../a"]\ncapacity_mw = 3', "not a safe name"),
        ('[regions.r]\nregions = ["s"]\n[regions.s]\nregions = ["r"]', "holds itself"),
    ],
)
def test_a_bad_project_gets_one_message_and_no_store(command, tmp_path, text, cause):
    if text:
        (tmp_path / "meltemi.toml").write_text(text)
    assert cause in command("run", fails=True)
    assert not (tmp_path / "store").exists()


def test_init_proposes_settings_that_read_the_file(command, tmp_path):
    times = pd.date_range("2021-01-13", periods=288, freq="10min")
    table = {"Datum": times.strftime("%d.%m.%Y"), "Zeit": times.strftime("%H:%M"), "Reactive power": 3.5}
    pd.DataFrame(table | {"Active power (kW)": range(1000, 1288)}).to_csv(tmp_path / "s.csv", sep=";", index=False)
    command("init --scada s.csv")
    assert "48 intervals from 2021-01-13T01:00Z to 2021-01-15T00:00Z; mean 1.14" in command("check", fails=True)
