"""Zarr stores as sources, in a folder and behind a loopback host."""

import logging
import re
import shutil
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import meltemi
from meltemi.commands.inputs import nwp_command
from tasks.monitoring.new_files import SETTLE_S, NewFiles
from tasks.nwp.archive import stores
from tasks.nwp.credits import weather_credits
from tasks.nwp.ingest import check_weather, download_feed, ingest_weather
from tests.commands import Command
from tests.made_up import Scratch
from tests.object_store import upload
from tests.zarr_stores import CREDIT, FIRST, forecasts, hosted, write

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
HOUR = timedelta(hours=1)
FARMS = """
[farms.a]
capacity_mw = 10
latitude = 51.5
longitude = 3.5
[farms.b]
capacity_mw = 10
latitude = 43.5
longitude = 19.5
"""
SPAN = (FIRST + 4 * HOUR, FIRST + 46 * HOUR)


@pytest.fixture
def host(tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "WAITS_S", (0, 0))
    with hosted(tmp_path) as host:
        yield host


def project(folder, path="w.zarr", farms=FARMS):
    return Scratch.of(folder, f'[nwp.grid]\npath = "{path}"\ndelay = "4h"\n{farms}')


def ingest(scratch, **options):
    return ingest_weather(scratch.project, scratch.store, "grid", **options)


def speeds(scratch, site="a"):
    """The speed of each stored run."""
    rows = scratch.store.weather("grid", site).read()
    return rows.groupby("run_time")["speed_100m"].mean().astype(float).round(3).tolist()


def of_runs(runs, longitude=3.5):
    return [round(longitude + run / 10, 3) for run in runs]


@pytest.mark.parametrize("form", ["v2", "v3", "sharded"])
@pytest.mark.parametrize("by_url", [False, True])
def test_each_form_gives_the_weather_at_the_sites(tmp_path, host, form, by_url):
    write(forecasts(3), tmp_path / "w.zarr", form)
    scratch = project(tmp_path, f"{host.url}/w.zarr" if by_url else "w.zarr")
    assert ingest(scratch, span=(FIRST + 4 * HOUR, FIRST + 16 * HOUR)) == []
    assert (speeds(scratch), speeds(scratch, "b")) == (of_runs(range(3)), of_runs(range(3), 19.5))
    rows = scratch.store.weather("grid", "a").read()
    assert np.allclose(rows["temperature_k"], 283.15)
    assert (rows["known_at"] - rows["run_time"] == 4 * HOUR).all()
    assert (rows["valid_time"] - rows["run_time"]).tolist() == [6 * lead * HOUR for lead in range(9)] * 3


def test_only_the_sites_chunks_of_the_needed_runs_are_asked_for_and_only_once(tmp_path, host):
    write(forecasts(12), tmp_path / "w.zarr")
    scratch, span = project(tmp_path, f"{host.url}/w.zarr"), (FIRST + 40 * HOUR, FIRST + 46 * HOUR)
    ingest(scratch, span=span)
    assert sorted(host.chunks()) == [f"c/{run}/0/{cell}" for run in range(2, 8) for cell in ("0/0", "1/2")]
    assert host.chunks("total_cloud_cover_atmosphere") == host.chunks("valid_time") == []
    assert len(host.chunks("latitude")) == 1
    host.asked.clear()
    ingest(scratch, span=(span[0], span[1] + 6 * HOUR))
    assert sorted(host.chunks()) == ["c/8/0/0/0", "c/8/0/1/2"]


def test_a_long_read_says_first_what_it_takes(tmp_path, host):
    write(forecasts(10), tmp_path / "w.zarr", "sharded")
    scratch, told = project(tmp_path, f"{host.url}/w.zarr"), []
    ingest(scratch, span=(SPAN[0], FIRST + 58 * HOUR), tell=lambda text: told.append((text, len(host.asked))))
    ((text, asked),) = told
    requests = int(re.search(r"9 more runs takes about (\d+) requests and [\d.]+ MB", text)[1])
    assert requests == len(host.asked) - asked


def test_a_feeds_credit_comes_once_with_its_link(tmp_path):
    feeds = "".join(f'[nwp.{name}]\nfeed = "open-meteo"\nmodel = "ecmwf_ifs"\n' for name in "xy")
    scratch = Scratch.of(tmp_path, feeds + FARMS)
    (text,) = weather_credits(scratch.project, scratch.store)
    assert "CC BY 4.0" in text and text.endswith(" https://open-meteo.com/")


