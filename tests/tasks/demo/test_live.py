"""The live island, fed by a given clock."""

import threading
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from click.testing import CliRunner

from data_contracts.errors import MeltemiError
from meltemi.cli import group
from tasks.contracts import inputs
from tasks.contracts.verdicts import read_verdicts
from tasks.demo import Island, check_folder, live
from tasks.monitoring.health import health
from tasks.nwp.ingest import ingest_weather
from tasks.runtime import locks
from tasks.scada.ingest import ingest_measurements
from tasks.store import Store

START = datetime(2025, 12, 31, 4, 57, tzinfo=UTC)
MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)


@pytest.fixture(autouse=True)
def short_history(monkeypatch):
    monkeypatch.setattr(live, "HISTORY", 3 * DAY)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def ingest(project, store, arrived_at):
    """Return the warnings and faults of an ingest."""
    found = ingest_weather(project, store, "synthetic", arrived_at=arrived_at)
    found += ingest_measurements(project, store, arrived_at=arrived_at)
    found += [each for group in inputs.unvalidated(project, store) for each in inputs.validate(project, store, group)]
    return [each for each in found if each.level != "info"]


def alarms(project, store, now):
    """Return the alarms of the inputs. Nothing is published here, so every forecast is overdue."""
    return [alarm for alarm in health(project, store, now).alarms if alarm.kind != "forecast_overdue"]


def test_no_alarm_is_raised_at_any_time_of_day_nor_after_a_stop(tmp_path):
    project = live.open_island(tmp_path)
    store = Store.open(project, None)
    live.feed(tmp_path, START)
    assert ingest(project, store, None) == []
    # Each round looks just before it ingests, when the inputs are oldest. Some fall just after a run is due.
    for now in pd.date_range(START + 8 * MINUTE, START + 25 * HOUR, freq="90min").to_pydatetime():
        assert alarms(project, store, now) == []
        live.feed(tmp_path, now)
        assert ingest(project, store, now) == []
    for stop in (7 * HOUR, 2 * DAY):
        now += stop
        assert "stale_scada" in {alarm.kind for alarm in alarms(project, store, now)}
        live.feed(tmp_path, now)
        assert ingest(project, store, None) == alarms(project, store, now) == []
    assert {verdict.state for verdict in read_verdicts(store)} == {"pass"}


@pytest.mark.parametrize(
    ("now", "run", "reading"),
    [
        ("2026-01-01T04:59:59Z", "2025-12-31T1800Z", "2026-01-01T04:50Z"),
        ("2026-01-01T05:00:00Z", "2026-01-01T0000Z", "2026-01-01T05:00Z"),
        ("2026-01-01T00:09:00Z", "2025-12-31T1800Z", "2026-01-01T00:00Z"),
    ],
)
def test_the_files_reach_the_present_and_no_further(tmp_path, now, run, reading):
    live.feed(tmp_path, datetime.fromisoformat(now))
    assert max(tmp_path.glob("nwp/*")).name == f"run_{run}.grib2"
    for meter in ("ridge", "cape", "saddle", "valley", "demand"):
        times = pd.concat(map(pd.read_csv, sorted(tmp_path.glob(f"scada/{meter}*"))))["time"]
        assert times.iloc[-1] == reading
        assert set(pd.to_datetime(times).diff().dropna()) == {10 * MINUTE}


def test_a_reading_never_changes_and_a_clock_that_is_set_back_removes_none(tmp_path):
    live.feed(tmp_path, START)
    before = contents(tmp_path)
    assert live.feed(tmp_path, START) == live.feed(tmp_path, START - HOUR) == []
    assert len(live.feed(tmp_path, START + 10 * MINUTE)) == 5 + 1
    live.feed(tmp_path, START + DAY)
    after = contents(tmp_path)
    assert all(after[path].startswith(content) for path, content in before.items())


def test_the_feeder_follows_the_clock_and_outlasts_a_fault(tmp_path):
    (tmp_path / "nwp").write_text("in the way")
    times, done, warnings = iter([START, START, START + 10 * MINUTE]), threading.Event(), []

    def warn(text):
        warnings.append(text)
        (tmp_path / "nwp").unlink()

    def clock():
        return next(times, None) or done.set() or START + 10 * MINUTE

    with live.feeding(tmp_path, warn, clock, look_every_s=0.01):
        assert done.wait(120)
    assert len(warnings) == 1
    assert pd.read_csv(tmp_path / "scada" / "cape_2025-12-31.csv")["time"].iloc[-1] == "2025-12-31T05:00Z"


def test_each_demo_keeps_to_its_own_folder(tmp_path):
    Island(days=1, horizon_hours=6).write(tmp_path / "plain")
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "meltemi.toml").write_text("[farms.a]\ncapacity_mw = 1\n")
    assert live.open_island(tmp_path / "live").synthetic
    before = contents(tmp_path)
    for name in ("plain", "own"):
        answer = CliRunner().invoke(group, ["demo", "--live", str(tmp_path / name)])
        assert answer.exit_code and "a new or empty folder" in f"{answer.output}{answer.exception}"
    with pytest.raises(MeltemiError, match="meltemi demo --live"):
        check_folder(tmp_path / "live")
    assert contents(tmp_path) == before


def test_an_island_that_has_lost_its_label_is_not_fed(tmp_path):
    live.open_island(tmp_path)
    file = tmp_path / "meltemi.toml"
    file.write_text(file.read_text().replace("synthetic = true", ""))
    with pytest.raises(MeltemiError, match="Put that line back"):
        live.open_island(tmp_path)


def test_a_second_demo_in_a_folder_stops_before_it_writes(tmp_path):
    with locks.serving(Store.open(live.open_island(tmp_path), None)):
        answer = CliRunner().invoke(group, ["demo", "--live", str(tmp_path), "--port", "0", "--prefect-port", "0"])
    assert "Stop that one first" in f"{answer.output}{answer.exception}"
    assert not (tmp_path / "scada").exists()
