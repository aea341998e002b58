"""Whatever happens to a backfill, a rerun ends with what an undisturbed one publishes."""

import errno
import os
import random
import signal
import subprocess
import time
from dataclasses import replace

import pandas as pd
import psutil
import pytest

from data_contracts.errors import MeltemiError
from tasks.forecasting import planning
from tasks.store.project_file import load_project
from tests.commands import ISLAND, PROGRAM, Command, descendants, free_port, is_running, wait_for
from tests.made_up import run_stages

BACKFILL = "backfill --start 2025-03-26T00:00Z --end 2025-04-03T00:00Z"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture(scope="module")
def island(tmp_path_factory, prefect_api):
    """Its inputs, and what an undisturbed backfill publishes."""
    runner = Command(replace(ISLAND, days=34, farms=3).write(tmp_path_factory.mktemp("island")), prefect_api)
    runner(BACKFILL)
    return runner.folder, runner.published()


@pytest.fixture
def expected(island, tmp_path):
    for name in ("meltemi.toml", "nwp", "scada"):
        (tmp_path / name).symlink_to(island[0] / name)
    return island[1]


def written(command, pattern):
    return wait_for(lambda: next((command.folder / "store").glob(pattern), None))


def test_sigkill_at_random_moments(command, expected):
    rng = random.Random(0)
    for sign in ("weather/*/*/*.parquet", "measurements/*/*.parquet", "state/*/*/*/*.parquet", "forecasts/*/*.parquet"):
        process = command.start(BACKFILL, **QUIET)
        written(command, sign)
        time.sleep(rng.uniform(0, 0.15))
        process.kill()
        assert process.wait() == -signal.SIGKILL
    command(BACKFILL)
    pd.testing.assert_frame_equal(command.published(), expected)
    assert not list(command.store().root.rglob("*.unfinished"))


def test_a_cluster_that_loses_a_worker_midway(command, expected):
    port, dask = free_port(), PROGRAM.with_name("dask")
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    command.start(f"scheduler --port {port} {local}", dask, **QUIET)
    workers = [
        command.start(f"worker tcp://127.0.0.1:{port} --no-nanny --nthreads 1 {local}", dask, **QUIET) for _ in "ab"
    ]
    backfill = command.start(f"{BACKFILL} --scheduler tcp://127.0.0.1:{port}")
    written(command, "state/*/*/*/*.parquet")
    workers[0].kill()
    assert backfill.wait(200) == 0, backfill.stderr.read()
    pd.testing.assert_frame_equal(command.published(), expected)


def test_ctrl_c_leaves_no_process_behind_and_a_second_command_is_turned_away(command, expected):
    # Tests that run as a shell's background job ignore Ctrl-C, and the command would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = command.start(f"{BACKFILL} --workers 2", environment={"PREFECT_API_URL": ""}, start_new_session=True)
    signal.signal(signal.SIGINT, inherited)
    written(command, "store.json")
    process.send_signal(signal.SIGSTOP)
    assert "Another meltemi is writing" in command(BACKFILL, fails=True)
    process.send_signal(signal.SIGCONT)
    children = wait_for(lambda: len(found := descendants(process)) >= 3 and found)
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(60) != 0 and "Traceback" not in process.stderr.read()
    psutil.wait_procs(children, timeout=5)
    assert not any(map(is_running, children))


def test_without_prefect_and_after_a_full_disk_or_a_truncated_file(command, expected, monkeypatch):
    nobody = {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    assert "Prefect is out of reach" in command(
        "backfill --start 2025-03-26T00:00Z --end 2025-03-28T00:00Z", environment=nobody
    )
    before, store, project = command.published(), command.store(), load_project(command.folder)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    [job, *_] = planning.plan(project, store, [pd.Timestamp("2025-03-28T06:00Z")])
    with monkeypatch.context() as patch, pytest.raises(MeltemiError, match="No space left"):
        patch.setattr(os, "fsync", full)
        run_stages(job)
    pd.testing.assert_frame_equal(command.published(), before)

    for damaged in [*store.root.glob("state/ridge/*/*/*.parquet"), *store.forecasts("cape").files()]:
        damaged.write_bytes(damaged.read_bytes()[:100])
    assert f"{damaged} is damaged" in command(BACKFILL, fails=True)
    assert store.forecasts("ridge").latest_issue() == expected["issue_time"].max()
    damaged.unlink()
    command(BACKFILL)
    pd.testing.assert_frame_equal(command.published(), expected)
