"""All that is stored is validated once, and what a rule rejects reaches no model. The data is synthetic."""

import shutil

import numpy as np
import pandas as pd
import pytest

from data_contracts.tables import VENDOR_SOURCE
from tasks.contracts import inputs, runner
from tasks.contracts.data_docs import write_data_docs
from tasks.contracts.history import read_breaches
from tasks.contracts.verdicts import Verdict, read_verdicts, write_verdict
from tasks.scada.ingest import ingest_measurements
from tasks.store.left import is_any_left
from tests.made_up import HOUR, METER, Scratch, day, farm_power, true_wind, weather_runs

WIND = true_wind(40)
RUNS, POWER = weather_runs(WIND, 40), farm_power(WIND)[: day(40)]
BAD = RUNS["run_time"] == day(20)


def told(scratch):
    return " ".join(found.message for found in scratch.validate())


def with_speed(speed_ms):
    return RUNS.assign(speed_100m=RUNS["speed_100m"].mask(BAD, speed_ms))


def seen(scratch):
    return scratch.replay().view("a", np.array([int(day(20).timestamp())])).weather("speed", "nwp")


def test_the_whole_span_is_validated_once_and_then_only_what_is_new(tmp_path, monkeypatch):
    scratch = Scratch.farm(tmp_path / "one").weather(RUNS).measured(POWER[: day(39) - HOUR])
    text = told(scratch)
    assert f"Validated {len(RUNS):,} rows from 2021-01-01T00:00Z to 2021-02-10T00:00Z" in text
    assert f"Validated {39 * 24 - 1} rows from 2021-01-01T01:00Z" in text
    assert told(scratch.measured(POWER)) == "Validated 25 rows from 2021-02-09T00:00Z to 2021-02-10T00:00Z."
    assert inputs.unvalidated(scratch.project, scratch.store) == []
    monkeypatch.setattr(runner, "library", None)
    assert Scratch.farm(shutil.copytree(tmp_path / "one", tmp_path / "copy")).validate() == []


@pytest.mark.parametrize(("speed_ms", "cause"), [(0.0, "all zeros"), (90.0, "implausible top speed")])
def test_a_rejected_run_is_as_if_absent_until_it_is_corrected(tmp_path, speed_ms, cause):
    scratch = Scratch.farm(tmp_path / "bad").weather(with_speed(speed_ms))
    (note := scratch.store.weather("nwp", "a").change_note).unlink()
    assert cause in told(scratch) and int(note.read_text()) == day(20).timestamp()
    assert inputs.unvalidated(scratch.project, scratch.store) == []
    np.testing.assert_array_equal(seen(scratch), seen(Scratch.farm(tmp_path / "absent").weather(RUNS[~BAD])))
    assert [each.period for each in read_breaches(scratch.store, ["nwp.nwp"])] == ["2021-01-21T00:00Z"]
    scratch.weather(RUNS).validate()
    np.testing.assert_array_equal(seen(scratch), seen(Scratch.farm(tmp_path / "sound").weather(RUNS)))
    assert read_breaches(scratch.store, ["nwp.nwp"]) == []


def test_a_live_issue_leaves_the_older_months_of_the_first_release_for_later(tmp_path):
    wind = true_wind(100)
    runs = weather_runs(wind, 100)
    runs["speed_100m"] = runs["speed_100m"].mask(runs["run_time"] == day(20), 90.0)
    scratch = Scratch.farm(tmp_path).weather(runs).measured(farm_power(wind)[: day(100)])
    for subject in ("nwp.nwp", "farms.a.scada"):
        write_verdict(scratch.store, Verdict(subject, "a", "nwp", "pass", None, 0))
    [group] = inputs.unvalidated(scratch.project, scratch.store, may_leave=True)
    found = inputs.validate(scratch.project, scratch.store, group, may_leave=True)
    assert len(found) == 2 and all("rows from 2021-03-01T00:00Z" in each.message for each in found)
    assert inputs.unvalidated(scratch.project, scratch.store, may_leave=True) == [] and is_any_left(scratch.store)
    assert "implausible top speed" in told(scratch) and not is_any_left(scratch.store)
    assert inputs.unvalidated(scratch.project, scratch.store, may_leave=True) == [] and not is_any_left(scratch.store)


def test_measurements_that_another_group_changes_meanwhile_are_validated_anew(tmp_path, monkeypatch):
    scratch, real = Scratch.farm(tmp_path).measured(POWER[: day(39)]), inputs.lock_at
    with monkeypatch.context() as patch:
        patch.setattr(inputs, "lock_at", lambda path: scratch.measured(POWER) and real(path))
        assert "to 2021-02-10T00:00Z" in told(scratch)
    assert inputs.unvalidated(scratch.project, scratch.store) == []


