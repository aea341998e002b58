"""A farm's first weeks: its turbines, its site's climate, and what older farms lend."""

import numpy as np
import pandas as pd
import pytest

from models.replay.weather import Weather
from models.wind.prior import Prior
from tasks.forecasting import planning
from tests.made_up import METER, Scratch, day, farm_power, seconds, true_wind, weather_runs

WIND = true_wind(70)
RUNS = weather_runs(WIND, 70)
# Far below what any power curve expects of this wind.
POWER = farm_power(WIND) / 2
ISSUES = pd.date_range(day(62), day(66), freq="D")
OLDER = f'[farms.old]\ncapacity_mw = 10\nsite = "old"\nscada = {METER}'


def forecast(scratch, stage="combined", issues=ISSUES):
    return scratch.replay().forecast("a", stage, seconds(issues)).mean


def error(scratch):
    view = scratch.replay().view("a", seconds(ISSUES))
    measured = POWER[pd.to_datetime(view.ends.ravel(), unit="s", utc=True)].to_numpy() / 10
    return np.sqrt(np.mean((view.forecast("combined").mean.ravel() - measured) ** 2))


def scaled(factor, runs=RUNS):
    return runs.assign(**{name: runs[name] * factor for name in runs.filter(like="_100m")})


def joining(folder, meter=METER, factor=1.0, lent=POWER):
    return (
        Scratch.farm(folder, "", meter=meter, more=OLDER)
        .weather(scaled(factor))
        .weather(RUNS, "old")
        .measured(lent, "old")
    )


def test_wind_at_ten_metres_is_not_taken_for_the_hubs():
    clocks = dict.fromkeys(("run_time", "valid_time", "known_at"), np.zeros(2, int))
    weather = Weather([{**clocks, "speed_10m": np.array([5.0, 5]), "speed_80m": np.array([np.nan, 8])}])
    assert weather.column("speed") == pytest.approx([5 * 10 ** (1 / 7), 8])


def test_a_large_rotor_and_cold_air_give_more_power(tmp_path):
    def mean(name, turbine, **air):
        scratch = Scratch.farm(tmp_path / name, meter=None, more=f'turbine = "{turbine}"')
        return forecast(scratch.weather(RUNS.assign(**air))).mean()

    usual = mean("usual", "V90/3000")
    assert mean("rotor", "V100/1800") > 1.2 * usual
    assert 1.03 * usual < mean("cold", "V90/3000", temperature_k=253.0) < 1.15 * usual


def test_an_edit_of_the_power_curve_file_reaches_the_next_issue(tmp_path):
    scratch, means = Scratch.farm(tmp_path, meter=None, more='power_curve = "curve.csv"').weather(RUNS), []
    for rated_ms in (9, 14):
        (tmp_path / "curve.csv").write_text(f"speed,power\n0,0\n3,0\n{rated_ms},2\n25,2\n")
        scratch.backfill(day(62), overwrite=True)
        means.append(scratch.published()["mean"].mean())
    assert means[0] > 1.2 * means[1]


def test_a_new_farm_borrows_with_or_without_a_meter_and_whatever_its_weather_models_bias(tmp_path):
    alone = error(Scratch.farm(tmp_path / "alone", meter=None).weather(RUNS))
    without = error(joining(tmp_path / "without", meter=None))
    assert without < alone / 2
    assert error(joining(tmp_path / "with").measured(POWER[day(61) :])) <= without
    assert error(joining(tmp_path / "slow", meter=None, factor=0.7)) < alone / 2


def test_nothing_from_after_an_issue_reaches_the_climate_or_the_pool(tmp_path):
    cut = ISSUES[1]
    altered = joining(tmp_path / "altered", lent=POWER.mask(POWER.index > cut, 9.0))
    for site in ("a", "old"):
        altered.weather(scaled(2, RUNS[RUNS["run_time"] > cut]), site)
    before, after = forecast(joining(tmp_path / "plain")), forecast(altered)
    assert np.array_equal(before[:2], after[:2]) and not np.allclose(before[-1], after[-1])


def test_a_lenders_late_measurements_are_learned_from(tmp_path):
    late, early = joining(tmp_path / "late", lent=POWER[: day(2)]), joining(tmp_path / "early")
    late.backfill(day(62), assets=["a"])
    late.measured(POWER, "old")
    for scratch in (late, early):
        scratch.backfill(day(63), assets=["a"])
    assert late.published()["mean"].to_numpy()[-6:] == pytest.approx(early.published()["mean"].to_numpy()[-6:])


def test_a_mature_farm_has_no_use_for_its_prior(tmp_path, monkeypatch):
    wind = true_wind(280)
    scratch = (
        Scratch.farm(tmp_path, 'models = ["wppt", "ar"]').weather(weather_runs(wind, 280)).measured(farm_power(wind))
    )
    scratch.backfill(day(270))
    for method in ("pool", "predict"):
        monkeypatch.setattr(Prior, method, lambda *_: pytest.fail("The prior was worked out."))
    scratch.backfill(day(276))
    assert not planning.refits(scratch.project, scratch.store, day(276))


def test_empty_cells_from_before_a_farm_was_built_do_not_make_it_old(tmp_path):
    plain = joining(tmp_path / "plain").measured(POWER[day(61) :])
    padded = joining(tmp_path / "padded").measured(POWER.mask(POWER.index < day(61)))
    assert forecast(padded) == pytest.approx(forecast(plain), abs=1e-6)
