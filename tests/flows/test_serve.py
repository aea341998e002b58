import re
import signal
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import httpx
import psutil
import pytest

from data_contracts.project.forecast import floor_time
from tasks.monitoring.run_state import read_run_state, run_state
from tasks.runtime.server import Api
from tests.commands import ISLAND, descendants, free_port, is_running, prefect_records, wait_for

SIX_HOURS = timedelta(hours=6)


OWN_SERVER = dict.fromkeys(["PREFECT_API_URL", "PREFECT_API_AUTH_STRING", "PREFECT_HOME"], "")


@pytest.fixture
def island(tmp_path):
    """One whose measurements end at the last scheduled issue. Extra issues get a time on a grid of 5 minutes."""
    now = datetime.now(UTC)
    if floor_time(now + timedelta(minutes=15), SIX_HOURS) > now:
        pytest.skip("a scheduled issue is next, for which a new weather run would have to wait")
    island = replace(ISLAND, days=3, start=floor_time(now, SIX_HOURS) - timedelta(days=3))
    settings = island.write(tmp_path) / "meltemi.toml"
    text = re.sub(r"(?m)^step = .*\n", "", settings.read_text())
    settings.write_text(text.replace("[forecast]", '[forecast]\nstep = "5min"'))
    return island


def test_prefect_catches_up_pauses_and_publishes_when_a_run_is_complete(command, island, tmp_path):
    due = island.end
    with command.store().writing(), run_state(command.store()) as state:
        state.caught_up_to = due - 3 * SIX_HOURS
    port, prefect_port = free_port(), free_port()
    process = command.start(f"serve --port {port} --prefect-port {prefect_port}", environment=OWN_SERVER)
    api = Api(f"http://127.0.0.1:{prefect_port}/api")

    def newest_run():
        answer = httpx.get(f"http://127.0.0.1:{port}/api/v1/assets/island_wind/forecast", trust_env=False, timeout=60)
        return answer.is_success and answer.text

    def alarms():
        time.sleep(1)
        return httpx.get(f"http://127.0.0.1:{port}/health", trust_env=False, timeout=60).text

    wait_for(lambda: read_run_state(command.store()).caught_up_to == due, 300)
    missed = command.store().forecasts("ridge").read(due - 2 * SIX_HOURS, due - SIX_HOURS)
    assert (missed["issue_time"].nunique(), missed["notes"].str.contains("late").all()) == (2, True)

    [deployed] = prefect_records(api, "deployments", flows={"name": {"any_": ["meltemi-run"]}})
    [schedule] = deployed["schedules"]
    assert schedule["active"] and schedule["schedule"]["interval"] == SIX_HOURS.total_seconds()
    httpx.post(f"{api.url}/deployments/{deployed['id']}/pause_deployment", trust_env=False).raise_for_status()
    content = island.write_run(tmp_path / "elsewhere", due).read_bytes()
    (new := tmp_path / "nwp/new.grib2").write_bytes(content[: len(content) // 2 + 7])
    wait_for(lambda: "truncated" in alarms())
    new.write_bytes(content)
    wait_for(lambda: "truncated" not in alarms())
    assert "Publishing is paused" in command("status", fails=True)
    mark = f'"nwp_run":"{due:%Y-%m-%dT%H}'
    assert mark not in wait_for(newest_run)

    httpx.post(f"{api.url}/deployments/{deployed['id']}/resume_deployment", trust_env=False).raise_for_status()
    wait_for(lambda: time.sleep(1) or mark in newest_run())
    runs = [run for run in prefect_records(api, "flow_runs") if run["start_time"]]
    assert all(run["deployment_id"] for run in runs) and sum(run["name"].startswith("run 2") for run in runs) == 2

    def rebuilds():
        return [run["state_type"] for run in prefect_records(api, "flow_runs") if run["name"] == "rebuild"]

    assert not rebuilds()
    settings = tmp_path / "meltemi.toml"
    settings.write_text(settings.read_text().replace("[forecast]", '[forecast]\nintervals = "gaussian"'))
    wait_for(lambda: time.sleep(1) or "COMPLETED" in rebuilds())
    [built] = command.store().folder("state").glob("ridge/*/built.json")
    assert "gaussian:wppt" in built.read_text()
    children = descendants(process)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0
    psutil.wait_procs(children, timeout=5)
    assert not any(map(is_running, children))
    assert "Traceback" not in (log := process.stderr.read()) and "published 3 forecasts" in log, log


def test_issues_and_alarms_go_on_while_prefect_is_down(command, island, tmp_path):
    (tmp_path / "scada/cape.csv").unlink()
    nobody = {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    process = command.start(f"serve --port {free_port()}", environment=nobody)
    alarms = wait_for(lambda: read_run_state(command.store()).called, 300)
    assert ("bad_input", "farms.cape.scada") in {alarm.key for alarm in alarms}
    assert command.store().forecasts("island_wind").latest_issue() == island.end
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0 and "Prefect is out of reach" in process.stderr.read()


def test_beyond_loopback_it_refuses_to_start_without_a_credential(command, tmp_path):
    ISLAND.write(tmp_path)
    assert "MELTEMI_CREDENTIAL" in command("serve --host 0.0.0.0", fails=True)
