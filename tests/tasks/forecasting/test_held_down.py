"""Models forecast possible power; availability scales it once, a limit clips it once, and a stop mixes in zero."""

import numpy as np
import pandas as pd
import pytest

from models.quality.curtailment import possible_share
from models.replay.clock import NEVER
from models.replay.measurements import Measurements
from models.replay.restrictions import held_level
from models.replay.results import LEVELS
from models.uncertainty.shapes import mixture
from models.weather.generic_curve import generic_share
from tasks.outputs.decisions.scenarios import scenario_array
from tasks.scada.ingest import ingest_measurements
from tests.made_up import HOUR, Scratch, day, farm_power, interval_means, true_wind, weather_runs

WIND = true_wind(70)
RUNS, FREE = weather_runs(WIND, 70), farm_power(WIND, gain=1.2)[: day(70)]
SINCE, ISSUE = day(45), day(55)
DURING = FREE.index > SINCE
AVAILABLE, SETPOINT = ', available_turbines = "running"', ', setpoint = "limit"'


def scada(column, more=""):
    return f'scada = {{ path = "scada.csv", time = "time", power = "{column}", unit = "MW", stamp = "end"{more} }}\n'


def issued(folder, power, signals="", farm="", more="", issue=ISSUE, forecast='models = ["wppt"]', **columns):
    """A 10 MW farm `a` of ten turbines, whose readings go through the real ingest."""
    table = pd.DataFrame({"a": power, "free": FREE, "speed": interval_means(WIND.speed) * 1.2, **columns})
    table[: day(70)].rename_axis("time").to_csv(folder / "scada.csv")
    toml = f'[forecast]\nhorizon = "24h"\n{forecast}\n[nwp.nwp]\npath = "none.csv"\n'
    toml += f"[farms.a]\ncapacity_mw = 10\nturbines = 10\n{farm}\n{scada('a', signals)}{more}"
    scratch = Scratch.of(folder, toml).weather(RUNS)
    ingest_measurements(scratch.project, scratch.store)
    scratch.backfill(issue)
    return scratch


def during(value, otherwise, when=DURING):
    return pd.Series(np.where(when, value, otherwise), FREE.index)


def lasts(hours):
    """The documented chance that something reported for so long holds in the middle of each of 24 leads."""
    return (hours + 1) / (hours + 1 + np.arange(24) + 0.5)


@pytest.fixture(scope="module")
def free(tmp_path_factory):
    rows = issued(tmp_path_factory.mktemp("free"), FREE).published()
    assert rows["mean"].mean() > 3
    return rows


def test_a_free_farm_is_forecast_at_its_possible_power(free):
    assert free["mean"].equals(free.possible_mw) and set(free.notes) == {""}


def test_half_the_turbines_halve_the_forecast_for_as_long_as_that_is_likely(tmp_path, free):
    scratch = issued(tmp_path, FREE * during(0.5, 1), AVAILABLE, running=during(5, 10))
    rows = scratch.published()
    assert rows.possible_mw.to_numpy() == pytest.approx(free["mean"], abs=0.02)
    assert rows["mean"].to_numpy() == pytest.approx(rows.possible_mw * (1 - lasts(240) / 2), abs=1e-3)
    assert rows.q75.max() <= 5 and set(rows.notes) == {"held down: 5 MW unavailable for 10 days"}
    assert scratch.published(model="persistence")["mean"][0] == pytest.approx(FREE[ISSUE] / 2, abs=1e-3)


def test_a_turbine_that_has_just_tripped_is_back_before_those_that_are_long_off(tmp_path):
    running = during(6, during(8, 10), FREE.index >= ISSUE)
    rows = issued(tmp_path, FREE * running / 10, AVAILABLE, running=running).published()
    assert rows["mean"].to_numpy() == pytest.approx(rows.possible_mw * (1 - 0.2 * (lasts(240) + lasts(1))), abs=1e-3)


def test_an_outage_that_is_both_planned_and_reported_counts_once_and_ends_as_planned(tmp_path, free):
    (tmp_path / "plan.csv").write_text(f"from,to,unavailable_mw\n{SINCE},{ISSUE + 12 * HOUR},5\n")
    rows = issued(tmp_path, FREE * during(0.5, 1), AVAILABLE, 'outages = "plan.csv"', running=during(5, 10)).published()
    assert rows["mean"].to_numpy() == pytest.approx(free["mean"] * np.repeat([0.5, 1], 12), abs=0.02)
    assert set(rows.notes) == {"held down: planned outage of up to 5 MW"}


