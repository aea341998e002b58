"""The store's files and locks in a real bucket."""

import gzip
import itertools
import json
import pickle
import signal
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pytest
from filelock import Timeout

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from tasks.monitoring.new_files import NewFiles
from tasks.runtime.errors import ends_all_work, is_transient
from tasks.runtime.local_files import carried, names_local_files, packed_plans
from tasks.runtime.locks import WriteLock
from tasks.scada.outages import capacity_plan
from tasks.store import Store, StoreBusyError
from tasks.store import bucket as requests
from tasks.store.bucket import BucketError, ConflictError
from tasks.store.earlier import mirror
from tasks.store.files import atomic, read_json, read_table, remove_tree, unchanged, write_json, write_table
from tasks.store.leases import LeaseLostError, claim_on, is_held, lock_at, on_behalf
from tasks.store.paths import located
from tasks.store.project_file import matching_files
from tasks.tabular import read_columns
from tests.commands import free_port, wait_for
from tests.object_store import KEY, SECRET

NAMES = ["a.csv", "b.txt", ".c.csv", "2024/d.csv", "2024/01/e.csv", "2025/f [1].csv", "%2Eé/g.csv", ".old/h.csv"]


@pytest.fixture
def roots(bucket, tmp_path):
    """A folder and a bucket with the same files."""
    both = tmp_path, located(bucket)
    for root in both:
        for name in NAMES:
            write_json(root / name, name)
    return both


def project(folder, **tables):
    return Project.parse({"farms": {"ridge": {"capacity_mw": 10}}} | tables, folder / "meltemi.toml")


def take_over(path):
    """Write a lease as the process would that had seen it run out."""
    theirs = json.dumps({"holder": "another", "lasts_s": 2}).encode()
    requests.request(path.bucket, lambda client: client.put(path.key, theirs))


def test_globs_find_in_a_bucket_what_they_find_in_a_folder(roots):
    def found(find):
        return [sorted(path.relative_to(root).as_posix() for path in find(root)) for root in roots]

    for pattern in ("*", "*/", "*/*/", "*.csv", "????/*.csv", "**/*.csv", "2024/*", "*/01/*.csv", "none/*"):
        local, remote = found(lambda root, pattern=pattern: root.glob(pattern))
        assert local == remote, pattern
    for pattern in ("a.csv", "2024", "*", "**/*.csv", "20*/**", "2025/f [1].csv", "[ab].*", ".*.csv", "none.csv"):
        local, remote = found(lambda root, pattern=pattern: matching_files(Path(), f"{root}/{pattern}"))
        assert local == remote, pattern


def test_a_folder_is_copied_and_removed_and_a_rewrite_shows(bucket):
    root, table = located(bucket), pa.table({"power_mw": [1.0, 2.0]})
    write_table(root / "a/ridge/2025-01.parquet", table)
    write_table(root / "b/stray.parquet", table)
    mirror(root / "a", root / "b")
    remove_tree(root / "a")
    assert [path.name for path in root.glob("*/")] == ["b"] and not (root / "a").exists()
    [copy] = root.rglob("*.parquet")
    assert read_table(pickle.loads(pickle.dumps(copy))) == table
    before = copy.stat()
    write_table(copy, pa.table({"power_mw": [2.0, 1.0]}))
    assert copy.stat() != before


def test_a_write_that_fails_midway_or_comes_second_changes_nothing(bucket):
    path = located(bucket) / "forecasts.parquet"
    first, second = (pa.table({"issue": [number]}) for number in (1, 2))
    as_read = unchanged(path)
    write_table(path, first, only_if=as_read)
    # The same write again, as when its reply was lost.
    write_table(path, first, only_if=as_read)
    with pytest.raises(ConflictError):
        write_table(path, second, only_if=as_read)
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert read_table(path) == first


def test_a_table_is_read_from_a_bucket_and_named_by_its_url(bucket):
    (packed := located(bucket) / "power.csv.gz").upload(gzip.compress(b"time,mw\n2025-01-01T00:00Z,1.5\n"))
    assert read_columns(packed, ["mw"]).numbers("mw").values.tolist() == [1.5]
    (empty := located(bucket) / "empty.csv").touch()
    with pytest.raises(MeltemiError, match=f"^{bucket}/empty.csv is empty"):
        read_columns(empty, ["mw"])


def test_serve_notices_a_new_weather_file_in_a_bucket(bucket, tmp_path):
    settings = project(tmp_path, nwp={"gfs": {"path": f"{bucket}/nwp/*.grib2"}}, operations={"store": f"{bucket}/s"})
    store, watcher, clock_s = Store.open(settings), NewFiles(), itertools.count(0, 1000)

    def has_news():
        return [watcher.look(settings, store, next(clock_s)) for _ in range(2)]

    assert has_news() == [False, False]
    (located(bucket) / "nwp/00.grib2").touch()
    assert has_news() == [False, True]
    watcher.mark_seen()
    assert has_news() == [False, False]


def test_of_writers_that_start_together_one_gets_the_store(bucket, tmp_path):
    store, all_have_tried = Store.open(project(tmp_path), bucket), threading.Barrier(4)

    def write(_):
        try:
            with store.writing():
                all_have_tried.wait(30)
                return True
        except StoreBusyError:
            all_have_tried.wait(30)
            return False

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(write, range(4))) == [False, False, False, True]
    assert not is_held(store.root / "writer.lock")


