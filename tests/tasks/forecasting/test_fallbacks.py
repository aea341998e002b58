"""A forecast always goes out, and says what it lacked."""

import numpy as np
import pandas as pd
import pytest

from data_contracts.errors import MeltemiError
from models.wind.systems.wppt import Wppt
from tasks.forecasting import planning
from tests.made_up import HOUR, METER, Scratch, day, farm_power, run_stages, true_wind, weather_runs

WIND = true_wind(120)
RUNS, POWER = weather_runs(WIND, 120, leads=90), farm_power(WIND, gain=1.1)[: day(120)]
ISSUE = day(50)


def issue(folder, runs=RUNS, power=POWER, **options):
    scratch = Scratch.farm(folder, **options)
    if len(runs):
        scratch.weather(runs)
    if len(power):
        scratch.measured(power)
    scratch.backfill(ISSUE)
    return scratch.published()


def width(rows):
    return (rows.q97_5 - rows.q2_5).mean()


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return issue(tmp_path_factory.mktemp("full"))


def test_fresh_inputs_give_a_full_forecast_within_bounds(full):
    quantiles = full.filter(regex=r"^q\d").to_numpy()
    assert set(full.status) == {"full"} and full.lead_hours.tolist() == list(range(1, 49))
    assert (np.diff(quantiles) >= 0).all() and quantiles.min() >= 0 and quantiles.max() <= 10


def test_late_weather_falls_back_to_an_earlier_run(tmp_path, full):
    rows = issue(tmp_path, RUNS[RUNS.run_time <= ISSUE - 36 * HOUR])
    assert set(rows.status) == {"stale_nwp"} and set(rows.nwp_run) == {ISSUE - 36 * HOUR}
    assert "36 h old" in rows.notes[0] and width(rows) > width(full)


def test_without_weather_measurements_carry_the_forecast(tmp_path, full):
    rows = issue(tmp_path, RUNS[RUNS.run_time <= day(40)])
    assert set(rows.status) == {"no_nwp"} and width(rows) > 1.5 * width(full)
    assert rows["mean"][0] == pytest.approx(POWER[ISSUE], abs=1)


def test_without_measurements_weather_carries_the_forecast(tmp_path, full):
    rows = issue(tmp_path, power=POWER[: day(45)])
    assert set(rows.status) == {"no_scada"} and "no measurement for 120 h" in rows.notes[0]
    assert np.abs(rows["mean"] - full["mean"])[12:].mean() < 0.3
    assert width(rows[:1]) > width(full[:1])


def test_a_new_farm_starts_from_the_generic_curve_with_wide_bands(tmp_path, full):
    rows = issue(tmp_path, power=POWER[:0], meter=None)
    assert set(rows.status) == {"cold_start"} and width(rows) > width(full)
    assert np.corrcoef(rows["mean"], full["mean"])[0, 1] > 0.9


def test_an_asset_with_nothing_to_go_on_is_an_error(tmp_path):
    with pytest.raises(MeltemiError, match="a has neither weather nor any earlier measurement"):
        issue(tmp_path, RUNS[:0], POWER[:0])


def test_a_failing_member_is_stood_in_for_and_named(tmp_path, monkeypatch):
    monkeypatch.setattr(Wppt, "predict", lambda self, view: 1 / 0)
    rows = issue(tmp_path)
    assert rows["mean"].notna().all() and "wppt failed" in rows.notes[0]


def test_a_region_says_which_farm_lacked_something(tmp_path):
    more = f'[farms.b]\ncapacity_mw = 10\nsite = "a"\nscada = {METER}\n[regions.both]\nfarms = ["a", "b"]'
    scratch = Scratch.farm(tmp_path, more=more).weather(RUNS).measured(POWER).measured(POWER[: day(45)], "b")
    scratch.backfill(ISSUE)
    region = scratch.published("both")
    assert set(region.status) == {"no_scada"} and "no_scada at b" in region.notes[0]
    assert np.abs(region["mean"] - scratch.published("a")["mean"] - scratch.published("b")["mean"]).mean() < 0.6


def test_the_bands_cover_what_they_promise(tmp_path):
    scratch = Scratch.farm(tmp_path).weather(RUNS).measured(POWER)
    scratch.backfill(day(60), day(117))
    rows = scratch.published()
    measured = POWER[pd.DatetimeIndex(rows.valid_end)].to_numpy()
    covered = (rows.q7_5 - 1e-3 <= measured) & (measured <= rows.q92_5 + 1e-3)
    assert covered.mean() == pytest.approx(0.85, abs=0.05)


def test_a_damaged_input_of_one_farm_stops_neither_the_plan_nor_its_neighbour(tmp_path):
    wind = true_wind(45)
    scratch = Scratch.farm(
        tmp_path, 'models = ["wppt", "boosted"]', more=f"[farms.b]\ncapacity_mw = 10\nscada = {METER}"
    )
    for name in "ab":
        scratch.weather(weather_runs(wind, 45), name).measured(farm_power(wind), name)
    scratch.store.measurements("b").files()[0].write_bytes(b"cut")
    sound, damaged = planning.plan(scratch.project, scratch.store, [day(40)])
    run_stages(sound)
    assert scratch.published()["issue_time"].nunique() == 1
    with pytest.raises(MeltemiError, match="is damaged"):
        run_stages(damaged)
