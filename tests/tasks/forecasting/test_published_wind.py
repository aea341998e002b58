"""The wind that is published for a farm, on synthetic data whose true wind is known."""

import numpy as np
import pandas as pd
import pytest

from data_contracts.tables import wind_levels
from models.wind.published_speed import PublishedSpeed
from tasks.outputs.wind_scores import wind_scores
from tasks.scada.ingest import ingest_measurements
from tests.made_up import HOUR, METER, Scratch, day, farm_power, interval_means, true_wind, weather_runs

WIND = true_wind(70)
# The farm stands where the wind is 30% faster than the weather model's.
RUNS, POWER = weather_runs(WIND, 70), farm_power(WIND, gain=1.3)[: day(70)]
SPEED = 1.3 * interval_means(WIND.speed)[: day(70)]
FORECAST = 'every = "12h"\nhorizon = "12h"\nquantiles = [0.1, 0.5, 0.9]\nmodels = ["wppt"]'
WITH_ANEMOMETER = METER.replace(" }", ', wind_speed = "speed" }')
COLUMNS = ["wind_ms", "wind_q10", "wind_q50", "wind_q90"]


def published(scratch, first=40, last=68):
    scratch.backfill(day(first), day(last))
    rows = scratch.published()
    return rows.assign(true=SPEED.reindex(rows.valid_end).to_numpy())


def rmse(rows, column="wind_ms"):
    return np.sqrt(((rows[column] - rows.true) ** 2).mean(skipna=False))


def held(rows):
    return rows.true.between(rows.wind_q10, rows.wind_q90).mean()


def with_anemometer(folder, speed=SPEED, runs=RUNS, more=""):
    scratch = Scratch.farm(folder, FORECAST, WITH_ANEMOMETER, more)
    return scratch.weather(runs).measured(POWER, wind_speed_ms=speed)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    scratch = with_anemometer(tmp_path_factory.mktemp("wind"), more='[regions.r]\nfarms = ["a"]')
    return scratch, published(scratch)


def test_the_wind_is_nearer_to_the_anemometer_than_the_raw_nwp_and_its_band_holds(measured):
    _, rows = measured
    # The runs' own error is 1 m/s, which is 1.3 m/s at the farm.
    assert rmse(rows) < 1.3 and rmse(rows, "nwp_wind_ms") > 2
    assert held(rows) == pytest.approx(0.8, abs=0.07)
    assert (np.diff(rows[COLUMNS[1:]]) >= 0).all() and rows.wind_q10.min() >= 0


def test_a_fresh_speed_improves_the_first_hour_and_narrows_its_band(measured):
    first, last = (measured[1].query(f"lead_hours == {lead}") for lead in (1, 12))
    assert rmse(first) < rmse(last)
    assert (first.wind_q90 - first.wind_q10).mean() < (last.wind_q90 - last.wind_q10).mean()


def test_only_the_published_rows_of_a_farm_hold_a_wind(measured):
    scratch, _ = measured
    assert scratch.published(model="wppt")[COLUMNS].isna().all(axis=None)
    region = scratch.published("r")
    assert len(region) and region.wind_ms.isna().all() and not wind_levels(region.columns)


def test_the_scores_are_those_of_the_published_rows(measured):
    scratch, rows = measured
    scores = wind_scores(scratch.project, scratch.store, "a", None, None)[0].set_index("model")
    assert scores.rmse_ms.to_dict() == pytest.approx({"combined": rmse(rows), "nwp": rmse(rows, "nwp_wind_ms")}, 1e-4)
    assert scores.coverage_80["combined"] == pytest.approx(held(rows), abs=0.003)


def test_no_later_speed_reaches_an_issue_and_single_issues_equal_a_backfill(measured, tmp_path):
    scratch = with_anemometer(tmp_path, SPEED.mask(SPEED.index > day(50), 2 * SPEED))
    for issue in (49.5, 50, 50.5):
        scratch.backfill(day(issue))
    rows, whole = (each.set_index("issue_time")[COLUMNS] for each in (scratch.published(), measured[1]))
    pd.testing.assert_frame_equal(rows[: day(50)], whole[day(49.5) : day(50)], atol=0.011)
    assert (rows.loc[day(50.5)] - whole.loc[day(50.5)]).abs().max(axis=None) > 1


