from datetime import date
from functools import partial

import httpx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

import meltemi
from data_contracts.project.market import Market
from meltemi.cli import group
from models.decisions.bidding import best_level, imbalance_cost
from tasks.outputs.decisions import markets
from tasks.outputs.export import csv_text
from tests.browser import serving
from tests.made_up import HOUR, METER, Scratch, day, farm_power, true_wind, wandering, weather_runs

WIND = true_wind(100)
POWER = farm_power(WIND)
PROJECT = f"""
[forecast]
horizon = "48h"
models = ["wppt", "day_choice"]
[nwp.nwp]
path = "none.csv"
[farms.a]
capacity_mw = 10
scada = {METER}
[loads.town]
scada = {METER}
[systems.grid]
load = "town"
wind = "a"
[markets.ahead]
timezone = "Europe/Madrid"
gate_closure = "12:00"
period = "15min"
surplus_cost = 10
shortfall_cost = 30
[markets.priced]
gate_closure = "08:45"
day = 0
start = "12:00"
prices = {{ path = "prices.csv", known_in_advance = true }}
[markets.far]
gate_closure = "18:00"
day = 2
"""


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("island")
    made = Scratch.of(folder, PROJECT).weather(weather_runs(WIND, 100)).measured(POWER)
    made.measured(20 + 0.4 * pd.Series(wandering(np.random.default_rng(4), len(POWER), 5), POWER.index), "town")
    made.backfill(day(45), day(95))
    (folder / "meltemi.toml").write_text(PROJECT)
    (folder / "prices.csv").write_text(
        "time;surplus_cost;shortfall_cost\n2021-04-06 12:00;30;10\n2021-04-06 13:00;5;5\n"
    )
    return made


@pytest.fixture
def place(scratch):
    return {"project": scratch.project.folder}


@pytest.mark.parametrize("costs", [(10, 30), (25, 5), (7, 7)])
def test_the_bid_is_the_brute_force_optimum(costs):
    outcomes, bids = np.random.default_rng(0).gamma(2, 2, 20_000), np.linspace(0, 15, 601)
    best = bids[np.argmin([imbalance_cost(bid, outcomes, *costs).mean() for bid in bids])]
    assert np.quantile(outcomes, best_level(*np.array(costs, float))) == approx(best, abs=0.03)


