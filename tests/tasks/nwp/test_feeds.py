import re
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest
from pytest import approx

from tasks.nwp.feeds import ecmwf, gfs, transfer
from tasks.nwp.ingest import check_weather, download_feed, ingest_weather
from tasks.store import Store
from tests.feed_server import ECMWF_PATH, GFS_PATH, feed_host, feed_project
from tests.made_up import Scratch
from tests.weather_files import RUN, message

ISSUE = RUN + timedelta(hours=12)
CYCLE = timedelta(hours=6)
S3 = {"x-amz-request-id": "1"}


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setattr(transfer, "WAITS_S", (0,) * len(transfer.WAITS_S))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with feed_host() as running:
        yield running


@pytest.fixture(params=["ecmwf", "gfs"])
def scratch(request, host, tmp_path):
    return Scratch.of(tmp_path, feed_project(host, request.param))


def fetch(scratch, span=(ISSUE, ISSUE)):
    findings = ingest_weather(scratch.project, scratch.store, "free", span=span)
    return " ".join(finding.message for finding in findings), scratch.store.weather("free", "a").read()


def assert_whole(said, rows):
    assert (said, rows["run_time"].nunique()) == ("", 2)
    assert rows["speed_100m"].tolist() == approx([10] * len(rows))
    assert rows["speed_10m"].tolist() == approx([5] * len(rows))


def test_only_the_needed_messages_are_fetched_and_only_once(scratch, host):
    assert_whole(*fetch(scratch))
    assert message("speed", 1.0, height=20) not in host.sent
    assert message("v", 8.0, height=100) in host.sent
    asked = len(host.paths)
    fetch(scratch)
    assert len(host.paths) == asked
    assert not list(scratch.store.folder("downloads").rglob("*.grib2"))


def test_a_feed_downloads_into_a_store_in_a_bucket(host, tmp_path, bucket):
    scratch = Scratch.of(tmp_path, f'{feed_project(host, "gfs")}\n[operations]\nstore = "{bucket}"')
    assert_whole(*fetch(scratch))
    asked = len(host.paths)
    fetch(scratch)
    assert len(host.paths) == asked and str(scratch.store.root) == bucket
    assert not list(scratch.store.folder("downloads").rglob("*.grib2"))


def test_downloads_stay_until_they_are_old_and_their_weather_for_good(host, tmp_path):
    project = feed_project(host, "gfs")
    scratch = Scratch.of(tmp_path, project.replace("base_url", 'keep_downloads = "36500d"\nbase_url'))
    assert_whole(*fetch(scratch))
    fetch(scratch, span=None)
    old = set(scratch.store.folder("downloads", "free").glob(f"{RUN:%Y%m%d}*"))
    new = set(scratch.store.folder("downloads", "free").iterdir()) - old
    assert len(old) == 2 and new
    _, rows = fetch(Scratch.of(tmp_path, project), span=None)
    assert set(scratch.store.folder("downloads", "free").iterdir()) & (old | new) == new
    assert rows["run_time"].min() == RUN


@pytest.mark.parametrize("ignores_range", [False, True])
def test_a_busy_host_and_cut_replies(scratch, host, ignores_range):
    host.ignores_range, host.mishaps = ignores_range, [429, "cut", 503]
    assert_whole(*fetch(scratch))


def test_a_run_with_late_steps_is_left_and_then_fetched(scratch, host):
    host.last_step_h = 6
    said, rows = fetch(scratch)
    assert ("not whole on the host" in said, len(rows)) == (True, 0)
    host.last_step_h = 999
    assert_whole(*fetch(scratch))


def test_a_download_resumes_after_the_host_failed(scratch, host):
    host.statuses = {r"-3h-|f003": 400}
    assert "answered 400" in fetch(scratch)[0]
    last_step, host.statuses = host.paths[1], {}
    host.paths.clear()
    assert_whole(*fetch(scratch))
    assert last_step not in host.paths


def test_a_live_run_takes_the_newest_and_check_only_looks(scratch, host):
    assert "newest run" in check_weather(scratch.project, "free", scratch.store)[0].message
    assert host.sent == b""
    said, rows = fetch(scratch, span=None)
    assert (said, rows["run_time"].nunique()) == ("", 1)
    assert datetime.now(UTC) - rows["run_time"].iloc[0] < timedelta(hours=12)


def test_the_providers_paths_and_indexes():
    old, new = datetime(2026, 5, 11, 6, tzinfo=UTC), datetime(2026, 5, 12, 6, tzinfo=UTC)
    assert ecmwf.FEED.paths(old, 9)[0][0] == "20260511/06z/ifs/0p25/scda/20260511060000-9h-scda-fc.grib2"
    assert ecmwf.FEED.paths(new, 9)[0][1] == "20260512/06z/ifs/0p25/oper/20260512060000-9h-oper-fc.index"
    assert gfs.FEED.paths(new, 7)[0][1] == "gfs.20260512/06/atmos/gfs.t06z.pgrb2.0p25.f007.idx"
    line = '{{"param": "u", "levtype": "{}", "levelist": "100", "_offset": 5, "_length": 7}}'
    assert ecmwf.FEED.parse_index(f"{line.format('pl')}\n{line.format('hl')}") == [(("u", 100), 5, 12)]