def test_a_calm_is_no_fault_and_a_raised_limit_brings_a_run_back(tmp_path):
    calm = Scratch.farm(tmp_path / "calm").weather(with_speed(0.1))
    assert "broke" not in told(calm) and seen(calm) == pytest.approx(0.1)
    Scratch.farm(tmp_path / "fast").weather(with_speed(90.0)).validate()
    raised = Scratch.of(tmp_path / "fast", '[nwp.nwp]\npath = "x.csv"\nmax_speed_ms = 99\n[farms.a]\ncapacity_mw = 10')
    assert "used again" in told(raised) and seen(raised) == pytest.approx(90)


def test_a_rejected_run_flags_no_measurement(tmp_path):
    def measured(name, runs):
        scratch = Scratch.farm(tmp_path / name).weather(runs)
        power = POWER.mask((POWER.index > day(20)) & (POWER.index <= day(20.5)), 0)
        power.rename("power").to_csv(tmp_path / name / "none.csv", index_label="time")
        ingest_measurements(scratch.project, scratch.store)
        before = scratch.store.measurements("a").read()["flags"].tolist()
        scratch.validate()
        return before, scratch.store.measurements("a").read()["flags"].tolist()

    windy = RUNS.assign(speed_100m=RUNS["speed_100m"].mask(RUNS["run_time"] == day(19.5), 12.0))
    before, after = measured("bad", windy.assign(speed_100m=windy["speed_100m"].mask(BAD, 0.0)))
    assert before != after == measured("absent", windy[~BAD])[1]


def test_a_reading_that_no_flag_caught_is_rejected_until_the_capacity_is_raised(tmp_path):
    POWER.mask(POWER.index == day(9), 14.0).rename("power").to_csv(tmp_path / "none.csv", index_label="time")
    for capacity_mw, is_rejected in ((10, True), (15, False)):
        meter = METER.replace(" }", ", guards = false }")
        scratch = Scratch.of(tmp_path, f"[farms.a]\ncapacity_mw = {capacity_mw}\nscada = {meter}")
        ingest_measurements(scratch.project, scratch.store)
        assert ("kept from the models" in told(scratch)) == is_rejected
        row = scratch.store.measurements("a").read(day(9), day(9)).iloc[0]
        assert (row["power_mw"], row["invalid_at"] == day(9)) == (14, is_rejected)


def test_a_vendors_forecast_beyond_the_capacity_is_rejected(tmp_path):
    vendor = '{ path = "v.csv", issue_time = "i", valid_time = "v", power = "p", unit = "MW", stamp = "end" }'
    runs = RUNS[["run_time", "valid_time", "known_at"]].assign(power_mw=np.where(BAD, 5000.0, 5))
    scratch = Scratch.farm(tmp_path, more=f"vendor = {vendor}").weather(runs, source=VENDOR_SOURCE)
    assert "beyond the farm's capacity" in told(scratch)
    assert scratch.store.weather(VENDOR_SOURCE, "a").read()["invalid_at"].notna().tolist() == BAD.tolist()


def test_a_past_gap_is_reported_however_the_data_came_and_the_verdict_passes(tmp_path):
    power = POWER.mask((POWER.index >= day(15)) & (POWER.index < day(17)))
    whole, pieces = Scratch.farm(tmp_path / "whole").weather(RUNS).measured(power), Scratch.farm(tmp_path / "pieces")
    period = "2021-01-16T00:00Z to 2021-01-17T23:00Z: up to 28.6% of a window's rows are missing."
    assert period in told(whole)
    assert {verdict.state for verdict in read_verdicts(whole.store)} == {"pass"}
    for last in (16, 19, 40):
        pieces.measured(power[: day(last)]).validate()
    assert list(map(str, read_breaches(pieces.store, ["farms.a.scada"]))) == [period]
    index = write_data_docs(whole.project, whole.store, tmp_path / "docs").read_text()
    assert "2021-01-16T0000Z to 2021-01-17T2300Z - rows are missing" in index
    whole.measured(POWER).validate()
    assert read_breaches(whole.store, ["farms.a.scada"]) == []


def test_a_damaged_file_stops_no_other_input(tmp_path):
    scratch = Scratch.farm(tmp_path).weather(RUNS).measured(POWER)
    scratch.store.weather("nwp", "a").files()[0].write_bytes(b"cut")
    levels = pd.Series({found.subject: found.level for found in scratch.validate()})
    assert levels.to_dict() == {"nwp.nwp": "fault", "farms.a.scada": "info"}
