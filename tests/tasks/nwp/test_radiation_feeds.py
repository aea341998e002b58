"""The feeds fetch radiation once a project needs it, and not before."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from tasks.nwp.feeds import open_meteo
from tasks.nwp.ingest import ingest_weather
from tests.feed_server import feed_host, feed_project, sky_messages
from tests.made_up import Scratch
from tests.open_meteo_server import ghi_w_m2, open_meteo_host
from tests.weather_files import RUN, saved

PLACE = "capacity_mw = 10\nlatitude = 52\nlongitude = 0\n"
FARM, PLANT = f"[farms.a]\n{PLACE}", f"[solar.pv]\n{PLACE}"


@pytest.fixture(autouse=True)
def _direct(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv(open_meteo.KEY_VARIABLE, raising=False)


def fetch(folder, project, issue=None):
    scratch = Scratch.of(folder, project)
    findings = ingest_weather(scratch.project, scratch.store, "free", span=issue and (issue, issue))
    return scratch.store.weather("free", "pv").read(), findings


@pytest.mark.parametrize(
    ("feed", "steps", "means"),
    [("ecmwf", "0h to 9h by 3h", [20, 50, 80]), ("gfs", "0h to 8h by 1h", [10, 20, 30, 40, 50, 60, 70, 80])],
)
def test_a_grib_feed_fetches_radiation_for_a_new_plant_though_it_has_kept_the_wind(tmp_path, feed, steps, means):
    with feed_host() as host:
        host.has_sky, issue = True, RUN + timedelta(hours=12)
        project = feed_project(host, feed).replace(
            "base_url", f'steps = "{steps}"\nkeep_downloads = "36500d"\nbase_url'
        )
        fetch(tmp_path, project, issue)
        offered = sky_messages(RUN, 3, feed == "gfs").values()
        assert not any(field in host.sent for field in offered)
        rows, findings = fetch(tmp_path, project + PLANT, issue)
    assert (sum(field in host.sent for field in offered), findings) == (3, [])
    rows = rows[rows["run_time"] == RUN][1:]
    assert rows["ghi_w_m2"].tolist() == approx(means, abs=0.01)
    assert rows[["cloud_share", "precipitation_mm_h"]].to_numpy().tolist() == [approx([0.25, 0.9])] * len(means)


def test_open_meteo_is_asked_for_radiation_only_for_a_plant_and_the_quota_counts_it(tmp_path, monkeypatch):
    project, issue = '[nwp.free]\nfeed = "open-meteo"\n', datetime(2025, 9, 1, 18, tzinfo=UTC)
    with open_meteo_host() as host:
        monkeypatch.setattr(open_meteo, "FREE_URL", host.url)
        fetch(tmp_path, project + FARM, issue)
        assert "radiation" not in host.queries[-1]["hourly"]
        rows, findings = fetch(tmp_path, project + FARM + PLANT, issue)
    counted = json.loads(next(tmp_path.rglob("open-meteo.quota.json")).read_text())["86400"]
    assert (sum(counted.values()), host.calls, findings) == (2 + 2 * 2, approx(2 + 2 * 1.2), [])
    rows = rows[rows["valid_time"] > rows["run_time"]]
    expected = ghi_w_m2(0, [time.timestamp() for time in rows["valid_time"]])
    assert rows["ghi_w_m2"].tolist() == approx(expected, abs=0.06)
    assert rows["direct_w_m2"].tolist() == approx(expected / 2, abs=0.06)
    assert rows[["cloud_share", "precipitation_mm_h"]].to_numpy().tolist() == [approx([0.25, 0.9])] * len(rows)


def test_open_meteos_previous_runs_keep_every_hours_mean(tmp_path):
    hourly = {"time": ["2025-09-01T23:00", "2025-09-02T00:00", "2025-09-02T01:00", "2025-09-02T02:00"]}
    hourly |= {"shortwave_radiation": [1, 1, 1, 1], "shortwave_radiation_previous_day2": [100, 200, 300, 400]}
    reply = {"latitude": 52, "longitude": 0, "hourly": hourly}
    saved(tmp_path / "reply.json", json.dumps(reply).encode())
    rows, _ = fetch(tmp_path, f'[nwp.free]\npath = "reply.json"\n{PLANT}')
    assert rows["ghi_w_m2"].tolist() == [100, 200, 300, 400]
    assert rows["run_time"].dt.day.tolist() == [31, 31, 1, 1]


def test_open_meteo_serves_a_plant_without_a_farm_at_one_call_a_run(tmp_path):
    with open_meteo_host() as host:
        project = f'[nwp.free]\nfeed = "open-meteo"\nbase_url = "{host.url}"\n{PLANT}'
        rows, findings = fetch(tmp_path, project, datetime(2025, 9, 1, 18, tzinfo=UTC))
    assert (host.calls, findings) == (2, [])
    assert {"ghi_w_m2", "temperature_k", "speed_10m"} <= set(rows) and "speed_100m" not in rows
