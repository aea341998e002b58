"""Projects whose store is in a real bucket publish what they would in a folder, whatever is killed on the way."""

import io
import json
import shutil
import subprocess
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

import meltemi
from tasks.store.paths import located
from tests.commands import ISLAND, PROGRAM, Command, free_port, wait_for
from tests.object_store import SECRET, upload

BACKFILL = "backfill --start 2025-03-30T00:00Z --end 2025-04-02T00:00Z"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture(scope="module")
def island(tmp_path_factory, prefect_api):
    """The inputs, with an outage, and what an undisturbed backfill publishes in a folder."""
    folder = replace(ISLAND, days=7, start=ISLAND.start.replace(day=27)).write(tmp_path_factory.mktemp("island"))
    (folder / "plans").mkdir()
    (folder / "plans/cape.csv").write_text("start,end,available_mw\n2025-03-31T00:00Z,2025-04-01T12:00Z,1\n")
    text = (folder / "meltemi.toml").read_text()
    (folder / "meltemi.toml").write_text(text.replace("[farms.cape]", '[farms.cape]\noutages = "plans/cape.csv"'))
    runner = Command(folder, prefect_api)
    runner(BACKFILL)
    return folder, runner.published()


def copy_project(source, target, bucket, in_bucket, operations):
    """Copy the island, with some of its folders of inputs in the bucket."""
    text = (source / "meltemi.toml").read_text()
    for name in ("nwp", "scada", "plans"):
        if name in in_bucket:
            upload(source / name, f"{bucket}/{name}")
            text = text.replace(f'"{name}/', f'"{bucket}/{name}/')
        else:
            shutil.copytree(source / name, target / name)
    (target / "meltemi.toml").write_text(f'{text}\n[operations]\nstore = "{bucket}/store"\n{operations}')


def assert_same_rows(rows, expected):
    # The digest of the settings tells the paths of the outage plans apart.
    pd.testing.assert_frame_equal(rows.drop(columns="settings"), expected.drop(columns="settings"))


def test_a_backfill_ends_the_same_when_a_worker_the_client_and_the_bucket_are_killed(
    bucket, object_store, island, command, tmp_path
):
    copy_project(island[0], tmp_path, bucket, ["nwp"], "")
    port, dask, store = free_port(), PROGRAM.with_name("dask"), located(bucket) / "store"
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    command.start(f"scheduler --port {port} {local}", dask, **QUIET)
    workers = [
        command.start(f"worker tcp://127.0.0.1:{port} --no-nanny --nthreads 1 {local}", dask, **QUIET) for _ in "ab"
    ]
    words = f"{BACKFILL} --scheduler tcp://127.0.0.1:{port}"

    def wait_until_stored(pattern):
        wait_for(lambda: next(store.glob(pattern), None) or client.poll() is not None)
        assert client.poll() is None, client.communicate()

    client = command.start(words)
    wait_until_stored("locks/*.lock")
    workers[0].kill()
    wait_until_stored("state/**/*.parquet")
    client.kill()
    client = command.start(words)
    wait_until_stored("pending/*/*.arrow")
    object_store.kill()
    assert client.poll() is None
    object_store.start()
    printed = "".join(client.communicate(timeout=300))
    assert client.returncode == 0 and SECRET not in printed, printed
    assert_same_rows(command.published(), island[1])
    assert not (tmp_path / "store").exists()


def test_a_project_in_a_bucket_delivers_announces_and_serves_every_reader(bucket, island, command, tmp_path):
    calls = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            calls.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        operations = f'deliver_to = "{bucket}/outbox"\nwebhook = "http://127.0.0.1:{hook.server_port}"'
        copy_project(island[0], tmp_path, bucket, ["nwp", "scada", "plans"], operations)
        assert not [finding for finding in meltemi.check(project=tmp_path) if finding.level == "fault"]
        (located(bucket) / "scada/ridge_more.csv").touch()
        assert f"{bucket}/scada/ridge_more.csv is empty" in command("run --at 2025-04-01T00:00Z")
        hook.shutdown()
    assert ("bad_input", "farms.ridge.scada") in {(alarm["kind"], alarm["subject"]) for alarm in calls[0]["raised"]}
    expected = island[1][island[1]["issue_time"] == pd.Timestamp("2025-04-01T00:00Z")].reset_index(drop=True)
    assert_same_rows(command.published(), expected)
    [delivered] = (located(bucket) / "outbox").iterdir()
    assert pd.read_csv(io.BytesIO(delivered.read_bytes())).query("asset == 'cape'")["mean"].max() <= 1

    assert meltemi.status(project=tmp_path).alarms
    assert "cape" in meltemi.report(project=tmp_path).read_text()
    meltemi.export(f"{bucket}/all.parquet", project=tmp_path)
    assert len(pd.read_parquet(io.BytesIO((located(bucket) / "all.parquet").read_bytes()))) == 3 * 12
    with pytest.raises(meltemi.MeltemiError, match="inside the store"):
        meltemi.export(f"{bucket}/store/all.parquet", project=tmp_path)
    assert meltemi.forget(source="synthetic", yes=True, project=tmp_path).count
    assert command.store().sites("synthetic") == []
    assert {path.name for path in tmp_path.iterdir()} <= {"meltemi.toml", "report.html", ".prefect"}