def test_a_shard_is_read_in_parts_unless_the_host_ignores_ranges(tmp_path, host):
    write(forecasts(1), tmp_path / "w.zarr", "sharded")
    shard = (tmp_path / "w.zarr/wind_u_100m/c/0/0/0/0").stat().st_size
    ingest(project(tmp_path / "one", f"{host.url}/w.zarr"), span=(SPAN[0], SPAN[0]))
    assert 0 < sum(size for path, size in host.asked if "wind_u" in path) < shard
    host.serves_ranges = False
    ingest(scratch := project(tmp_path / "two", f"{host.url}/w.zarr"), span=(SPAN[0], SPAN[0]))
    assert speeds(scratch, "b") == [19.5]


def test_a_chunk_of_several_runs_is_read_once_and_a_site_may_lie_between_chunks(tmp_path, host):
    write(forecasts(), tmp_path / "w.zarr", runs_a_chunk=4)
    scratch = project(tmp_path, f"{host.url}/w.zarr", "[farms.a]\ncapacity_mw = 1\nlatitude = 51.5\nlongitude = 7.5")
    ingest(scratch, span=SPAN)
    assert sorted(host.chunks()) == ["c/0/0/0/0", "c/0/0/0/1", "c/1/0/0/0", "c/1/0/0/1"]
    assert speeds(scratch) == of_runs(range(8), 7.5)


def test_an_ensemble_keeps_its_members(tmp_path):
    write(forecasts(1, members=3), tmp_path / "w.zarr", "sharded")
    ingest(scratch := project(tmp_path))
    row = scratch.store.weather("grid", "a").read().iloc[0]
    assert [row["speed_100m"], *row.filter(like="member")] == pytest.approx([4.5, 3.5, 4.5, 5.5])


def test_a_reanalysis_is_read_by_day_and_its_last_day_again_when_it_grows(tmp_path):
    hours = forecasts(1, leads=12).isel(init_time=0).swap_dims(lead_time="valid_time")
    hours = hours.drop_vars(["init_time", "lead_time"]).rename(valid_time="time").assign_attrs(title="A reanalysis")
    scratch = project(tmp_path)
    for count in (10, 12):
        write(hours.isel(time=slice(count)), tmp_path / "w.zarr", runs_a_chunk=5)
        ingest(scratch)
        rows = scratch.store.weather("grid", "a").read()
        assert (rows["valid_time"].nunique(), rows["run_time"].nunique(), rows["reanalysis"].min()) == (count, 3, 1)


def test_a_glob_may_name_a_store_for_each_run(tmp_path):
    for run in range(2):
        write(forecasts(2).isel(init_time=run), tmp_path / f"nwp/{run}.zarr", runs_a_chunk=9)
    assert ingest(scratch := project(tmp_path, "nwp/*.zarr"), span=(SPAN[0], SPAN[0] + 6 * HOUR)) == []
    assert speeds(scratch) == of_runs(range(2))


def test_a_run_that_is_not_written_yet_is_no_calm_and_a_backfill_waits_for_it(tmp_path):
    first = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - 17 * HOUR
    write(forecasts(3, first), tmp_path / "w.zarr", "sharded")
    for name in ("wind_u_100m", "wind_v_100m"):
        shutil.rmtree(tmp_path / "w.zarr" / name / "c/2")
    scratch, span = project(tmp_path), (first + 4 * HOUR, first + 16 * HOUR)
    assert [each.incomplete_from for each in ingest(scratch, span=span) if each.incomplete_from] == [span[1]]
    assert speeds(scratch) == of_runs(range(2))
    write(forecasts(3, first), tmp_path / "w.zarr", "sharded")
    assert ingest(scratch, span=span) == []
    assert speeds(scratch) == of_runs(range(3))


def test_a_site_whose_chunk_comes_late_gets_the_run_too(tmp_path):
    write(forecasts(2), tmp_path / "w.zarr")
    (tmp_path / "w.zarr/wind_u_100m/c/1/0/1/2").unlink()
    ingest(scratch := project(tmp_path), arrived_at=FIRST + 10 * HOUR)
    assert speeds(scratch, "b") == [19.5]
    write(forecasts(2), tmp_path / "w.zarr")
    ingest(scratch, arrived_at=FIRST + 11 * HOUR)
    assert speeds(scratch, "b") == [19.5, 19.6]


