import numpy as np
import pandas as pd
import pytest
from pytest import approx

from data_contracts.tables import VENDOR_SOURCE
from models.region import scenarios
from models.region.references import rank_references
from tasks.forecasting.reading import reference_farms
from tests.made_up import HOUR, METER, Scratch, day, farm_power, true_wind, wandering, weather_runs

WINDS = {name: true_wind(90, seed) for seed, name in enumerate("abc")}
POWERS = {name: farm_power(wind, gain=1.3) for name, wind in WINDS.items()}


def fleet(folder, regions, measured="abc", forecast='models = ["wppt"]', winds=WINDS, same_errors=False):
    farms = "".join(f"[farms.{name}]\ncapacity_mw = 10\n{f'scada = {METER}' * (name in measured)}\n" for name in winds)
    settings = f'[forecast]\nevery = "12h"\nhorizon = "24h"\n{forecast}\n[nwp.nwp]\npath = "none.csv"\n'
    scratch = Scratch.of(folder, settings + farms + regions)
    for seed, (name, wind) in enumerate(winds.items()):
        scratch.weather(weather_runs(wind, 90, seed=10 + seed * (not same_errors)), name)
        if name in measured:
            scratch.measured(farm_power(wind, gain=1.3), name)
    return scratch


def width(rows):
    return (rows["q92_5"] - rows["q7_5"]).to_numpy()


def test_planted_informative_farms_are_found_among_many():
    rng = np.random.default_rng(0)
    forecasts = rng.normal(size=(4000, 60)) + rng.normal(size=(4000, 1))
    ranking = rank_references(forecasts, forecasts[:, [7, 21, 40]] @ [0.5, 0.3, 0.2] + rng.normal(size=4000) / 5)
    assert ranking.chosen == [7, 21, 40]
    assert ranking.errors[2] == approx(0.2, abs=0.01)


def test_bands_follow_the_correlation_of_the_farms_errors(tmp_path):
    ratios = []
    for name, winds in (("apart", WINDS), ("together", dict.fromkeys("abc", WINDS["a"]))):
        scratch = fleet(
            tmp_path / name, '[regions.r]\nfarms = ["a", "b", "c"]', winds=winds, same_errors=name != "apart"
        )
        scratch.backfill(day(70), day(80))
        ratios.append(width(scratch.published("r")).sum() / sum(width(scratch.published(farm)).sum() for farm in "abc"))
    assert ratios == approx([0.65, 1], abs=0.12)


def test_means_add_up_through_regions_of_regions(tmp_path):
    regions = f'[regions.r]\nfarms = ["a", "b"]\nscada = {METER}\n[regions.all]\nfarms = ["c"]\nregions = ["r"]'
    scratch = fleet(tmp_path, regions, forecast='models = ["wppt", "upscale_linear"]\nadd_up = true')
    scratch.measured(POWERS["a"] * 0.5 + POWERS["b"], "r").backfill(day(40))
    mean = {name: scratch.published(name)["mean"].to_numpy() for name in ("a", "b", "c", "r", "all")}
    assert mean["r"] == approx(mean["a"] + mean["b"], abs=1e-4)
    assert mean["all"] == approx(mean["r"] + mean["c"], abs=1e-4)


def test_an_unmeasured_farm_borrows_its_neighbours_curve(tmp_path):
    scratch = fleet(tmp_path, '[regions.r]\nfarms = ["a", "b", "c"]', measured="ab")
    scratch.backfill(day(60), day(80))
    rows = scratch.published("c")
    real = POWERS["c"][rows["valid_end"]].to_numpy()
    generic = farm_power(WINDS["c"])[rows["valid_end"]].to_numpy()
    assert abs((rows["mean"] - real).mean()) < 0.25 * (real - generic).mean()


@pytest.mark.parametrize("model", ["upscale_wppt", "upscale_linear", "upscale_fuzzy", "upscale_boosted"])
def test_a_growing_region_is_upscaled_from_some_of_its_farms(tmp_path, model):
    growth = "capacity_mw = 100\ncapacity_changes = [{ since = 2021-03-05, capacity_mw = 200 }]"
    scratch = fleet(
        tmp_path, f'[regions.r]\nfarms = ["a", "b"]\n{growth}\nscada = {METER}', "ab", f'models = ["wppt", "{model}"]'
    )
    total = 4 * (POWERS["a"] + POWERS["b"])
    total = total.where(total.index <= pd.Timestamp("2021-03-05", tz="UTC"), 2 * total)
    scratch.measured(total, "r").backfill(day(64), day(80))
    rows = scratch.published("r")
    assert np.sqrt(np.mean((rows["mean"] - total[rows["valid_end"]].to_numpy()) ** 2)) < 0.09 * 200