def test_a_set_point_clips_and_leaves_possible_power_alone(tmp_path, free):
    rows = issued(tmp_path, FREE.clip(upper=during(3, 10)), SETPOINT, limit=during(3, 10)).published()
    assert rows.q75.max() == pytest.approx(3) and rows.q50.to_numpy() == pytest.approx(free.q50.clip(upper=3), abs=0.4)
    assert rows.possible_mw.mean() == pytest.approx(free["mean"].mean(), rel=0.1)
    assert set(rows.notes) == {"held down: set-point of 3 MW for 10 days"} and set(rows.status) == {"full"}


def test_a_farm_that_has_always_had_an_export_limit_still_knows_its_possible_power(tmp_path, free):
    scratch = issued(tmp_path, FREE.clip(upper=5), farm="export_limit_mw = 5")
    rows = scratch.published()
    assert scratch.store.forecasts("a").read(models=None).filter(regex=r"^(q\d|mean)").max().max() == 5
    assert rows.possible_mw.mean() == pytest.approx(free["mean"].mean(), rel=0.15) and rows.possible_mw.max() > 6
    assert set(rows.notes) == {"held down: export limit of 5 MW"}
    assert scenario_array(scratch.project, scratch.store, ["a"], ISSUE, 500, 0)[1].max() <= 5
    measured = scratch.store.measurements("a").read()
    assert not measured["flags"][measured.power_mw == 5].any()


def test_the_longer_a_stop_has_lasted_the_likelier_it_goes_on(tmp_path):
    shares = []
    for days in (1, 4, 20):
        (folder := tmp_path / str(days)).mkdir()
        power = during(0, FREE, FREE.index > ISSUE - 24 * days * HOUR)
        rows = issued(folder, power, ', wind_speed = "speed"').published()[12:]
        shares.append(rows["mean"].sum() / rows.possible_mw.sum())
        assert rows.notes.str.startswith("held down: stopped for").all() and set(rows.status) == {"full"}
    assert shares[0] > shares[1] > shares[2] and shares[1] < 0.25 and shares[2] < 0.07


def test_a_calm_does_not_end_a_stop_and_a_restart_does(tmp_path):
    calm = FREE[day(50) : day(60)].idxmin()
    scratch = issued(tmp_path, during(0, FREE, DURING & (FREE.index <= day(62))), ', wind_speed = "speed"', issue=calm)
    rows = scratch.published()
    assert not scratch.store.measurements("a").read().set_index("end")["flags"][calm]
    assert rows.q75.max() == 0 and rows["mean"].sum() < 0.2 * rows.possible_mw.sum()
    scratch.backfill(day(63))
    after = scratch.published()[24:]
    assert after["mean"].equals(after.possible_mw) and set(after.notes) == {""}


@pytest.mark.parametrize(
    ("power_mw", "level_mw", "lasted_h"),
    [([9, 4, 4, 1, 4], 4, 4), ([9, 0, 0, 0, 4], np.nan, 0), ([9, 9, 0, np.nan, 0], 0, 3)],
    ids=["a dip does not end a limit", "the hour of a restart is no limit", "a gap does not end a stop"],
)
def test_flags_show_the_level_at_which_a_farm_is_held(power_mw, level_mw, lasted_h):
    ends, power = np.arange(5) * 3600, np.array(power_mw, float)
    flagged_at = np.where(np.isin(power, (0, 4)), ends, NEVER)
    columns = {"power_mw": power, "installed_mw": np.full(5, 10.0)}
    found = held_level(Measurements(0, 3600, columns, ends, flagged_at, np.full(5, NEVER)), ends[-1:], ends[-1:], 9)
    assert (found.size_mw.item(), found.lasted_h.item()) == pytest.approx((level_mw, lasted_h), nan_ok=True)


def test_in_scenarios_a_stopped_farm_restarts_once(tmp_path):
    scratch = issued(tmp_path, during(0, FREE, FREE.index > ISSUE - 48 * HOUR), ', wind_speed = "speed"')
    rows, [power] = scenario_array(scratch.project, scratch.store, ["a"], ISSUE, 1000, 0)
    assert (power == 0).all(axis=0).mean() == pytest.approx((power == 0).mean(axis=1).min())
    assert np.quantile(power, 0.925, axis=1) == pytest.approx(rows.q92_5, abs=0.1)


