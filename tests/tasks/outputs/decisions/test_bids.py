from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy.stats import norm

import meltemi
from data_contracts.project.market import Market
from meltemi.cli import group
from models.decisions.bidding import best_level, expected_costs
from models.decisions.sums import quantile_of_sum
from models.region.scenarios import margins
from tasks.outputs.decisions import bids as bids_module
from tasks.outputs.decisions.markets import COSTS, charged_costs, read_prices
from tasks.outputs.decisions.published import known_dependence
from tests.made_up import HOUR, METER, Scratch, day, wandering

PROJECT = f"""
[forecast]
step = "15min"
every = "12h"
horizon = "24h"
models = ["persistence", "day1"]
[farms.a]
capacity_mw = 10
scada = {METER}
[farms.b]
capacity_mw = 10
scada = {METER}
[loads.town]
scada = {METER}
[systems.grid]
load = "town"
wind = ["a", "b"]
[markets.spot]
gate_closure = "09:00"
day = 0
start = "12:00"
surplus_cost = 10
shortfall_cost = 30
"""
DAY, GATE = "2021-01-26", day(25) + 9 * HOUR
HOURS = pd.date_range(day(-100), day(30), freq="h", name="time")


def jumpy_power(seed):
    """Synthetic power whose quarter hours are independent."""
    times = pd.date_range(day(0), day(28), freq="15min")[1:]
    return pd.Series(5 + wandering(np.random.default_rng(seed), len(times), 1e-3), times)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    made = Scratch.of(tmp_path_factory.mktemp("market"), PROJECT)
    made.measured(jumpy_power(0)).measured(jumpy_power(1), "b").measured(20 + jumpy_power(2), "town")
    made.backfill(day(12), day(26))
    return made


def priced(scratch, costs, keys=""):
    folder = scratch.project.folder
    source = "" if costs is None else f'prices = {{ path = "prices.csv"{keys} }}'
    (folder / "meltemi.toml").write_text(PROJECT + source)
    if costs is not None:
        costs.to_csv(folder / "prices.csv")
    return {"project": folder, "asset": "a"}


def random_costs(seed=0):
    """As in a real market, only one side costs anything in an hour."""
    skew = np.random.default_rng(seed).normal(0, 10, len(HOURS))
    return pd.DataFrame({"surplus_cost": skew.clip(0), "shortfall_cost": (-skew).clip(0)}, HOURS).round(2)


@pytest.mark.parametrize("delay_h", [0, 30])
def test_only_prices_that_were_published_before_the_gate_move_a_bid(scratch, delay_h):
    def bid(changed):
        costs = random_costs()
        costs[changed] = 1, 500
        return meltemi.bid(**priced(scratch, costs, f', delay = "{delay_h}h"'), day=DAY)

    known = HOURS + (1 + delay_h) * HOUR < GATE
    plain = bid(np.zeros(len(HOURS), bool))
    assert set(plain["prices_from"]) == {"estimated"}
    pd.testing.assert_frame_equal(bid(~known), plain)
    assert (bid(HOURS[known][-1] == HOURS)["bid_mwh"] < plain["bid_mwh"]).all()


def test_without_earlier_prices_a_past_day_assumes_the_constants(scratch):
    bids = meltemi.bid(**priced(scratch, random_costs()[GATE:]), day=DAY)
    assert set(zip(bids["prices_from"], bids["quantile"], strict=True)) == {("assumed", 0.25)}


def test_an_open_gate_uses_the_rows_that_are_there_and_estimates_the_rest(scratch, monkeypatch):
    class BeforeTheGate(datetime):
        @classmethod
        def now(cls, tz=UTC):
            return GATE - HOUR

    monkeypatch.setattr(bids_module, "datetime", BeforeTheGate)
    costs = random_costs()[: day(25) + 13 * HOUR]
    bids = meltemi.bid(**priced(scratch, costs), day=DAY)
    assert bids["prices_from"].tolist() == ["file"] * 2 + ["estimated"] * 10
    assert bids[COSTS][:2].to_numpy() == approx(costs[-2:].to_numpy())