def test_a_backfill_stops_where_the_host_fails_and_goes_on_from_there(tmp_path, host):
    write(forecasts(), tmp_path / "w.zarr")
    scratch, host.failing, pauses = project(tmp_path, f"{host.url}/w.zarr"), "/c/5/", []
    (fault,) = ingest(scratch, span=SPAN, pause=lambda: pauses.append(1))
    assert ("answered 503" in fault.message, fault.incomplete_from) == (True, FIRST + 34 * HOUR)
    assert (speeds(scratch), len(pauses) >= 5) == (of_runs(range(5)), True)
    host.failing = "."
    assert [each.incomplete_from for each in ingest(scratch, span=SPAN)] == [FIRST + 34 * HOUR]
    assert [each.incomplete_from for each in ingest(scratch, span=(SPAN[0], FIRST + 28 * HOUR))] == [None]
    host.failing = None
    assert (ingest(scratch, span=SPAN), speeds(scratch)) == ([], of_runs(range(8)))
    assert host.chunks().count("c/4/0/0/0") == 1


def test_a_damaged_chunk_costs_only_its_run(tmp_path):
    write(forecasts(), tmp_path / "w.zarr")
    (tmp_path / "w.zarr/wind_u_100m/c/1/0/0/0").write_bytes(b"no chunk")
    (fault,) = ingest(scratch := project(tmp_path), span=SPAN)
    assert ("2025-03-01T06:00Z: it is damaged" in fault.message, fault.incomplete_from) == (True, None)
    assert speeds(scratch) == of_runs([0, *range(2, 8)])


def test_a_live_issue_takes_the_newest_run_first_and_leaves_the_archive(tmp_path, host):
    write(forecasts(12), tmp_path / "w.zarr")
    scratch = project(tmp_path, f"{host.url}/w.zarr")
    assert ingest(scratch, arrived_at=FIRST + 69 * HOUR) == []
    assert (host.chunks()[0][:4], speeds(scratch)) == ("c/11", of_runs(range(7, 12)))
    assert scratch.store.weather("grid", "a").read()["known_at"].max() == FIRST + 69 * HOUR


def test_a_host_that_hangs_gets_only_its_budget(tmp_path, host):
    host.answering.clear()
    (fault,) = ingest(project(tmp_path, f"{host.url}/w.zarr"), arrived_at=FIRST, budget_s=0.1)
    assert "too slow" in fault.message


def test_an_archive_that_has_stopped_growing_is_reported(tmp_path):
    write(forecasts(2), tmp_path / "w.zarr")
    scratch = project(tmp_path)
    assert ingest(scratch, arrived_at=FIRST + 20 * HOUR) == []
    for options in ({"arrived_at": FIRST + 41 * HOUR}, {"span": SPAN}):
        (warning,) = ingest(scratch, **options)
        assert "stopped growing: its newest run is of 2025-03-01T06:00Z" in warning.message
        assert warning.incomplete_from is None


def test_serve_reads_beside_the_flows_and_notices_the_run(tmp_path, host):
    write(forecasts(1), tmp_path / "w.zarr")
    scratch, watch, now = project(tmp_path, f"{host.url}/w.zarr"), NewFiles(), FIRST + 5 * HOUR
    assert not any(watch.look(scratch.project, scratch.store, at) for at in (0, SETTLE_S))
    assert download_feed(scratch.project, scratch.store, "grid", now) == []
    assert [watch.look(scratch.project, scratch.store, at) for at in (10, 10 + SETTLE_S)] == [False, True]
    host.asked.clear()
    assert (ingest(scratch, arrived_at=now, budget_s=0), speeds(scratch), host.asked) == ([], [3.5], [])


@pytest.mark.parametrize("token", ["key=hush", "key=other"])
def test_a_secret_in_the_url_is_sent_but_neither_logged_nor_stored(tmp_path, host, caplog, token):
    write(forecasts(1), tmp_path / "w.zarr")
    caplog.set_level(logging.INFO)
    host.token, host.absent = token, 403
    scratch = project(tmp_path, f"{host.url.replace('//', '//ann:hush@')}/w.zarr?key=hush")
    found = str(ingest(scratch, arrived_at=FIRST + 99 * HOUR))
    assert ("stopped growing" if token == "key=hush" else "refused access") in found
    stored = b"".join(file.read_bytes() for file in scratch.store.root.rglob("*") if file.is_file())
    assert "hush" not in found + caplog.text and b"hush" not in stored


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("typo.zarr", "no Zarr store matches"),
        ("{}/typo.zarr", "there is no Zarr store"),
        ("{}/loose.zarr", "consolidate_metadata"),
        ("cloud.zarr", "no wind is recognised"),
        ("ftp://127.0.0.1/w.zarr", "https address"),
        ("http://127.0.0.1:port/w.zarr", "not a valid URL"),
    ],
)
def test_a_slip_gets_one_message(tmp_path, host, path, message):
    write(forecasts(1), tmp_path / "loose.zarr", consolidated=False)
    write(forecasts(1)[["total_cloud_cover_atmosphere"]], tmp_path / "cloud.zarr")
    scratch = project(tmp_path, path.format(host.url))
    (fault,) = check_weather(scratch.project, "grid", scratch.store)
    assert (fault.level, message in fault.message) == ("fault", True), fault


