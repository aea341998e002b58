"""The pipeline's tasks on a real Prefect server: their graph, and what one that goes wrong does to the others."""

import errno
import functools
import shutil
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import meltemi
from data_contracts.errors import MeltemiError
from data_contracts.project.forecast import floor_time
from data_contracts.times import format_time
from tasks.contracts import inputs
from tasks.forecasting import jobs
from tasks.monitoring.run_state import read_run_state
from tasks.nwp import live
from tasks.nwp.ingest import ingest_weather, is_weather_left
from tasks.runtime.client import client_environment, connected
from tasks.runtime.locks import WriteLock
from tasks.store import Store
from tasks.store.project_file import load_project
from tests.commands import ISLAND, descendants, prefect_records, wait_for
from tests.feed_server import feed_host, feed_project

AT = "2025-03-10T00:00Z"
SIX_HOURS = timedelta(hours=6)


@pytest.fixture(scope="module")
def flows(prefect_api, tmp_path_factory):
    with client_environment(tmp_path_factory.mktemp("home")), connected(prefect_api):
        from flows import backfill, run

        yield type("Flows", (), {"run": run.run, "backfill": backfill.backfill})


@pytest.fixture(scope="module")
def warm_island(flows, tmp_path_factory):
    folder = replace(ISLAND, load=True).write(tmp_path_factory.mktemp("island"))
    return folder, flows.run(str(folder), "2025-03-09T18:00Z", workers=1, return_state=True)


@pytest.fixture
def island(warm_island, tmp_path):
    shutil.copytree(warm_island[0], tmp_path, dirs_exist_ok=True)
    with (tmp_path / "meltemi.toml").open("a") as file:
        print('[operations]\ndeliver_to = "outbox"\ntime_limit = "15s"', file=file)
    return str(tmp_path)


def task_runs(api, state):
    """By name, once the last of them is recorded."""
    chosen = {"flow_runs": {"id": {"any_": [str(state.state_details.flow_run_id)]}}}

    def recorded():
        runs = prefect_records(api, "task_runs", **chosen)
        ended = all(run["state_type"] in ("COMPLETED", "FAILED") for run in runs)
        return ended and any(run["name"] == "deliver" for run in runs) and {run["name"]: run for run in runs}

    return wait_for(recorded)


def in_place_of(monkeypatch, name, before):
    work = getattr(jobs, name)

    @functools.wraps(work)
    def changed(job):
        before(job)
        return work(job)

    monkeypatch.setattr(jobs, name, changed)


def test_each_stage_is_a_task_with_its_edges_and_its_log(warm_island, prefect_api):
    runs = task_runs(prefect_api, warm_island[1])
    assert {run["state_type"] for run in runs.values()} == {"COMPLETED"}
    stages = {run["id"]: name.split()[0] for name, run in runs.items()}
    edges = {
        (stages[each["id"]], stages[run["id"]])
        for run in runs.values()
        for each in run["task_inputs"].get("wait_for", ())
    }
    line = ["ingest_nwp", "validate_inputs", "plan", "correct_wind", "forecast_farms", "compute_intervals"]
    line += ["upscale_regions", "compute_intervals", "validate_forecasts", "publish", "deliver"]
    sides = {("ingest_scada", "validate_inputs"), ("plan", "forecast_loads"), ("forecast_loads", "compute_intervals")}
    assert {*pairwise(line), *sides} <= edges

    chosen = {"task_run_id": {"any_": [key for key, stage in stages.items() if stage == "correct_wind"]}}
    logged = wait_for(lambda: [log["message"] for log in prefect_records(prefect_api, "logs", logs=chosen)][:1])
    assert "ridge: read the wind of synthetic; made " in logged[0] and "lacked nothing" in logged[0]