@pytest.fixture
def small(host, tmp_path):
    """A project on GFS with three steps a run. A run is due 5.5 h after its time."""
    return Scratch.of(tmp_path, feed_project(host, "gfs").replace("base_url", 'steps = "0h to 6h by 3h"\nbase_url'))


def ingest(scratch, **options):
    return ingest_weather(scratch.project, scratch.store, "free", **options)


def stored_runs(scratch):
    return (
        scratch.store.weather("free", "a").read()["run_time"].unique().tolist() if scratch.store.sites("free") else []
    )


def path_of(run):
    return f"gfs.{run:%Y%m%d/%H}"


def test_every_run_arrives_with_503_on_30_percent_of_requests(small, host):
    host.busy_share = 0.3
    assert ingest(small, span=(ISSUE, ISSUE + 20 * CYCLE)) == []
    assert stored_runs(small) == [RUN + count * CYCLE for count in range(22)]
    assert 1 - len(host.tries) / host.tries.total() == approx(0.3, abs=0.06)


def test_each_range_has_its_own_tries(small, host):
    host.mishaps = [*[503] * 7, None, *[503] * 7]
    assert ingest(small, span=(ISSUE, ISSUE)) == []
    assert sum(path.endswith("f006.idx") for path in host.paths) == 2


@pytest.mark.parametrize(("status", "stops"), [(500, True), (429, True), (401, True), (404, False), (410, False)])
def test_one_failing_run_holds_up_no_other_and_stops_a_backfill_if_a_retry_may_help(small, host, status, stops):
    host.statuses, span = {path_of(RUN + 2 * CYCLE): status}, (ISSUE, ISSUE + 3 * CYCLE)
    [finding] = ingest(small, span=span)
    assert finding.incomplete_from == (RUN + 3 * CYCLE if stops else None)
    assert stored_runs(small) == [RUN + count * CYCLE for count in (0, 1, 3, 4)]
    host.statuses = {}
    assert (ingest(small, span=span), len(stored_runs(small))) == ([], 5)


def test_a_run_that_is_still_expected_stops_a_backfill(small, host):
    last = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    last += (datetime.now(UTC) - last) // CYCLE * CYCLE
    host.statuses = {path_of(last - CYCLE): 404}
    assert [finding.incomplete_from for finding in ingest(small, span=(last - CYCLE, last))] == [last]


def test_a_dead_host_is_not_tried_for_each_of_a_thousand_runs(small, host):
    host.statuses = {"": 503}
    [finding] = ingest(small, span=(ISSUE, ISSUE + 998 * CYCLE))
    assert (len(host.paths), finding.incomplete_from) == (3 * 8, ISSUE)
    assert finding.message.startswith("1,000 runs")


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_holds_for_later_ingests_until_its_time(small, host, monkeypatch, as_date):
    later = datetime.now(UTC) + timedelta(hours=1)
    host.statuses, host.error_headers = {"": 429}, {"Retry-After": format_datetime(later, True) if as_date else "3600"}
    assert "asks for no requests until" in ingest(small, arrived_at=ISSUE)[0].message
    host.statuses = {}
    assert "asks for no requests until" in download_feed(small.project, small.store, "free", ISSUE)[0].message
    assert ingest(small, span=(ISSUE, ISSUE))[0].incomplete_from == ISSUE
    assert len(host.paths) == 1
    monkeypatch.setattr(time, "time", lambda: later.timestamp() + 60)
    assert (ingest(small, arrived_at=ISSUE), stored_runs(small)) == ([], [RUN + CYCLE])


def test_a_backfill_waits_out_a_short_retry_after_and_pauses_meanwhile(small, host):
    host.mishaps, host.error_headers, asked = [429], {"Retry-After": "2"}, []
    assert ingest(small, span=(ISSUE, ISSUE), pause=lambda: asked.append(len(host.paths))) == []
    assert 2 in asked and len(stored_runs(small)) == 2


@pytest.mark.parametrize(
    ("asked", "wait_s"),
    [
        ("120", 120),
        ("Wed, 01 May 2024 00:10:00 GMT", 600),
        ("Wednesday, 01-May-24 00:10:00 GMT", 600),
        ("Wed May  1 00:10:00 2024", 600),
        ("Tue, 30 Apr 2024 00:00:00 GMT", 0),
        ("9" * 400, 86400),
        *((nonsense, 0) for nonsense in ("", "-5", "nan", "soon")),
    ],
)
def test_the_forms_of_retry_after(asked, wait_s):
    headers = httpx.Headers({"Retry-After": asked, "Date": "Wed, 01 May 2024 00:00:00 GMT"})
    assert transfer.retry_after_s(headers) == wait_s


@pytest.mark.parametrize(("status", "headers"), [(401, {}), (403, {}), (403, S3)])
def test_refused_access_is_not_called_a_late_run(small, host, status, headers):
    assert ingest(small, arrived_at=ISSUE) == []
    host.statuses, host.error_headers = {"": status}, headers
    for [finding] in (ingest(small, arrived_at=ISSUE + CYCLE), check_weather(small.project, "free", small.store)):
        assert (finding.level, f"refused access (it answered {status})" in finding.message) == ("fault", True)