@pytest.mark.parametrize(
    ("delivery", "hours"), [(date(2021, 3, 28), 23), (date(2021, 10, 31), 25), (date(2021, 6, 1), 24)]
)
@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_market_days_across_both_clock_changes(delivery, hours, minutes):
    market = Market(timezone="Europe/Madrid", gate_closure="12:00", period=f"{minutes}min")
    starts = markets.periods(market, delivery).tz_convert("Europe/Madrid")
    assert (len(starts), starts[0].hour, set(starts.date)) == (hours * 60 // minutes, 0, {delivery})
    assert markets.gate(market, delivery).hour == (11 if hours == 23 else 10)


def test_bids_come_from_the_last_issue_before_the_gate(scratch, place):
    bids = meltemi.bid(**place, market="ahead", day="2021-03-28")
    issue = pd.Timestamp("2021-03-27T06:00Z")
    assert (len(bids), set(bids["issue_time"])) == (92, {issue})
    rows = scratch.published().set_index(["issue_time", "valid_start"]).loc[issue]
    assert bids["bid_mwh"].to_numpy() == approx(rows["q25"][bids["start"].dt.floor("h")].to_numpy() / 4, abs=1e-6)


def test_a_price_file_sets_the_quantile_and_gaps_are_said_to_be_assumed(place):
    bids = meltemi.bid(**place, market="priced")
    assert bids["quantile"][:3].tolist() == [0.75, 0.5, 0.5]
    assert bids["prices_from"][:3].tolist() == ["file", "file", "assumed"]


def test_a_window_beyond_the_horizon_is_refused(place):
    with pytest.raises(meltemi.MeltemiError, match=r"lengthen forecast\.horizon"):
        meltemi.bid(**place, market="far")


def test_the_quantile_costs_less_than_the_mean_and_that_less_than_persistence(place):
    persistence, mean, quantile = meltemi.bid_backtest(**place, market="ahead")["imbalance_cost"]
    assert quantile < mean < persistence


def test_net_load_and_both_rules_of_reserve(scratch, place):
    wind, load, net = (scratch.published(name).tail(48).reset_index() for name in ("a", "town", "grid"))
    found = meltemi.reserve(**place)
    assert net["mean"].to_numpy() == approx(load["mean"] - wind["mean"], abs=1e-4)
    assert found["by_risk_mw"].to_numpy() == approx(net["q97_5"] - net["mean"], abs=1e-4)
    assert found["by_wind_band_mw"].to_numpy() == approx(load["mean"] / 10 + wind["mean"] - wind["q7_5"], abs=1e-4)
    with pytest.raises(meltemi.MeltemiError, match=r"Add it to forecast\.quantiles"):
        meltemi.reserve(**place, risk=0.001)


def test_reserve_falls_short_about_as_often_as_its_risk_says(place):
    rules = meltemi.reserve_backtest(**place, risk=0.075).set_index("rule")
    assert rules["shortfall_share"]["risk of 7.5%"] == approx(0.075, abs=0.025)
    assert rules["shortfall_share"]["constant, as often short"] == approx(rules["shortfall_share"].iloc[0], abs=0.001)


def test_maintenance_windows_are_the_cheapest_and_keep_to_working_hours(scratch, place):
    sums = scratch.published().tail(48).set_index("valid_end")["mean"].rolling(6).sum()
    best = meltemi.windows("6h", **place).iloc[0]
    assert (best["end"], best["expected_loss_mwh"]) == (sums.idxmin(), approx(sums.min(), abs=1e-4))
    spans = meltemi.windows("6h", **place, between=("08:00", "17:00"), timezone="Europe/Madrid")
    assert spans["start"].dt.hour.between(6, 9).all()
    assert spans["start"].sort_values().diff().min() >= 6 * HOUR


def test_scenarios_have_the_published_margins_and_give_ramps(scratch, place):
    drawn = meltemi.scenarios(**place, count=1000).query("asset == 'a'").groupby("valid_end")["power_mw"]
    assert drawn.quantile(0.75).to_numpy() == approx(scratch.published().tail(48)["q75"].to_numpy(), abs=0.03)
    small, large = (meltemi.ramps(size, "3h", **place, asset="a")["rise_by_then"] for size in (1, 6))
    assert small.is_monotonic_increasing and (small >= large).all() and small.iloc[-1] > large.iloc[-1]


@pytest.mark.parametrize(
    "words", ["reserve", "bid --market ahead --backtest", "windows --length 4h", "scenarios --count 2"]
)
def test_the_commands_print_or_save_the_same_csv(scratch, words, tmp_path):
    arguments = [*words.split(), "--project", str(scratch.project.folder)]
    printed = CliRunner().invoke(group, arguments, catch_exceptions=False).stdout
    CliRunner().invoke(group, [*arguments, "--out", str(tmp_path / "out.csv")], catch_exceptions=False)
    assert printed == (tmp_path / "out.csv").read_text() and printed.count("\n") > 3


def test_text_stays_text_in_a_spreadsheet():
    assert csv_text(pd.DataFrame({"name": ["=1+1"], "mw": [-1.0]})) == "name,mw\n'=1+1,-1.0\n"


@pytest.fixture(scope="module")
def api(scratch):
    with (
        serving(scratch.project, scratch.store) as address,
        httpx.Client(base_url=f"{address}/api/v1/assets") as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("path", "call", "column"),
    [
        ("grid/reserve?risk=0.075", partial(meltemi.reserve, risk=0.075), "by_risk_mw"),
        ("grid/reserve?issue=2021-03-20T06:00Z", partial(meltemi.reserve, issue="2021-03-20T06:00Z"), "by_risk_mw"),
        ("a/bids?market=ahead&day=2021-03-28", partial(meltemi.bid, market="ahead", day="2021-03-28"), "bid_mwh"),
        ("a/windows?length=30h", partial(meltemi.windows, "30h"), "expected_loss_mwh"),
        (
            "a/windows?length=4h&count=2&opens=07:00&closes=18:00&timezone=Europe/Lisbon",
            partial(meltemi.windows, "4h", count=2, between=("07:00", "18:00"), timezone="Europe/Lisbon"),
            "expected_loss_mwh",
        ),
        ("a/ramps?size_mw=2&within=3h", partial(meltemi.ramps, 2, "3h", asset="a"), "rise_by_then"),
    ],
)
def test_the_json_api_decides_as_the_commands_do(api, place, path, call, column):
    answer, table = api.get(path).json(), call(**place)
    assert pd.Timestamp(answer["issue_time"]) == table["issue_time"].iloc[0]
    assert [row[column] for row in answer["rows"]] == approx(table[column].tolist(), abs=1e-6)
    assert ["asset", "issue_time", *answer["rows"][0]] == sorted(
        table, key=lambda name: name not in ("asset", "issue_time")
    )


@pytest.mark.parametrize(
    ("path", "code", "message"),
    [
        ("a/reserve", 404, "a is a farm"),
        ("grid/reserve?risk=nan", 422, "between 0 and 0.5"),
        ("a/bids", 422, "Name the market"),
        ("a/bids?market=ahead&day=0001-01-01", 422, "0001-01-01"),
        ("a/bids?market=ahead&day=9999-12-31", 422, "9999-12-31"),
        ("a/windows?length=soon", 422, "length: 'soon' is not a duration"),
        ("a/windows?length=4h&timezone=Lisbon", 422, "Lisbon"),
        ("a/ramps?size_mw=inf&within=3h", 422, "size above 0"),
    ],
)
def test_the_json_api_says_what_is_wrong_with_a_request(api, path, code, message):
    answer = api.get(path)
    assert answer.status_code == code
    assert message in answer.json()["error"]
