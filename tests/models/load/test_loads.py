import numpy as np
import pandas as pd
import pytest
from pytest import approx

from models.load.features import load_inputs
from models.load.temperature import temperature_columns
from tasks.scada.ingest import ingest_measurements
from tests.made_up import HOUR, METER, Scratch, day, seconds, wandering

ZONE = "Europe/Dublin"
MODELS = ["day1", "day7", "day_choice", "load_ar", "load_fuzzy", "load_boosted", "load_neural"]


def demand(days=320, step="1h", noise=0.0, free=()):
    ends = pd.date_range(day(0), day(days), freq=step)[1:]
    local = (ends - pd.Timedelta(step) / 2).tz_convert(ZONE)
    working = (local.day_of_week < 5) & ~np.isin(local.strftime("%m-%d"), free)
    hour = local.hour + local.minute / 60
    shape = 100 + 20 * np.sin((hour - 9) * np.pi / 12) + 25 * working * np.exp(-(((hour - 13) / 4) ** 2))
    return pd.Series(shape * (1 + noise * wandering(np.random.default_rng(0), len(ends), 10)), ends)


def load(folder, forecast='every = "24h"\nhorizon = "48h"', more="", meter=METER):
    return Scratch.of(folder, f'[forecast]\n{forecast}\n[loads.a]\ntimezone = "{ZONE}"\nscada = {meter}\n{more}')


def relative_errors(scratch, model, series, *issues):
    view = scratch.replay().view("a", seconds(pd.date_range(day(issues[0]), day(issues[-1]))))
    real = series.reindex(pd.to_datetime(view.ends.ravel(), unit="s", utc=True)).to_numpy().reshape(view.shape)
    return np.abs(view.forecast(model).mean / real - 1)


@pytest.mark.parametrize("model", ["day7", "load_ar"])
@pytest.mark.parametrize("change", [86, 303])
def test_days_of_23_and_25_hours_follow_the_local_clock(tmp_path, model, change):
    errors = relative_errors(load(tmp_path).measured(demand()), model, demand(), change - 1, change + 6)
    assert np.quantile(errors, 0.99) < 0.005


def test_day1_repeats_the_newest_known_day_and_the_choice_learns_the_week(tmp_path):
    scratch, series = load(tmp_path).measured(demand()), demand()
    mean = scratch.replay().view("a", seconds([day(40)])).forecast("day1").mean[0]
    assert mean == approx(np.tile(series[day(39) + HOUR : day(40)], 2))
    assert relative_errors(scratch, "day_choice", series, 40, 54).max() < 1e-6


@pytest.mark.parametrize("model", ["load_ar", "load_fuzzy", "load_boosted", "load_neural"])
def test_the_fitted_models_beat_the_naive_choice(tmp_path, model):
    series = demand(noise=0.03)
    scratch = load(tmp_path).measured(series)
    assert (
        relative_errors(scratch, model, series, 213, 240).mean()
        < 0.95 * relative_errors(scratch, "day_choice", series, 213, 240).mean()
    )


def test_the_other_way_of_detrending_and_8_hours_at_20_minutes(tmp_path):
    series, means = demand(45, "20min", 0.02), []
    for way in ("full", "daily"):
        scratch = load(
            tmp_path / way,
            'every = "20min"\nstep = "20min"\nhorizon = "8h"\nmodels = ["load_ar"]',
            f'detrending = "{way}"',
        )
        scratch.measured(series).backfill(day(40) + HOUR / 3)
        rows = scratch.published()
        assert rows["mean"].to_numpy() == approx(series[rows["valid_end"]].to_numpy(), rel=0.06)
        means.append(rows["mean"].to_numpy())
    assert len(means[0]) == 24 and not np.allclose(*means)


def test_public_holidays_and_the_users_own_are_learned(tmp_path):
    series = demand(free=["01-01", "03-17", "04-05", "05-03", "06-07", "08-02", "09-15"])
    scratch = load(tmp_path, more='holidays = "IE"\nextra_holidays = [2021-09-15]').measured(series)
    blind = load(tmp_path / "blind").measured(series)
    errors = [relative_errors(each, "load_boosted", series, 257)[0, :24].mean() for each in (scratch, blind)]
    assert errors[0] < 0.4 * errors[1]