def test_a_backtest_settles_at_the_real_prices_and_gains_nothing_from_noise(scratch):
    costs, place = random_costs(), priced(scratch, random_costs())
    honest = meltemi.bid_backtest(**place, start=day(25), end=day(25))
    bids = meltemi.bid(**place, day=DAY).set_index("start")
    surplus = jumpy_power(0).shift(-1).resample("h").mean()[bids.index] - bids["bid_mwh"]
    charged = surplus.clip(0) * costs["surplus_cost"] + (-surplus).clip(0) * costs["shortfall_cost"]
    assert honest["imbalance_cost"].iloc[2] == approx(charged.sum(), rel=1e-4)
    assert abs(meltemi.bid_backtest(**place)["saving_over_mean"].iloc[2]) < 0.1
    said = CliRunner().invoke(group, ["bid", "--backtest", "--asset", "a", "--project", str(place["project"])]).stderr
    assert "100% of the periods use costs estimated" in said
    foreseen = meltemi.bid_backtest(**priced(scratch, costs, ", known_in_advance = true"))
    assert foreseen["saving_over_mean"].iloc[2] > 0.8


def test_a_delay_cannot_go_with_prices_known_in_advance():
    with pytest.raises(ValueError, match="Remove one"):
        Market(gate_closure="12:00", prices={"path": "p", "delay": "1h", "known_in_advance": True})


def test_costs_are_shrunk_toward_equal_unless_their_difference_is_steady():
    def level(days):
        return best_level(*expected_costs(np.array(days, float), np.ones(len(days))))

    assert level([[5, 20]] * 90) == approx(0.2, abs=0.01)
    assert level([[5, 20]]) == approx(0.5, abs=0.03)
    assert level([[5, 5]] * 89 + [[0, 2000]]) == approx(0.5, abs=0.05)
    assert level([[0, 0]] * 9) == 0.5


@pytest.mark.parametrize(
    ("minutes", "expected"),
    [
        ([0, 60, 120, 180, 195, 210, 225, 240, 255, 270, 285], [0, 1, 2, 4.5, 8.5, 10]),
        ([0, 60, 120, 300], [0, 1, 2, 10, 10, 3]),
        ([60], [10, 0, 10, 10, 10, 10]),
        ([], [10] * 6),
    ],
    ids=["a finer step", "a gap", "one row", "no rows"],
)
def test_a_period_costs_the_mean_of_its_rows(scratch, minutes, expected):
    times = pd.DatetimeIndex([day(0) + pd.Timedelta(minutes=each) for each in minutes], name="time")
    priced(scratch, pd.DataFrame({"surplus_cost": range(len(times)), "shortfall_cost": 1}, times))
    market = Market(gate_closure="12:00", surplus_cost=10, prices={"path": "prices.csv"})
    found = charged_costs(market, read_prices(scratch.project, market), pd.date_range(day(0), periods=6, freq="h"))
    assert found["surplus_cost"].tolist() == approx(expected)


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_the_quantile_of_a_sum_of_normals(correlation):
    levels = np.arange(1, 200) / 200
    part = margins(levels, norm.ppf(levels, 5)[None], -np.inf, np.inf)
    found = quantile_of_sum([part] * 4, np.full(4, 0.25), np.where(np.eye(4), 1, correlation), 0.1)
    assert found == approx(norm.ppf(0.1, 5, np.sqrt((1 + 3 * correlation) / 4)), abs=0.04)


def test_an_hour_s_bid_is_the_quantile_of_its_energy(scratch):
    bids = meltemi.bid(**priced(scratch, None), day=DAY).set_index("start")
    rows = scratch.published().set_index(["issue_time", "valid_start"]).loc[day(25)]
    added = rows[["q25", "q50"]].resample("h").mean().loc[bids.index]
    # Four independent errors halve the spread; the guess that they are alike still counts a little.
    assert 0.45 < ((added["q50"] - bids["bid_mwh"]) / (added["q50"] - added["q25"])).mean() < 0.85


def test_reserve_takes_the_quantile_of_all_the_wind(scratch):
    found = meltemi.reserve(project=priced(scratch, None)["project"])
    added = sum((rows["mean"] - rows["q7_5"]).tail(96).to_numpy() for rows in map(scratch.published, "ab"))
    assert ((found["by_wind_band_mw"] - found["load_mw"] / 10) / added).mean() == approx(0.5**0.5, abs=0.1)


def test_the_dependence_ignores_readings_that_came_later(scratch, tmp_path):
    late = Scratch.of(tmp_path, PROJECT).measured(jumpy_power(0), late=pd.Timedelta(days=40))
    (late.store.root / "forecasts").symlink_to(scratch.store.root / "forecasts")
    leads_h = np.arange(1, 97) / 4
    learned, guessed = (
        known_dependence(each.project, each.store, ["a"], leads_h, day(25)).over_leads[0, 1] for each in (scratch, late)
    )
    assert learned < 0.6 and guessed == approx(np.exp(-0.25 / 5))
