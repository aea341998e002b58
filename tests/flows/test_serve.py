import signal
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import httpx
import psutil

from data_contracts.project.forecast import floor_time
from tasks.monitoring.run_state import run_state
from tasks.runtime.server import Api
from tests.commands import ISLAND, descendants, free_port, is_running, prefect_records, wait_for

SIX_HOURS = timedelta(hours=6)


def test_serve_catches_up_and_publishes_when_a_run_is_complete(command, tmp_path):
    due = floor_time(datetime.now(UTC), SIX_HOURS)
    island = replace(ISLAND, days=3, start=due - timedelta(days=3))
    island.write(tmp_path)
    with command.store().writing(), run_state(command.store()) as entries:
        entries.caught_up_to = due - 3 * SIX_HOURS
    port, prefect_port = free_port(), free_port()
    own_server = dict.fromkeys(["PREFECT_API_URL", "PREFECT_API_AUTH_STRING", "PREFECT_HOME"], "")
    process = command.start(f"serve --port {port} --prefect-port {prefect_port}", environment=own_server)

    def newest_run():
        answer = httpx.get(f"http://127.0.0.1:{port}/api/v1/assets/island_wind/forecast", trust_env=False, timeout=60)
        return answer.is_success and answer.text

    wait_for(lambda: (command.store().forecasts("island_wind").latest_issue() or island.start) >= due)
    missed = command.store().forecasts("ridge").read(due - 2 * SIX_HOURS, due - SIX_HOURS)
    assert (missed["issue_time"].nunique(), missed["notes"].str.contains("late").all()) == (2, True)

    content = island.write_run(tmp_path / "elsewhere", due).read_bytes()
    (new := tmp_path / "nwp/new.grib2").write_bytes(content[: len(content) // 2 + 7])
    wait_for(lambda: "truncated" in command.start("status").communicate()[0])
    mark = f'"nwp_run":"{due:%Y-%m-%dT%H}'
    assert mark not in wait_for(newest_run)
    new.write_bytes(content)
    wait_for(lambda: mark in newest_run())

    api = Api(f"http://127.0.0.1:{prefect_port}/api")
    runs = wait_for(lambda: [run for run in prefect_records(api, "flow_runs") if run["state_type"] == "COMPLETED"][1:])
    assert any(
        run["name"].startswith("run ") and run["deployment_id"] for run in prefect_records(api, "flow_runs") + runs
    )
    children = descendants(process)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0
    psutil.wait_procs(children, timeout=5)
    assert not any(map(is_running, children))


def test_beyond_loopback_it_refuses_to_start_without_a_credential(command, tmp_path):
    ISLAND.write(tmp_path)
    assert "MELTEMI_CREDENTIAL" in command("serve --host 0.0.0.0", fails=True)