def test_a_lease_is_kept_by_renewal_and_runs_out_without(bucket):
    path = located(bucket) / "writer.lock"
    with lock_at(path), pytest.raises(Timeout):
        lock_at(path, timeout=4).acquire()
    take_over(path)
    began = time.monotonic()
    with lock_at(path, timeout=0):
        assert time.monotonic() - began >= 2


def test_a_writer_that_has_lost_its_lease_and_its_workers_stop_writing(bucket, tmp_path):
    store = Store.open(project(tmp_path), bucket)
    path = store.root / "tunings.json"
    with store.writing():
        claims = claim_on(store.root)
        with on_behalf(claims):
            write_json(path, "in time")
        take_over(store.root / "writer.lock")
        time.sleep(1.6)  # Half the lease, and less than any other process waits before it takes one.
        for change in (lambda: write_json(path, "too late"), path.unlink):
            with pytest.raises(LeaseLostError) as raised:
                change()
    with on_behalf(claims), pytest.raises(LeaseLostError):
        write_json(path, "too late")
    assert read_json(path) == "in time" and ends_all_work(raised.value)
    assert read_json(store.root / "writer.lock")["holder"] == "another"


def test_a_backfill_lends_a_bucket_to_a_live_issue(bucket, tmp_path):
    store, order = Store.open(project(tmp_path), bucket), []
    backfill, live = WriteLock(store, yields=True), WriteLock(store, yields=False)

    def issue():
        live.acquire(30, urgent=True)
        order.append("live")
        live.release()

    backfill.acquire(0, urgent=False)
    with ThreadPoolExecutor() as pool:
        issued = pool.submit(issue)
        wait_for(backfill.is_wanted, 30)
        with backfill.in_use():
            write_json(store.root / "tunings.json", {})
            order.append("backfill")
    backfill.release()
    assert (issued.result(), order) == (None, ["live", "backfill"])


def test_a_bucket_that_stalls_for_longer_than_the_lease_only_costs_time(bucket, object_store, tmp_path):
    store = Store.open(project(tmp_path), bucket)
    with store.writing():
        object_store.process.send_signal(signal.SIGSTOP)
        threading.Timer(4, object_store.process.send_signal, [signal.SIGCONT]).start()
        time.sleep(2)
        write_json(store.root / "tunings.json", "kept")
    assert read_json(store.root / "tunings.json") == "kept"


def test_a_bucket_that_stays_away_is_no_missing_or_damaged_file(bucket, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setattr(requests, "PATIENCE_S", 0.3)
    monkeypatch.setattr(requests, "_outages", {})
    path = located(bucket) / "recent.parquet"
    for ask in (path.exists, lambda: read_table(path), lambda: read_json(path), lambda: list(path.parent.glob("*"))):
        with pytest.raises(BucketError, match="s3://meltemi has been out of reach") as raised:
            ask()
        assert is_transient(raised.value)


@pytest.mark.parametrize(
    ("url", "variables", "cause"),
    [
        ("s3://meltemi/store", {"AWS_SECRET_ACCESS_KEY": f"{SECRET}!"}, "refuses access (403 SignatureDoesNotMatch)"),
        ("s3://meltemi/store", {"AWS_ENDPOINT_URL": f"http://{KEY}:{SECRET}@127.0.0.1"}, "no plain address"),
        ("s3://typo/store", {}, "s3://typo does not exist"),
        (f"s3://{KEY}:{SECRET}/x@meltemi/store", {}, "takes no keys"),
        (f"s3://meltemi/store?token={SECRET}", {}, "takes no keys"),
        (f"ftp://{KEY}:{SECRET}@127.0.0.1/store", {}, "no kind of bucket"),
        ("s3://", {}, "names no bucket"),
    ],
)
def test_a_slip_gets_one_message_at_once_and_no_secret(bucket, monkeypatch, tmp_path, url, variables, cause):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(MeltemiError) as raised:
        Store.open(project(tmp_path), url)
    shown = "".join(traceback.format_exception(raised.value))
    assert cause in str(raised.value) and not is_transient(raised.value)
    assert SECRET not in shown and KEY not in shown


def test_only_the_store_that_the_project_names_is_its_own(bucket, tmp_path):
    own = project(tmp_path, operations={"store": f"{bucket}/"})
    places = (None, bucket, Path(bucket), f"{bucket}/trial", tmp_path / "store")
    assert [Store.open(own, place).is_trial(own) for place in places] == [False, False, False, True, True]


def test_outage_plans_travel_with_the_work_and_other_local_files_stay(tmp_path):
    (plan := tmp_path / "outages.csv").write_text("start,end,available_mw\n2025-01-01T00:00Z,2025-01-02T00:00Z,4\n")
    settings = project(tmp_path, farms={"ridge": {"capacity_mw": 10, "outages": "outages.csv"}})
    packed = packed_plans(settings)
    plan.unlink()
    with carried(packed):
        assert capacity_plan(settings, "ridge").available_mw.min() == 4
    assert capacity_plan(settings, "ridge").available_mw.min() == 10
    pieces = [(settings, [located("s3://meltemi/run.grib2")]), (settings, [tmp_path / "run.grib2"])]
    assert [names_local_files(piece, tmp_path) for piece in pieces] == [False, True]
