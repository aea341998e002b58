from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from tasks.nwp.feeds import ecmwf, gfs, transfer
from tasks.nwp.intake import check_weather, take_in_weather
from tests.feed_server import feed_host, feed_project
from tests.made_up import Scratch
from tests.weather_files import RUN, message

ISSUE = RUN + timedelta(hours=12)


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setattr(transfer, "WAITS_S", (0, 0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with feed_host() as running:
        yield running


@pytest.fixture(params=["ecmwf", "gfs"])
def scratch(request, host, tmp_path):
    return Scratch.of(tmp_path, feed_project(host, request.param))


def fetch(scratch, span=(ISSUE, ISSUE)):
    findings = take_in_weather(scratch.project, scratch.store, "free", span=span)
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
    host.mishaps = [None, None, 400]
    assert "answered 400" in fetch(scratch)[0]
    last_step = host.paths[1]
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
    assert ecmwf.PROVIDER.paths(old, 9)[0] == "20260511/06z/ifs/0p25/scda/20260511060000-9h-scda-fc.grib2"
    assert ecmwf.PROVIDER.paths(new, 9)[1] == "20260512/06z/ifs/0p25/oper/20260512060000-9h-oper-fc.index"
    assert gfs.PROVIDER.paths(new, 7)[1] == "gfs.20260512/06/atmos/gfs.t06z.pgrb2.0p25.f007.idx"
    line = '{{"param": "u", "levtype": "{}", "levelist": "100", "_offset": 5, "_length": 7}}'
    assert ecmwf.PROVIDER.entries(f"{line.format('pl')}\n{line.format('hl')}") == [(("u", 100), 5, 12)]
