"""An island whose bad weather brings more load, less wind and less sun all at once."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import meltemi
from models.decisions.sums import quantile_of_sum
from models.replay.results import LEVELS
from models.solar.sun import Position, sun_between
from tasks.outputs.decisions.published import margins_of
from tests.made_up import METER, Scratch, day, seconds, wandering

PARTS = f"""
[forecast]
every = "24h"
horizon = "24h"
models = ["wppt", "day7"]
[farms.ridge]
capacity_mw = 20
scada = {METER}
[solar.valley]
capacity_mw = 30
latitude = 38
longitude = 25
scada = {METER}
[loads.town]
scada = {METER}
[markets.noon]
gate_closure = "03:00"
day = 0
start = "04:00"
surplus_cost = 10
shortfall_cost = 30
[systems.grid]
load = "town"
"""
FIRST, LAST = day(120), day(180)
MIDDLE_HALF = np.searchsorted(LEVELS, [0.25, 0.75])


@pytest.fixture(scope="module")
def island(tmp_path_factory):
    folder, text = tmp_path_factory.mktemp("island"), PARTS + 'wind = "ridge"\nsolar = ["valley"]'
    (folder / "meltemi.toml").write_text(text)
    ends = pd.date_range(day(60), day(182), freq="h")
    clear = pd.Series(0.03 * sun_between(Position(38, 25), seconds(ends) - 3600, seconds(ends)).clear_ghi_w_m2, ends)
    luck = pd.Series(wandering(np.random.default_rng(0), len(clear), 1), clear.index).clip(-3, 3)
    real = pd.DataFrame({"town": 60 - luck, "ridge": 8 + 2 * luck, "valley": clear * (0.6 + 0.12 * luck)})
    scratch = Scratch.of(folder, text)
    for name in real:
        scratch.measured(real[name], name)
    scratch.backfill(FIRST, LAST)
    return scratch, real.assign(grid=real["town"] - real["ridge"] - real["valley"])


def by_day(rows):
    """The hours of a high sun, once the dependence has had two weeks to be learned."""
    return rows[rows["valid_end"].dt.hour.between(8, 14) & (rows["issue_time"] >= FIRST + pd.Timedelta(weeks=2))]


def test_the_net_load_is_the_load_less_wind_and_sun_and_its_band_holds_by_day_and_by_night(island):
    scratch, real = island
    rows = {name: scratch.published(name) for name in real}
    assert rows["grid"]["mean"].to_numpy() == approx(
        rows["town"]["mean"] - rows["ridge"]["mean"] - rows["valley"]["mean"], abs=1e-3
    )
    net = rows["grid"].assign(real=real["grid"][rows["grid"]["valid_end"]].to_numpy())
    for some in (by_day(net), net[rows["valley"]["mean"] == 0]):
        assert some["real"].between(some["q7_5"], some["q92_5"]).mean() == approx(0.85, abs=0.06)
    # The same parts, joined as if their errors had nothing to do with each other.
    parts = [margins_of(scratch.project, name, by_day(rows[name])) for name in ("town", "ridge", "valley")]
    low, high = (quantile_of_sum(parts, np.array([1, -1, -1]), np.eye(3), level) for level in (0.075, 0.925))
    assert by_day(net)["real"].between(low, high).mean() < 0.72


def test_the_joined_width_by_day_is_that_of_errors_that_move_as_one(island):
    """This is before any calibration on the measured net load, which would hide a wrong correlation."""
    scratch = island[0]
    view = scratch.replay().view("grid", np.array([int(LAST.timestamp())]))
    spread = {
        name: np.ptp(view.of(name).forecast(stage).quantiles[0, 7:14][:, MIDDLE_HALF], axis=-1).mean() * size_mw
        for name, stage, size_mw in (
            ("grid", "net_load", 1),
            ("town", "possible", 1),
            ("ridge", "possible", 20),
            ("valley", "possible", 30),
        )
    }
    assert spread.pop("grid") / sum(spread.values()) > 0.9


def test_reserve_covers_wind_and_sun_failing_together(island):
    scratch = island[0]
    rows = meltemi.reserve(project=scratch.project.folder).set_index("valid_end")
    wind, solar = (scratch.published(name).tail(24).set_index("valid_end") for name in ("ridge", "valley"))
    assert rows["solar_mw"].to_numpy() == approx(solar["mean"]) and rows["wind_mw"].to_numpy() == approx(wind["mean"])
    added_up = sum(part["mean"] - part["q7_5"] for part in (wind, solar))
    assert (rows["by_wind_band_mw"] - 0.1 * rows["load_mw"]).to_numpy() == approx(added_up, rel=0.06)
    table = meltemi.reserve_backtest(project=scratch.project.folder, risk=0.075).set_index("rule")
    assert table["shortfall_share"]["risk of 7.5%"] == approx(0.075, abs=0.03)
    everything = (
        0.1 * scratch.published("town")["mean"] + sum(scratch.published(n)["mean"] for n in ("ridge", "valley"))
    ).mean()
    assert table["mean_reserve_mw"]["10% of load + 100% of wind and sun"] == approx(everything)


def test_scenarios_have_all_three_go_together_by_day_and_no_sun_at_night(island):
    paths = meltemi.scenarios(project=island[0].project.folder, count=500)
    power = paths.pivot(index=["valid_end", "scenario"], columns="asset", values="power_mw")
    noon = power.loc[LAST + pd.Timedelta("11h")].corr("spearman")["valley"]
    assert noon["ridge"] > 0.75 and noon["town"] < -0.5
    assert (power.loc[LAST + pd.Timedelta("23h"), "valley"] == 0).all()


def test_a_solar_plant_bids_its_quantile_by_day_and_nothing_at_night(island):
    scratch, _ = island
    bids = meltemi.bid(project=scratch.project.folder, asset="valley", day=LAST.date())
    rows = scratch.published("valley").set_index("valid_end").tail(24).loc[bids["end"]]
    assert bids["bid_mwh"].to_numpy() == approx(rows["q25"], abs=1e-4)
    assert bids["bid_mwh"].iloc[-1] == 0 and bids["bid_mwh"].max() > 10
    costs = meltemi.bid_backtest(project=scratch.project.folder, asset="valley")["imbalance_cost"]
    assert costs[2] < 0.8 * costs[1]


def test_an_island_may_have_only_sun(island):
    scratch = Scratch.of(island[0].project.folder / "alone", PARTS + 'solar = "valley"')
    for name in ("town", "ridge", "valley"):
        scratch.measured(island[1][name][: day(70)], name)
    scratch.backfill(day(69))
    means = {name: scratch.published(name)["mean"].to_numpy() for name in ("grid", "town", "valley")}
    assert means["grid"] == approx(means["town"] - means["valley"], abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "systems.grid: list its `wind`, its `solar`, or both"),
        ('solar = "ridge"', "systems.grid.solar: unknown solar plant 'ridge'"),
        ('wind = "valley"', "systems.grid.wind: unknown farm or region 'valley'"),
        ('solar = ["valley", "valley"]', "'valley' is listed twice"),
    ],
)
def test_a_slip_in_the_systems_parts_is_refused(tmp_path, keys, message):
    with pytest.raises(meltemi.MeltemiError, match=message):
        Scratch.of(tmp_path, PARTS + keys)