def heated(folder, series, kelvin, last_run):
    """A load with a daily run of 60 hours that has the true temperature."""
    runs = {run: kelvin[run : run + 60 * HOUR] for run in pd.date_range(day(0), day(last_run))}
    runs = pd.concat(runs, names=["run_time", "valid_time"]).rename("temperature_k").reset_index()
    scratch = load(folder, more='site = "town"\n[nwp.nwp]\npath = "none.csv"').measured(series)
    return scratch.weather(runs.assign(known_at=runs["run_time"]), "town")


@pytest.mark.parametrize("inertia_h", [0.1, 30])
def test_temperature_helps_however_slowly_the_buildings_answer(tmp_path, inertia_h):
    series = demand(160)
    kelvin = pd.Series(280 + 4 * wandering(np.random.default_rng(1), len(series), 30), series.index)
    series -= 2 * (kelvin.ewm(alpha=1 - np.exp(-1 / inertia_h)).mean() - 280)
    scratches = heated(tmp_path / "with", series, kelvin, 157), load(tmp_path / "without").measured(series)
    errors = [relative_errors(scratch, "load_boosted", series, 122, 150).mean() for scratch in scratches]
    assert errors[0] < 0.4 * errors[1]


def test_heating_degrees_follow_a_cold_front_at_the_pace_of_each_inertia(tmp_path):
    series = demand(40)
    kelvin = pd.Series(np.where(series.index <= day(30), 268.0, 258.0), series.index)
    degrees, changes = temperature_columns(heated(tmp_path, series, kelvin, 35).replay().view("a", seconds([day(30)])))
    assert degrees["heating_1h"][0, 35] == approx(30, abs=0.15)
    assert degrees["heating_36h"][0, 35] == approx(30 - 10 / np.e, abs=0.15)
    assert degrees["cooling_1h"][0, 35] == approx(0, abs=0.15)
    for change in (degrees["heating_1h/day"], changes["heating_1h/week"], changes["heating_1h/last_24h"]):
        assert change[0, 35] == approx(10, abs=0.15)


def test_after_the_last_run_its_last_day_repeats_and_later_runs_are_not_seen(tmp_path):
    series = demand(40)
    kelvin = pd.Series(275 + 4 * np.sin(np.arange(len(series)) * np.pi / 12), series.index)

    def heating(name, kelvin, last_run):
        view = heated(tmp_path / name, series, kelvin, last_run).replay().view("a", seconds([day(30)]))
        return temperature_columns(view)[0]["heating_8h"]

    expected = heating("whole", kelvin, 30)
    assert heating("stopped", kelvin, 26) == approx(expected, abs=0.1)
    assert heating("later", kelvin.mask(kelvin.index > day(32.5), 250.0), 35) == approx(expected)


@pytest.mark.parametrize("model", MODELS)
def test_a_disconnection_is_never_forecast_again(tmp_path, model):
    series = demand(75, noise=0.005)
    broken = series.mask((series.index > day(62.4)) & (series.index < day(62.6)), series * 0.3)
    scratch = load(tmp_path)
    broken.rename("power").to_csv(tmp_path / "none.csv", index_label="time")
    ingest_measurements(scratch.project, scratch.store)
    assert max(relative_errors(scratch, model, series, issue)[0, :24].max() for issue in (63, 69)) < 0.25


def test_a_holiday_is_left_out_of_the_ordinary_weeks(tmp_path):
    series = demand(90, free=["03-17"])
    view = load(tmp_path, more='holidays = "IE"').measured(series).replay().view("a", seconds([day(82)]))
    inputs, real = load_inputs(view), series[day(82) + HOUR : day(83)].to_numpy()
    assert inputs.in_mw(inputs.history["ordinary_weeks"])[0, :24] == approx(real, rel=1e-4)
    assert inputs.in_mw(inputs.history["weeks"])[0, 12] < 0.97 * real[12]