def test_403_means_absent_from_an_object_store_that_serves_other_runs(small, host):
    host.statuses, host.error_headers = {path_of(RUN): 403}, S3
    [finding] = ingest(small, span=(ISSUE, ISSUE))
    assert ("not whole on the host" in finding.message, finding.incomplete_from) == (True, None)


@pytest.mark.parametrize("drips", ["headers", "body"])
def test_a_live_ingest_leaves_a_dripping_host_and_the_next_goes_on(small, host, drips):
    host.drips = drips
    assert "too slow" in ingest(small, arrived_at=ISSUE, budget_s=2)[0].message
    host.drips = None
    assert (ingest(small, arrived_at=ISSUE), stored_runs(small)) == ([], [RUN + CYCLE])
    first_bytes = [int(asked[6:].split("-")[0]) for path, asked in host.tries if path.endswith("f006")]
    assert any(100 <= first < 110 for first in first_bytes) == (drips == "body")
    assert small.store.weather("free", "a").read()["speed_10m"].tolist() == approx([5] * 3)


def test_downloads_need_no_lock_and_are_decoded_without_the_host(small, host):
    assert (ingest(small, arrived_at=ISSUE, budget_s=0), host.paths) == ([], [])
    with small.store.writing():
        assert (download_feed(small.project, small.store, "free", ISSUE), stored_runs(small)) == ([], [])
        host.statuses = {"": 500}
        faults = download_feed(small.project, small.store, "free", ISSUE + CYCLE)
        host.paths.clear()
        assert ingest(small, arrived_at=ISSUE + CYCLE, budget_s=0) == faults != []
    assert (stored_runs(small), host.paths) == ([RUN + CYCLE], [])
    host.statuses = {}
    download_feed(small.project, small.store, "free", ISSUE + CYCLE)
    assert (ingest(small, arrived_at=ISSUE + CYCLE, budget_s=0), len(stored_runs(small))) == ([], 2)


def test_downloading_first_leaves_a_store_that_opens(small, tmp_path):
    download_feed(small.project, Store(tmp_path / "new"), "free", ISSUE)
    assert list(Store.open(small.project, tmp_path / "new").root.rglob("*.grib2"))


def test_a_live_ingest_in_a_backfills_pause_loses_neither_any_run(small, host):
    live = ISSUE + 400 * CYCLE

    def pause():
        if len(list(small.store.folder("downloads").rglob("*.grib2"))) >= 4 and not stored_runs(small):
            assert ingest(small, arrived_at=live) == []

    assert ingest(small, span=(ISSUE, ISSUE + 3 * CYCLE), pause=pause) == []
    assert stored_runs(small) == [*(RUN + count * CYCLE for count in range(5)), live - CYCLE]
    assert max(host.tries.values()) == 1


@pytest.mark.parametrize(
    ("feed", "day", "layout"),
    [
        ("ecmwf", "2023-06-01", ECMWF_PATH % "0p4-beta"),
        ("ecmwf", "2024-02-10", ECMWF_PATH % "0p25"),
        ("gfs", "2021-03-01", GFS_PATH % r"gfs\.t\d\dz\.pgrb2"),
        ("gfs", "2021-03-22", GFS_PATH % r"atmos/gfs\.t\d\dz\.pgrb2"),
        ("gfs", "2026-11-01", GFS_PATH % r"products/atmos/grib2/0p25/gfs\.t\d\dz\.pres_a"),
    ],
)
def test_older_and_announced_layouts_are_found_with_one_miss_a_run_at_most(host, tmp_path, feed, day, layout):
    host.layouts, issue = (layout,), datetime.fromisoformat(f"{day}T18:00Z")
    scratch = Scratch.of(tmp_path, feed_project(host, feed).replace("base_url", 'steps = "0h to 6h by 3h"\nbase_url'))
    assert_whole(*fetch(scratch, (issue, issue)))
    assert sum(not re.search(layout, path) for path in host.paths) <= 2


def test_ecmwf_reaches_360_hours_since_late_2024():
    leads_h = [ecmwf.FEED.offered_leads_h(datetime(year, 6, 1, tzinfo=UTC)) for year in (2024, 2025)]
    assert [(len(each), each[-1]) for each in leads_h] == [(65, 240), (85, 360)]


def test_a_long_download_is_announced_before_its_first_request(small, host):
    told = []
    ingest(small, span=(ISSUE, ISSUE), tell=told.append)
    assert told == []
    host.paths.clear()
    host.statuses = {"": 400}
    ingest(small, span=(ISSUE, ISSUE + 100 * CYCLE), tell=lambda text: told.append((len(host.paths), text)))
    # Each of 100 new runs has 3 steps, of an index and 6 fields of 0.8 MB.
    [(asked, text)] = told
    assert (asked, text.startswith("nwp.free: 100 runs"), text.endswith("2,100 requests and 1.4 GB.")) == (
        0,
        True,
        True,
    )
