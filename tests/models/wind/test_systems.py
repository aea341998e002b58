import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.signal import lfilter

from models.replay.clock import month_of
from models.wind.systems.ar import fitted_coefficients
from tasks.forecasting import tuning
from tasks.nwp.vendor import ingest_vendors
from tests.made_up import HOUR, METER, Scratch, day, farm_power, interval_means, seconds, true_wind, weather_runs

WIND = true_wind(200)
POWER = farm_power(WIND, gain=1.15)
TWICE_DAILY = 'every = "12h"\nhorizon = "24h"\n'


def farm(folder, forecast=TWICE_DAILY, power=POWER, **options):
    return Scratch.farm(folder, forecast, **options).weather(weather_runs(WIND, 200)).measured(power)


def errors(scratch, stage, first, last, power=POWER):
    view = scratch.replay().view("a", seconds(pd.date_range(day(first), day(last), freq="12h")))
    real = power.reindex(pd.to_datetime(view.ends.ravel(), unit="s", utc=True)).to_numpy().reshape(view.shape)
    return view.forecast(stage).mean - real / 10


def rmse(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("model", ["boosted", "neural", "fuzzy", "mos", "mosp", "forecas", "sgp", "corrector"])
def test_every_model_with_weather_halves_the_error_of_persistence(tmp_path, model):
    scratch = farm(tmp_path)
    assert rmse(errors(scratch, model, 61, 85)[:, 11:]) < 0.5 * rmse(errors(scratch, "persistence", 61, 85)[:, 11:])


@pytest.mark.parametrize("model", ["ar", "fuzzy_ar"])
def test_the_models_without_weather_beat_persistence(tmp_path, model):
    scratch = farm(tmp_path)
    assert rmse(errors(scratch, model, 121, 180)) < 0.97 * rmse(errors(scratch, "persistence", 121, 180))


@pytest.mark.parametrize("planted", [[0.8], [1.2, -0.4], [0.5, 0.1, 0.25]])
def test_ar_recovers_the_order_and_coefficients_through_gaps(planted):
    rng = np.random.default_rng(3)
    series = lfilter([1], [1, *-np.array(planted)], rng.normal(size=6000))
    series[1000:1100] = np.nan
    assert fitted_coefficients(series)[0] == approx(planted, abs=0.05)


def test_ar_on_measured_speed_at_20_minutes_follows_the_turbines_available(tmp_path):
    speed = WIND.speed[: day(20)].resample("20min").interpolate()
    power = farm_power(pd.DataFrame({"speed": speed}))
    forecast = 'every = "20min"\nstep = "20min"\nhorizon = "8h"\nmodels = ["ar"]'
    (tmp_path / "plan.csv").write_text(f"from,to,unavailable_mw\n{day(18) + 4 * HOUR},,5\n")
    meter = METER.replace(" }", ', wind_speed = "speed" }')
    scratch = Scratch.of(
        tmp_path, f'[forecast]\n{forecast}\n[farms.a]\ncapacity_mw = 10\noutages = "plan.csv"\nscada = {meter}'
    )
    scratch.measured(power[: day(18)], wind_speed_ms=interval_means(speed)[: day(18)]).backfill(day(18))
    mean = scratch.published(model="ar")["mean"].to_numpy()
    assert (len(mean), mean[0]) == (24, approx(power[day(18) + HOUR / 3], abs=0.7))
    assert mean[12] == approx(mean[11] / 2, rel=0.15)


def test_sgp_covers_72_hours_at_30_minutes(tmp_path):
    power = farm_power(pd.DataFrame({"speed": WIND.speed.resample("30min").interpolate()}))
    scratch = Scratch.farm(tmp_path, 'every = "12h"\nstep = "30min"\nhorizon = "72h"')
    scratch.weather(weather_runs(WIND, 70, leads=75)).measured(power)
    found = errors(scratch, "sgp", 61, 66, power)
    assert (found.shape[1], rmse(found) < 0.17, rmse(found[:, 0]) < 0.05) == (144, True, True)


def test_the_forgetting_factor_shortens_the_memory_under_drift(tmp_path):
    hours = np.arange(len(POWER))
    drifting = (POWER * 0.6 + 2 + 2 * np.sin(2 * np.pi * hours / 24) * np.sin(2 * np.pi * hours / 24 / 80)).clip(0, 10)
    month = int(month_of(seconds([day(190)]))[0])
    steady, drift = (
        farm(tmp_path / name, power=power).replay().adapted("a", "wppt", month).memory_days
        for name, power in (("steady", POWER), ("drift", drifting))
    )
    assert drift < 60 < steady


def test_bandwidths_narrow_at_a_sharp_edge_of_the_curve(tmp_path):
    stepped = (interval_means(WIND.speed) > 7.5) * 6.0 + 2
    scratch = Scratch.farm(tmp_path, TWICE_DAILY, METER.replace(" }", ', wind_speed = "speed" }'))
    scratch.weather(weather_runs(WIND, 200, error_ms=0.05)).measured(stepped, wind_speed_ms=interval_means(WIND.speed))
    curve = scratch.replay().adapted("a", "wppt_curve", int(month_of(seconds([day(190)]))[0]))
    assert curve.bandwidth_ms[4:7].mean() < 2.2


def test_forecas_leaves_out_the_turbine_that_the_plan_switches_off(tmp_path):
    turbines = {"turbine_T1_mw": POWER * 0.65, "turbine_T2_mw": POWER * 0.35}
    means = []
    for off in ("T1", "T2"):
        scratch = Scratch.farm(tmp_path / off, TWICE_DAILY, more='turbines = 2\noutages = "plan.csv"')
        (tmp_path / off / "plan.csv").write_text(f"from,to,turbine\n{day(61)},,{off}\n")
        scratch.weather(weather_runs(WIND, 70)).measured(
            POWER[: day(61)], **{k: v[: day(61)] for k, v in turbines.items()}
        )
        view = scratch.replay().view("a", seconds(pd.date_range(day(61), day(68))))
        means.append((view.forecast("turbine_curves").mean * view.capacity_mw()).mean())
    assert means[0] / sum(means) == approx(0.35, abs=0.05)


def test_the_corrector_mends_a_vendors_bias_and_the_vendor_is_published(tmp_path):
    settings = TWICE_DAILY + 'models = ["corrector"]\ncorrector_base = "vendor"'
    scratch = farm(tmp_path, settings, more='vendor = { path = "vendor.csv", unit = "kW" }')
    ends = {issue: POWER[issue + HOUR : issue + 24 * HOUR] for issue in pd.date_range(day(0), day(130), freq="12h")}
    (pd.concat(ends, names=["issue_time", "valid_end"]) * 600).rename("mean").to_csv(tmp_path / "vendor.csv")
    assert ingest_vendors(scratch.project, scratch.store) == []
    assert rmse(errors(scratch, "corrector", 121, 129)) < 0.5 * rmse(errors(scratch, "vendor", 121, 129))
    scratch.backfill(day(5))
    assert scratch.published(model="vendor")["mean"].to_numpy() == approx(0.6 * ends[day(5)].to_numpy(), abs=1e-4)


def test_a_search_changes_only_issues_after_the_data_that_it_saw(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "_LEAST_GAIN", 0)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 4)
    scratch = farm(tmp_path)
    before = [errors(scratch, "mos", first, first + 5) for first in (92, 122)]
    [search], _ = tuning.plan_searches(scratch.project, scratch.store, ["mos"], (), day(100), 15, 1)
    tuning.search(search)
    found = tuning.conclude(search)
    assert found.changes and found.error < found.default_error
    assert np.array_equal(before[0], errors(scratch, "mos", 92, 97))
    assert not np.allclose(before[1], errors(scratch, "mos", 122, 127))