@pytest.mark.parametrize("consolidated", [True, False])
def test_a_store_in_a_bucket_is_read_into_a_bucket(tmp_path, bucket, consolidated):
    write(forecasts(3), tmp_path / "w.zarr", consolidated=consolidated)
    upload(tmp_path / "w.zarr", f"{bucket}/w.zarr")
    ingest(local := project(tmp_path), span=SPAN)
    remote = project(tmp_path, f"{bucket}/w.zarr", f'{FARMS}[operations]\nstore = "{bucket}/store"')
    ingest(remote, span=SPAN)
    assert str(remote.store.root) == f"{bucket}/store" and speeds(remote) == speeds(local) != []


def test_a_site_outside_the_grid_is_named(tmp_path):
    write(forecasts(1), tmp_path / "w.zarr")
    scratch = project(tmp_path, farms="[farms.a]\ncapacity_mw = 1\nlatitude = 10\nlongitude = 3")
    assert "is outside the domain" in ingest(scratch, arrived_at=FIRST)[0].message


def test_check_describes_the_archive_and_asks_for_a_delay(tmp_path):
    write(forecasts(), tmp_path / "w")
    scratch = Scratch.of(tmp_path, f'[nwp.grid]\npath = "w"\n{FARMS}')
    text = str(check_weather(scratch.project, "grid", scratch.store))
    assert all(words in text for words in ("w has 8 runs from", CREDIT, "Set delay", "wind at 100 m", "2 of 2 sites"))


def test_probe_prints_the_newest_run_of_a_url(tmp_path, host):
    write(forecasts(3), tmp_path / "w.zarr")
    words = f"probe {host.url}/w.zarr?key=hush --lat 50 --lon 5 --height 100"
    result = CliRunner().invoke(nwp_command, words.split())
    assert result.stdout.splitlines()[1] == "2025-03-01T12:00Z,2025-03-01T12:00Z,,5.2,270.0"
    assert "only the newest 1" in result.stderr and "hush" not in result.output


def test_an_icechunk_repository_is_read_if_the_extra_is_there(tmp_path, monkeypatch):
    icechunk = pytest.importorskip("icechunk")
    repository = icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path / "w")))
    session = repository.writable_session("main")
    write(forecasts(2), session.store, "sharded", consolidated=False)
    session.commit("Two runs")
    assert ingest(scratch := project(tmp_path, "w"), arrived_at=FIRST + 10 * HOUR) == []
    assert speeds(scratch) == of_runs(range(2))
    monkeypatch.setitem(sys.modules, "icechunk", None)
    assert "its extra `icechunk`" in ingest(scratch, arrived_at=FIRST + 10 * HOUR)[0].message


def test_a_backfill_on_dask_publishes_from_a_url_and_gives_the_credit(tmp_path, host, prefect_api):
    write(forecasts(12), tmp_path / "w.zarr", "sharded")
    times = pd.date_range(FIRST - 200 * HOUR, periods=300, freq="h")
    pd.DataFrame({"time": times, "mw": 20 + 5 * np.sin(np.arange(300) / 4)}).to_csv(tmp_path / "load.csv", index=False)
    (tmp_path / "meltemi.toml").write_text(
        f'[forecast]\nhorizon = "12h"\n[nwp.grid]\npath = "{host.url}/w.zarr?key=hush"\ndelay = "4h"\n{FARMS}'
        '[regions.all]\nfarms = ["a", "b"]\n[loads.town]\nlatitude = 50\nlongitude = 4\n'
        'scada = { path = "load.csv", time = "time", power = "mw", unit = "MW", stamp = "end" }\n'
    )
    printed = Command(tmp_path, prefect_api)("backfill --start 2025-03-01T06:00Z --end 2025-03-03T18:00Z --workers 2")
    stored = b"".join(file.read_bytes() for file in (tmp_path / "store").rglob("*") if file.is_file())
    assert "hush" not in printed and b"hush" not in stored
    with xr.open_dataset(meltemi.export(tmp_path / "out.nc", project=tmp_path)) as cube:
        assert (cube.attrs["acknowledgement"], cube.sizes["asset"]) == (CREDIT, 4)
        assert (cube["mean"].sel(asset="b") > cube["mean"].sel(asset="a")).all()
    page = meltemi.report(tmp_path / "report.html", project=tmp_path).read_text()
    assert "Synthetic &lt;b&gt;weather&lt;/b&gt;" in re.search("<footer>.*</footer>", page, re.DOTALL)[0]