def test_a_stage_that_fails_once_is_retried_for_that_asset_alone(flows, island, command, prefect_api, monkeypatch):
    seen = []

    def fail_once(job):
        seen.append(job.asset)
        if seen.count("ridge") == 1 and job.asset == "ridge":
            raise OSError(errno.EIO, "Input/output error")

    in_place_of(monkeypatch, "correct_wind", fail_once)
    state = flows.run(island, AT, return_state=True)
    assert state.result().published == 5 and sorted(seen) == ["cape", "ridge", "ridge"]
    assert task_runs(prefect_api, state)["correct_wind ridge, cape"]["run_count"] == 2


def test_a_stage_that_hangs_times_out_and_the_other_assets_go_out(flows, island, command, prefect_api, monkeypatch):
    never = threading.Event()
    in_place_of(monkeypatch, "correct_wind", lambda job: job.asset == "ridge" and never.wait())
    state = flows.run(island, AT, return_state=True)
    never.set()
    with pytest.raises(MeltemiError, match="ridge: It was stopped after 15s"):
        state.result()
    assert task_runs(prefect_api, state)["correct_wind ridge, cape"]["state_name"] == "TimedOut"
    [delivered] = (command.folder / "outbox").iterdir()
    assets = set(pd.read_csv(delivered)["asset"])
    assert "cape" in assets and "ridge" not in assets
    assert "run_failed" in {alarm.kind for alarm in read_run_state(command.store()).announced}


def test_a_forecast_that_breaks_its_contract_never_goes_out(flows, island, command, monkeypatch):
    make = jobs.forecast_table

    def spoiled(view, *rest):
        rows = make(view, *rest).to_pandas()
        if view.config.asset == "ridge":
            rows.loc[3, "q50"] = np.float32(9999)
        return rows

    monkeypatch.setattr(jobs, "forecast_table", spoiled)
    assert flows.run(island, AT).statuses["fallback"] == 1
    [delivered] = (command.folder / "outbox").iterdir()
    rows = pd.read_csv(delivered).query("asset == 'ridge'")
    reference = command.store().forecasts("ridge").read(pd.Timestamp(AT), models=["new_reference"])
    np.testing.assert_allclose(rows["q50"], reference["q50"], atol=1e-3)
    assert set(rows["status"]) == {"fallback"} and rows["notes"].str.contains("new_reference stands in").all()
    assert ("broken_contract", "forecast") in {alarm.key for alarm in read_run_state(command.store()).announced}


def test_a_failed_ingest_or_delivery_is_an_alarm_and_the_issue_is_published(flows, island, command, monkeypatch):
    monkeypatch.setattr("tasks.ingest.ingest_weather", lambda *_, **__: {}["defect"])
    (command.folder / "outbox").write_text("a file where the folder should be")
    assert flows.run(island, AT).published == 5
    state = read_run_state(command.store())
    assert {"bad_input", "delivery_failed"} <= {alarm.kind for alarm in state.announced}
    assert state.undelivered == [pd.Timestamp(AT)]


def test_a_defect_in_validation_lets_a_live_issue_out_but_no_backfill(flows, island, command, monkeypatch):
    monkeypatch.setattr(inputs, "unvalidated", lambda *_, **__: {}["defect"])
    with pytest.raises(MeltemiError, match="validate_inputs: A defect"):
        flows.run(island, AT)
    with pytest.raises(MeltemiError, match="stops before 2025-03-10T06:00Z"):
        flows.backfill("2025-03-10T06:00Z", "2025-03-10T06:00Z", island)
    assert command.published()["issue_time"].max() == pd.Timestamp(AT)


def test_a_backfill_stops_before_weather_that_a_retry_would_bring(flows, command, tmp_path):
    first = floor_time(datetime.now(UTC), timedelta(days=1)) - timedelta(days=5)
    period = {"start": format_time(first), "end": format_time(first + 3 * SIX_HOURS), "project": str(tmp_path)}
    with feed_host() as host:
        (tmp_path / "meltemi.toml").write_text(feed_project(host, "gfs").replace("[farms", 'delay = "5h"\n[farms'))
        host.statuses = {f"{first:%Y%m%d}/06": 401}
        with pytest.raises(MeltemiError, match=f"stops before {format_time(first + 2 * SIX_HOURS)}"):
            flows.backfill(**period)
        assert command.published()["issue_time"].max() == first + SIX_HOURS
        host.statuses = {}
        assert flows.backfill(**period).published == 2
    rows = command.published()
    assert (rows["issue_time"] - rows["nwp_run"] == SIX_HOURS).all()