def test_a_lasting_loss_of_capacity_is_followed(tmp_path):
    power = POWER.where(POWER.index < day(100), POWER / 2)
    scratch = farm(tmp_path, power=power)
    assert (
        abs(errors(scratch, "combined", 135, 150, power).mean())
        < 0.25 * (POWER - power)[day(135) : day(150)].mean() / 10
    )


def test_a_storm_forecast_puts_mass_on_a_shut_down(tmp_path):
    wind = WIND.copy()
    wind.loc[day(40) + 6 * HOUR : day(40) + 12 * HOUR, ["u", "v"]] = 29, 0
    scratch = Scratch.farm(tmp_path).weather(weather_runs(wind, 41, error_ms=0.1)).measured(POWER[: day(40)])
    scratch.backfill(day(40))
    storm = scratch.published().iloc[7:11]
    assert (storm["q7_5"] == 0).all() and (storm["mean"] < 3).all()


def test_the_combination_is_never_clearly_worse_than_its_best_member(tmp_path):
    scratch = farm(tmp_path, TWICE_DAILY + 'models = ["wppt", "ar", "climatology"]')
    best = min(rmse(errors(scratch, name, 100, 160)) for name in ("wppt", "ar", "climatology"))
    assert rmse(errors(scratch, "blend", 100, 160)) < 1.02 * best