@pytest.mark.parametrize("meter", [METER, WITH_ANEMOMETER], ids=["no anemometer", "one that never spoke"])
def test_without_a_measured_speed_the_power_tells_the_wind(tmp_path, meter):
    rows = published(Scratch.farm(tmp_path, FORECAST, meter).weather(RUNS).measured(POWER), 55)
    assert rmse(rows) < 0.7 * rmse(rows, "nwp_wind_ms") and held(rows) > 0.75


def test_without_a_meter_the_wind_is_the_weather_models(tmp_path):
    rows = published(Scratch.farm(tmp_path, FORECAST, meter="").weather(RUNS), 10, 11)
    assert rows.wind_ms.to_numpy() == pytest.approx(rows.nwp_wind_ms, abs=0.011)
    assert (rows.wind_q90 > 1.25 * rows.wind_ms).all()


def without_nwp(folder, meter):
    scratch = Scratch.of(
        folder, f"[forecast]\n{FORECAST.replace('wppt', 'ar')}\n[farms.a]\ncapacity_mw = 10\nscada = {meter}"
    )
    return scratch.measured(POWER, wind_speed_ms=SPEED)


def test_with_no_nwp_the_speed_is_forecast_from_its_own_past(tmp_path):
    rows = published(without_nwp(tmp_path, WITH_ANEMOMETER))
    persistence = rmse(rows.assign(wind_ms=SPEED.reindex(rows.issue_time).to_numpy()))
    assert rows.nwp_wind_ms.isna().all() and held(rows) == pytest.approx(0.8, abs=0.1)
    assert rmse(rows) < min(persistence, SPEED.std()) and rmse(rows.query("lead_hours == 1")) < 0.3 * SPEED.std()


def test_with_neither_nwp_nor_anemometer_the_wind_is_empty(tmp_path):
    rows = published(without_nwp(tmp_path, METER), 10, 11)
    assert rows[COLUMNS].isna().all(axis=None) and rows["mean"].notna().all()


def test_when_the_weather_ends_the_anemometers_past_stands_in(tmp_path):
    rows = published(with_anemometer(tmp_path, runs=RUNS[RUNS.run_time < day(35)]), 40, 50)
    assert set(rows.status) == {"no_nwp"} and rmse(rows.query("lead_hours == 1")) < 0.3 * SPEED.std()


def test_a_failure_of_the_wind_is_told_and_the_power_goes_out(tmp_path, monkeypatch):
    monkeypatch.setattr(PublishedSpeed, "predict", lambda *_: 1 / 0)
    scratch = with_anemometer(tmp_path)
    [outcome] = scratch.backfill(day(10))
    rows = scratch.published()
    assert "no wind is published" in outcome.warnings[0] and "wind failed" in rows.notes[0]
    assert rows[COLUMNS].isna().all(axis=None) and rows["mean"].notna().all()


def ingested(folder, power, speed):
    pd.DataFrame({"power": power, "speed": speed}).rename_axis("time").to_csv(folder / "scada.csv")
    scratch = Scratch.farm(folder, FORECAST, WITH_ANEMOMETER.replace("none.csv", "scada.csv")).weather(RUNS)
    ingest_measurements(scratch.project, scratch.store)
    return scratch


@pytest.mark.parametrize("reading_ms", [0.0, 3.0], ids=["dead", "frozen"])
def test_a_broken_anemometer_does_not_spoil_the_wind_and_is_noted(tmp_path, reading_ms):
    rows = published(ingested(tmp_path, POWER, SPEED.mask(SPEED.index > day(35), reading_ms)), 55)
    assert rmse(rows) < 1.6 and abs((rows.wind_ms - rows.true).mean()) < 0.5
    assert rows.notes.str.contains("no measured wind").all()


def test_the_anemometer_still_counts_while_the_farm_is_stopped(tmp_path):
    rows = published(ingested(tmp_path, POWER.mask(POWER.index > day(45), 0), SPEED), 50, 60)
    first = rows[rows.valid_end == rows.issue_time + HOUR]
    assert rows.notes.str.contains("stopped").all() and not rows.notes.str.contains("no measured wind").any()
    assert rmse(first) < 0.9 * rmse(rows)