def test_a_backfill_lends_the_store_during_its_ingest(command, tmp_path):
    first = floor_time(datetime.now(UTC), timedelta(days=1)) - timedelta(days=5)
    with feed_host() as host:
        (tmp_path / "meltemi.toml").write_text(feed_project(host, "gfs"))
        host.drips = "body"
        backfill = command.start(f"backfill --start {format_time(first)} --end {format_time(first)}")
        wait_for(lambda: host.paths)
        live = WriteLock(command.store(), yields=False)
        live.acquire(patience_s=60, urgent=True)
        host.drips = None
        assert backfill.poll() is None
        live.release()
        assert backfill.wait(120) == 0, backfill.stderr.read()


def test_a_command_ends_well_when_prefects_server_dies_under_it(island, command, tmp_path):
    own_server = dict.fromkeys(["PREFECT_API_URL", "PREFECT_API_AUTH_STRING", "PREFECT_HOME"], "")
    settings = tmp_path / "meltemi.toml"
    settings.write_text(settings.read_text().replace("15s", "10min"))
    process = command.start(f"run --at {AT}", environment=own_server)
    wait_for(lambda: (tmp_path / "store/.writing").exists())
    [server] = [child for child in descendants(process) if "tasks.runtime.server_process" in child.cmdline()]
    server.kill()
    printed = "".join(process.communicate(timeout=120))
    assert process.returncode == 0 and "published 5 forecasts" in printed, printed
    assert "record of this run is incomplete" in printed and "Traceback" not in printed, printed


def test_under_cron_a_rebuild_follows_the_issue_after_an_edit(flows, tmp_path):
    now = floor_time(datetime.now(UTC), timedelta(hours=1))
    replace(ISLAND, days=3, start=floor_time(now, SIX_HOURS) - timedelta(days=3)).write(tmp_path)
    flows.run(str(tmp_path), format_time(now - SIX_HOURS), workers=1)
    settings = tmp_path / "meltemi.toml"
    settings.write_text(settings.read_text().replace("[forecast]", '[forecast]\nintervals = "gaussian"'))
    assert "3 of 3 assets are interim" in " ".join(flows.run(str(tmp_path), format_time(now), workers=1).warnings)
    health = meltemi.status(project=tmp_path)
    assert health.rebuild is None and all("rebuilding" in asset.notes for asset in health.assets)
    flows.run(str(tmp_path), format_time(now), overwrite=True, workers=1)
    assert not any("rebuilding" in asset.notes for asset in meltemi.status(project=tmp_path).assets)


def test_an_added_farm_gets_its_older_weather_from_the_rebuild(flows, tmp_path, monkeypatch):
    from flows import rebuild

    now = floor_time(datetime.now(UTC), timedelta(hours=1))
    replace(ISLAND, days=3, start=floor_time(now, SIX_HOURS) - timedelta(days=3)).write(tmp_path)
    project, store = load_project(tmp_path), Store(tmp_path / "store")
    (source,), (name, farm) = project.nwp, next(iter(project.farms.items()))
    with store.writing():
        ingest_weather(project, store, source)
    with (tmp_path / "meltemi.toml").open("a") as file:
        print(f"[farms.added]\ncapacity_mw = 5\nlatitude = {farm.latitude}\nlongitude = {farm.longitude}", file=file)
    runs, at_the_issue, real = store.weather(source, "added").times, [], rebuild.bring_up_to_date
    monkeypatch.setattr(live, "FILES_A_LOOK", 2)
    monkeypatch.setattr(rebuild, "bring_up_to_date", lambda run: at_the_issue.extend(runs()) or real(run))
    flows.run(str(tmp_path), format_time(now), workers=1)
    assert 0 < len(at_the_issue) < len(runs()) and runs() == store.weather(source, name).times()
    assert not is_weather_left(load_project(tmp_path), store)
