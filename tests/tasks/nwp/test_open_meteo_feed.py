from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from tasks.nwp.feeds import open_meteo, transfer
from tasks.nwp.ingest import ingest_weather
from tests.made_up import Scratch
from tests.open_meteo_server import forecast_wind, open_meteo_host, temperature_c

RUN = datetime(2025, 9, 1, tzinfo=UTC)
CYCLE = timedelta(hours=6)
# With a delay of 7 h, this issue uses the run after RUN, and RUN is its spare.
ISSUE = RUN + 3 * CYCLE


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setattr(transfer, "WAITS_S", (0,) * len(transfer.WAITS_S))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv(open_meteo.KEY_VARIABLE, raising=False)
    with open_meteo_host() as running:
        monkeypatch.setattr(open_meteo, "FREE_URL", "http://127.0.0.1:0")
        monkeypatch.setattr(open_meteo, "PAID_URL", running.url)
        yield running


def project(folder, source, positions=((52.03, 4.01),)):
    farms = [
        f"[farms.f{at}]\ncapacity_mw = 10\nlatitude = {north}\nlongitude = {east}\n"
        for at, (north, east) in enumerate(positions)
    ]
    return Scratch.of(folder, f'[nwp.om]\nfeed = "open-meteo"\n{source}\n{"".join(farms)}')


@pytest.fixture
def scratch(host, tmp_path):
    return project(tmp_path, f'base_url = "{host.url}"')


def ingest(scratch, runs=2, **options):
    options = options if "arrived_at" in options else {"span": (ISSUE, ISSUE + (runs - 2) * CYCLE)} | options
    return ingest_weather(scratch.project, scratch.store, "om", **options)


def stored_runs(scratch, site="f0"):
    if site not in scratch.store.sites("om"):
        return []
    return scratch.store.weather("om", site).read()["run_time"].unique().tolist()


def test_each_site_gets_its_own_weather_with_true_run_times(host, tmp_path):
    # The first two share a cell.
    positions = [(52.03, 4.01), (52.04, 4.04), (-33.5, -70.25)]
    scratch = project(tmp_path, f'base_url = "{host.url}"', positions)
    assert (ingest(scratch), host.runs_asked) == ([], [RUN, RUN + CYCLE])
    for at, position in enumerate(positions):
        rows = scratch.store.weather("om", f"f{at}").read()
        assert (rows["known_at"] - rows["run_time"] == timedelta(hours=7)).all()
        assert stored_runs(scratch, f"f{at}") == [RUN, RUN + CYCLE]
        for run, part in rows.groupby("run_time"):
            seconds = [time.timestamp() for time in part["valid_time"]]
            assert part["valid_time"].max() - run == timedelta(hours=7 + 12 + 48)
            assert part["speed_100m"].tolist() == approx(forecast_wind(*position, run, seconds)[0], abs=0.006)
            assert part["temperature_k"].tolist() == approx(temperature_c(*position, seconds) + 273.15, abs=0.06)
    assert (ingest(scratch), len(host.queries)) == ([], 2)
