"""The rules on time: one path, no look-ahead, late data, and published is final."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tasks.store import state
from tests.made_up import HOUR, Scratch, day, farm_power, true_wind, weather_runs

WIND = true_wind(70)
RUNS, POWER = weather_runs(WIND, 70), farm_power(WIND, gain=1.1)[: day(70)]
FIRST, LAST = day(55), day(63)


def farm(folder, runs=RUNS, power=POWER):
    settings = 'models = ["wppt", "new_reference"]'
    return Scratch.farm(folder, settings, more='[regions.all]\nfarms = ["a"]').weather(runs).measured(power)


def numbers(scratch):
    rows = pd.concat([scratch.published(asset) for asset in ("a", "all")])
    return rows.set_index(["issue_time", "asset", "valid_end"]).filter(regex=r"^(mean|q\d)").sort_index()


def assert_same(one, other):
    assert len(one)
    pd.testing.assert_frame_equal(one, other, atol=1e-4, rtol=0)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    scratch = farm(tmp_path_factory.mktemp("whole"))
    scratch.backfill(FIRST, LAST)
    return numbers(scratch)


def test_live_issues_equal_a_backfill(tmp_path, whole):
    scratch = farm(tmp_path, RUNS[RUNS.run_time <= FIRST], POWER[:FIRST])
    for issue in pd.date_range(FIRST, LAST, freq="42h"):
        scratch.weather(RUNS[RUNS.run_time <= issue]).measured(POWER[:issue]).backfill(issue)
    live = numbers(scratch)
    assert_same(live, whole.loc[live.index])


def test_live_issues_step_their_state_and_seldom_open_a_months_results(tmp_path, whole, monkeypatch):
    first, opened, read = day(56), [], state._read_results
    scratch = farm(tmp_path, RUNS[RUNS.run_time <= first], POWER[:first])
    scratch.backfill(first)
    monkeypatch.setattr(state, "_read_results", lambda path: opened.append(path) or read(path))
    for issue in pd.date_range(first + 6 * HOUR, periods=8, freq="6h"):
        scratch.weather(RUNS[RUNS.run_time <= issue]).measured(POWER[:issue]).backfill(issue)
    live = numbers(scratch)
    assert_same(live, whole.loc[live.index])
    assert len([path for path in opened if "a" in path.parts and path.parent.name.startswith("blend")]) <= 1


def test_earlier_times_can_be_filled_in_later(tmp_path, whole):
    scratch = farm(tmp_path)
    scratch.backfill(day(61), LAST)
    scratch.backfill(FIRST, LAST)
    assert_same(numbers(scratch), whole)


def test_a_farm_and_a_model_can_be_added_later(tmp_path):
    before = farm(tmp_path)
    before.backfill(FIRST, day(56))
    published = before.published()
    added = Scratch.farm(tmp_path, 'models = ["wppt", "ar"]', more="[farms.b]\ncapacity_mw = 5").weather(RUNS, "b")
    added.backfill(FIRST, day(57))
    pd.testing.assert_frame_equal(added.published().head(len(published)), published)
    assert added.published("b").issue_time.nunique() == 9
    assert added.published(model="ar").issue_time.max() == day(57)


def test_an_extra_issue_changes_nothing_later(tmp_path, whole):
    scratch = farm(tmp_path)
    scratch.backfill(FIRST + HOUR)
    scratch.backfill(FIRST, LAST)
    assert_same(numbers(scratch).drop(FIRST + HOUR), whole)


@pytest.mark.parametrize("harm", ["lost", "truncated"])
def test_state_is_made_again_from_the_inputs(tmp_path, whole, harm):
    scratch = farm(tmp_path)
    scratch.backfill(FIRST, day(60))
    for path in scratch.store.folder("state").rglob("*.parquet"):
        path.write_bytes(path.read_bytes()[:100])
    if harm == "lost":
        shutil.rmtree(scratch.store.folder("state"))
    scratch.backfill(FIRST, LAST)
    assert_same(numbers(scratch), whole)


def test_the_future_cannot_move_a_forecast(tmp_path, whole):
    cut, runs = day(60), RUNS.copy()
    runs.loc[runs.run_time > cut, "speed_100m"] *= 1.5
    scratch = farm(tmp_path, runs, POWER.where(POWER.index <= cut, 10 - POWER))
    scratch.backfill(FIRST, LAST)
    moved = numbers(scratch) - whole
    assert np.abs(moved[:cut].to_numpy()).max() < 1e-4 < 1 < np.abs(moved[cut + HOUR :].to_numpy()).max()


def test_corrected_history_is_learned_and_published_rows_stay(tmp_path, whole):
    scratch = farm(tmp_path, power=POWER.where(POWER.index < day(20), POWER / 2))
    scratch.backfill(FIRST, day(60))
    wrong = numbers(scratch)
    scratch.measured(POWER).backfill(FIRST, LAST)
    assert_same(numbers(scratch)[: day(60)], wrong)
    assert_same(numbers(scratch)[day(60) + HOUR :], whole[day(60) + HOUR :])
    scratch.backfill(FIRST, LAST, overwrite=True)
    assert_same(numbers(scratch), whole)


def test_a_measurement_counts_only_from_its_arrival(tmp_path):
    late = Scratch.farm(tmp_path / "late").weather(RUNS).measured(POWER[: day(50)])
    late.measured(POWER[day(50) + HOUR :], late=240 * HOUR).backfill(FIRST)
    absent = Scratch.farm(tmp_path / "absent").weather(RUNS).measured(POWER[: day(50)])
    absent.backfill(FIRST)
    np.testing.assert_allclose(late.published()["mean"], absent.published()["mean"], atol=1e-5)
    assert set(late.published().scada_age_hours) == {120}


def test_a_run_counts_only_from_its_arrival(tmp_path):
    scratch = Scratch.farm(tmp_path).weather(RUNS.assign(known_at=RUNS.run_time + 7 * HOUR)).measured(POWER)
    scratch.backfill(FIRST + 6 * HOUR)
    assert set(scratch.published().nwp_run.dropna()) == {FIRST - 12 * HOUR}
