import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from meltemi.cli import group
from tasks.monitoring.alarms import Alarm
from tasks.monitoring.health import health
from tasks.monitoring.run_state import run_state
from tasks.runtime.pause import note_pause, read_pause
from tasks.store.project_file import load_project
from tests.filled_store import HOUR, START, fill, forecast_rows, measured_rows
from tests.made_up import Scratch, day, true_wind, weather_runs

# The last issue is at 18:00 and the last measurement ends at midnight.
MIDNIGHT = START + timedelta(days=6)


@pytest.fixture
def filled(tmp_path):
    return fill(tmp_path)


def kinds(found):
    return {alarm.kind for alarm in found.alarms}


def test_an_issue_is_overdue_a_quarter_of_an_hour_after_its_time(filled):
    assert health(*filled, MIDNIGHT + timedelta(minutes=14)).state == "ok"
    late = health(*filled, MIDNIGHT + timedelta(minutes=15))
    assert (late.state, kinds(late)) == ("critical", {"forecast_overdue"})
    assert {asset.latest_issue for asset in late.assets} == {MIDNIGHT - 6 * HOUR}


def test_gaps_and_invalid_values_do_not_count_as_fresh_measurements(filled):
    project, store = filled
    ends = pd.date_range(MIDNIGHT - 4 * HOUR, MIDNIGHT, freq="h")
    store.measurements("ridge").write(measured_rows("ridge", ends, power_mw=np.nan))
    store.measurements("town").write(measured_rows("town", ends, invalid_at=ends))
    found = health(project, store, MIDNIGHT)
    assert found.state == "warning"
    assert {alarm.key for alarm in found.alarms} == {("stale_scada", "ridge"), ("stale_scada", "town")}
    assert {source.name: source.age_hours for source in found.inputs} == {"ridge": 5, "Cabo São": 0, "town": 5}


def test_an_asset_has_the_worst_status_of_its_latest_issue(filled):
    project, store = filled
    rows = forecast_rows("ridge", [MIDNIGHT], notes="late")
    rows.loc[rows["lead_hours"] > 4, "status"] = "no_nwp"
    store.forecasts("ridge").publish(rows, "day")
    ridge = health(project, store, MIDNIGHT).assets[0]
    assert (ridge.latest_issue, ridge.status, ridge.notes) == (MIDNIGHT, "no_nwp", "late")


def test_weather_is_stale_once_the_next_run_is_overdue(filled):
    project, store = filled
    with (project.folder / "meltemi.toml").open("a") as file:
        file.write('[nwp.model]\npath = "nwp.csv"\ndelay = "5h"\n')
    project = load_project(project.folder)
    assert "stale_nwp" in kinds(health(project, store, MIDNIGHT))
    runs = pd.date_range(START, periods=8, freq="6h")
    store.weather("model", "ridge").write(
        pd.DataFrame({"run_time": runs, "valid_time": runs, "known_at": runs + 5 * HOUR})
    )
    assert "stale_nwp" not in kinds(health(project, store, runs[-1] + 11 * HOUR - timedelta(seconds=1)))
    just_due = health(project, store, runs[-1] + 11 * HOUR)
    assert just_due.inputs[0].stale and "stale_nwp" not in kinds(just_due)
    assert "stale_nwp" in kinds(health(project, store, runs[-1] + 12 * HOUR))
    assert "stale_nwp" in kinds(health(project, store, runs[-1] + 17 * HOUR))


@pytest.mark.parametrize("key", ["", 'stale_after = "14h"'])
def test_status_and_the_forecasts_agree_on_when_weather_is_stale(tmp_path, key):
    """Runs come twice a day and 3 hours late. One is lost, and one is 7 hours late."""
    settings = '[forecast]\nevery = "1h"\nhorizon = "3h"\nmodels = ["wppt"]\n[farms.a]\ncapacity_mw = 10\n'
    scratch = Scratch.of(tmp_path, f'{settings}[nwp.nwp]\npath = "none.csv"\n{key}')
    runs = weather_runs(true_wind(5), 5)
    runs = runs[runs["run_time"] != day(3)]
    scratch.weather(
        runs.assign(known_at=runs["run_time"] + pd.to_timedelta(np.where(runs["run_time"] == day(4), 7, 3), "h"))
    )
    scratch.backfill(day(2), day(5))
    is_stale = scratch.published().groupby("issue_time")["notes"].first().str.contains("the newest run of nwp")
    assert 0 < is_stale.sum() < len(is_stale)
    assert [health(scratch.project, scratch.store, time).inputs[0].stale for time in is_stale.index] == list(is_stale)


def test_status_says_first_that_publishing_is_paused(filled):
    project, store = filled

    def printed(*words):
        return CliRunner().invoke(group, ["status", "--project", str(project.folder), *words]).output

    assert printed().startswith("CRITICAL") and json.loads(printed("--format", "json"))["paused_since"] is None
    note_pause(store, True)
    assert printed().startswith("PAUSED since ")
    answer = json.loads(printed("--format", "json"))
    assert next(iter(answer.items())) == ("paused_since", read_pause(store).since.isoformat())
    assert (answer["alarms"][0]["kind"], answer["state"]) == ("paused", "critical")
    assert health(project, store, MIDNIGHT).state == "warning"


def test_a_damaged_file_is_an_alarm_and_hides_no_other_asset(filled):
    project, store = filled
    path = store.forecasts("ridge").files()[-1]
    path.write_bytes(path.read_bytes()[:100])
    found = health(project, store, MIDNIGHT)
    assert [alarm.key for alarm in found.alarms] == [("store_damaged", "ridge")]
    assert path.name in found.alarms[0].message
    assert len(found.assets) == 3


def test_alarms_that_a_run_found_stay_until_one_clears_them(filled):
    project, store = filled
    with run_state(store) as entries:
        entries.replace_alarms("skill_loss", [Alarm("skill_loss", name, "") for name in ("ridge", "town")])
    with run_state(store) as entries:
        entries.replace_alarms("skill_loss", [], subjects=["town"])
    assert [alarm.key for alarm in health(project, store, MIDNIGHT).alarms] == [("skill_loss", "ridge")]