@pytest.mark.parametrize("model", ["upscale_sum", "upscale_linear"])
@pytest.mark.parametrize("cause", ["stop", "turbines", "set-point"])
def test_a_region_and_a_net_load_lose_what_their_farm_loses_once(tmp_path, cause, model):
    power, signals = {
        "stop": (during(0, FREE), ', wind_speed = "speed"'),
        "turbines": (FREE * during(0.5, 1), AVAILABLE),
        "set-point": (FREE.clip(upper=during(2, 10)), SETPOINT),
    }[cause]
    more = f'[farms.b]\ncapacity_mw = 10\nsite = "a"\n{scada("free")}[regions.both]\nfarms = ["a", "b"]\n'
    more += scada("total") * (model == "upscale_linear")
    more += f'[loads.town]\n{scada("load")}[systems.net]\nload = "town"\nwind = ["both"]\n'
    columns = {"total": power + FREE, "load": 30 + np.sin(FREE.index.hour.to_series(index=FREE.index))}
    columns |= {"running": during(5, 10), "limit": during(2, 10)}
    scratch = issued(tmp_path, power, signals, more=more, forecast=f'models = ["wppt", "{model}", "day1"]', **columns)
    a, b, both, town, net = map(scratch.published, ("a", "b", "both", "town", "net"))
    assert a["mean"].sum() < 0.6 * b["mean"].sum()
    for column in ("mean", "possible_mw"):
        summed = a[column] + b[column]
        assert both[column].sum() == pytest.approx(summed.sum(), rel=1e-4 if model == "upscale_sum" else 0.07)
    assert net["mean"].to_numpy() == pytest.approx(town["mean"] - both["mean"], abs=1e-3)
    assert both.q50.max() < 10.5 + a.q50.max() and net.q50.min() > 28 - both.q75.max()
    assert set(both.notes) == set(net.notes) == {"held down at a"}


def test_a_region_has_its_own_export_limit_and_its_farms_planned_outages(tmp_path):
    (tmp_path / "plan.csv").write_text(f"from,to,unavailable_mw\n{ISSUE + 12 * HOUR},,10\n")
    more = '[regions.wide]\nfarms = ["a"]\ncapacity_mw = 40\n[regions.line]\nfarms = ["a"]\nexport_limit_mw = 2\n'
    scratch = issued(tmp_path, FREE, farm='outages = "plan.csv"', more=more)
    wide, line = scratch.published("wide"), scratch.published("line")
    assert wide["mean"].to_numpy() == pytest.approx(wide.possible_mw * np.repeat([1, 0.75], 12), abs=1e-3)
    assert line.q97_5.max() == 2 and line["mean"][12:].max() == 0 and line.possible_mw.max() > 4


def test_a_mixture_has_the_quantiles_of_its_cases_drawn_at_random():
    random = np.random.default_rng(0)
    chance, scale, limit = np.array([[0.17, 0.4, 0.2, 0.23], [1, 0.5, 1, 1], [0, 1, 0.32, 1]])
    case = random.choice(4, 400_000, p=chance)
    drawn = np.minimum(scale[case] * random.random(len(case)), limit[case])
    found = mixture(LEVELS[None], chance[None], scale[None], limit[None])[0]
    assert found == pytest.approx(np.quantile(drawn, LEVELS), abs=0.01)


def test_the_loss_to_a_limit_is_estimated_from_the_wind_and_the_weeks_before():
    random, end_s = np.random.default_rng(0), np.arange(24 * 140) * 3600
    speed = 6 * random.weibull(2, len(end_s))
    true = generic_share(np.minimum(1.3 * speed + random.normal(0, 1.5, len(end_s)), 16))
    possible = possible_share(end_s, speed, np.minimum(true, 0.4), true > 0.4)
    assert possible[true > 0.4][200:].mean() == pytest.approx(true[true > 0.4][200:].mean(), rel=0.04)
    assert (possible == true)[true <= 0.4].all()
    early = possible_share(end_s[:1000], speed[:1000], np.minimum(true, 0.4)[:1000], true[:1000] > 0.4)
    assert early == pytest.approx(possible[:1000])