@pytest.mark.parametrize("model", ["upscale_wppt", "upscale_linear", "upscale_fuzzy"])
def test_a_better_combined_forecast_of_a_farm_reaches_its_region(tmp_path, model):
    vendor = (
        'vendor = { path = "none.csv", issue_time = "i", valid_time = "v", power = "p", unit = "MW", stamp = "end" }'
    )
    region = f'[regions.r]\nfarms = ["a"]\ncapacity_mw = 50\nscada = {METER}'
    runs, errors = weather_runs(WINDS["a"], 50), []
    # The vendor is right. Its rows are stored for the middles of the intervals.
    middles = runs["valid_time"] - HOUR / 2
    right = runs.assign(valid_time=middles, power_mw=runs["valid_time"].map(POWERS["a"])).dropna()
    for members in (["wppt"], ["wppt", "vendor"]):
        settings = f'every = "12h"\nhorizon = "24h"\nmodels = {[*members, model]}'
        scratch = Scratch.farm(tmp_path / members[-1], settings, more=f"{vendor}\n{region}").weather(runs)
        scratch.weather(right, source=VENDOR_SOURCE)
        scratch.measured(POWERS["a"]).measured(5 * POWERS["a"], "r").backfill(day(40), day(48))
        rows = scratch.published("r")
        errors.append(np.abs(rows["mean"] - 5 * POWERS["a"][rows["valid_end"]].to_numpy()).mean())
    assert errors[1] < 0.85 * errors[0]


def test_others_take_over_from_a_silent_reference_and_the_forecast_says_so(tmp_path):
    winds = WINDS | {"b": WINDS["a"] + 0.3}
    scratch = fleet(
        tmp_path,
        f'[regions.r]\nfarms = ["a", "b", "c"]\nscada = {METER}',
        "abc",
        'models = ["wppt", "upscale_linear"]',
        winds,
    )
    scratch.measured(3 * POWERS["a"], "r").backfill(day(62))
    first = reference_farms(scratch.project, scratch.store, "r").set_index("rank")["farm"][1]
    series = scratch.store.measurements(first)
    series.write(series.read().iloc[:0], day(63))
    scratch.backfill(day(66))
    rows = scratch.published("r").tail(24)
    assert f"silent reference {first}: upscaled from" in rows["notes"].iloc[0]
    assert np.abs(rows["mean"] - 3 * POWERS["a"][day(66) + HOUR : day(67)].to_numpy()).mean() < 4


def test_scenarios_keep_the_margins_and_beat_independent_draws():
    rng, levels = np.random.default_rng(0), np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    common = wandering(rng, 300 * 12, 8).reshape(300, 12)
    errors = np.stack([0.8 * common + 0.6 * wandering(rng, 300 * 12, 8).reshape(300, 12) for _ in range(2)])
    forecast = scenarios.margins(levels, np.tile([-1.645, -0.674, 0, 0.674, 1.645], (2, 12, 1)), -np.inf, np.inf)
    learned = scenarios.learned_dependence(errors[:, :200], ["farm", "farm"], 1.0)
    coherent = scenarios.trajectories(forecast, learned, 400, seed=1)
    assert np.quantile(coherent, levels, axis=-1).transpose(1, 2, 0) == approx(forecast.quantiles[..., 1:-1], abs=0.02)
    assert np.array_equal(coherent, scenarios.trajectories(forecast, learned, 400, seed=1))
    apart = scenarios.trajectories(forecast, scenarios.Dependence(np.eye(2), np.eye(12)), 400, seed=1)
    scores = [
        np.mean([scenarios.variogram_score(draws.reshape(24, -1), errors[:, at].ravel()) for at in range(200, 300)])
        for draws in (coherent, apart)
    ]
    assert scores[0] < 0.8 * scores[1]


def test_a_ramp_must_come_within_its_time():
    rises, falls = scenarios.ramps(np.array([[0.0], [2], [4], [6], [6], [1]]), 4, steps=2)
    assert (rises[:, 0].tolist(), falls[:, 0].tolist()) == ([0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 0, 1])
