import os
from itertools import groupby, product

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy.optimize import linprog, milp

import meltemi
from meltemi.cli import group
from models.decisions.commitment import GAP, Units, commit, commit_in_turn, dispatch
from tasks.forecasting.workspace import Workspace
from tasks.store import Store
from tasks.store.project_file import load_project
from tests.filled_store import HOUR, START, forecast_rows, measured_rows
from tests.made_up import METER

PROJECT = f"""
[forecast]
horizon = "6h"
models = ["fuzzy", "corrector"]
[farms.ridge]
capacity_mw = 20
scada = {METER}
[regions.north]
farms = ["ridge"]
[loads.town]
scada = {METER}
[systems.grid]
load = "town"
wind = "north"
"""
UNITS = """
[systems.grid.units]
steam = { min_mw = 30, max_mw = 46, cost_per_mwh = 10 }
gas = { min_mw = 12, max_mw = 20, cost_per_mwh = 30, cost_per_hour = 5, start_cost = 100, min_up = "2h" }
"""


def keeps_its_times(states, up, down):
    """Every stretch but the first and the last, whose lengths are unknown, is long enough."""
    return all(length >= (up if on else down) for on, length in [(k, len([*g])) for k, g in groupby(states)][1:-1])


def hourly_cost(units, on, net_mw, reserve_mw):
    if units.max_mw @ on < net_mw + reserve_mw:
        return np.inf
    limits = np.column_stack([units.min_mw * on, units.max_mw * on])
    return linprog(units.cost_per_mw, -np.ones((1, 3)), [-net_mw], bounds=limits).fun + units.cost_when_on @ on


@pytest.mark.parametrize("seed", range(6))
def test_the_commitment_is_the_brute_force_optimum(seed):
    random = np.random.default_rng(seed)
    amounts = [random.uniform(*span, 3) for span in ((1, 4), (6, 10), (1, 4), (0, 9), (0, 12))]
    units = Units(*amounts, random.integers(1, 4, 3), random.integers(1, 4, 3))
    net_mw, reserve_mw = random.uniform([0, 0, 0, 0, 0], [9, 9, 15, 15, 15]), random.uniform(0, 2, 5)
    # One unit has just started, one has just stopped, and one has run for long.
    before = np.array([[0, 1, 1], [0, 1, 1], [1, 0, 1]], bool)
    sets = list(product((0, 1), repeat=3))
    costs = [
        {on: hourly_cost(units, np.array(on), *hour) for on in sets} for hour in zip(net_mw, reserve_mw, strict=True)
    ]
    allowed = [
        [own for own in product((0, 1), repeat=5) if keeps_its_times([*before[:, unit], *own], *times)]
        for unit, times in enumerate(zip(units.min_up, units.min_down, strict=True))
    ]

    def starts_cost(plan):
        return (np.diff(np.vstack([before[-1], plan]).astype(int), axis=0) > 0).sum(axis=0) @ units.start_cost

    plans = (list(zip(*each, strict=True)) for each in product(*allowed))
    best = min(sum(map(dict.get, costs, plan)) + starts_cost(plan) for plan in plans)
    plan = commit(units, net_mw, reserve_mw, before)
    assert all(tuple(plan[:, unit]) in allowed[unit] for unit in range(3))
    assert dispatch(units, plan, net_mw).running_cost.sum() + starts_cost(plan) == approx(best, rel=GAP)


@pytest.mark.parametrize(("second_issue", "peaker"), [(2, [0, 1, 1, 1, 0]), (9, [0, 1, 1, 0, 0, 0])])
def test_a_start_binds_the_next_issue_but_not_one_after_a_gap(second_issue, peaker):
    units = Units(*np.array([(0, 10, 1, 0, 0, 1, 1), (1, 5, 3, 1, 1, 3, 1)]).T)
    issues = np.repeat([0, second_issue], 3)
    net_mw = np.array([8, 12, 12, 8, 8, 8])
    _, running, starts = commit_in_turn(units, issues, issues + np.tile(range(3), 2), net_mw, np.zeros(6))
    assert (running[:, 1].tolist(), starts[:, 1].sum()) == (peaker, 1)


def island(folder, units=UNITS):
    """A load of 50 MW and a wind of 10 for 12 hours, but for one hour of calm that no model foresaw."""
    (folder / "meltemi.toml").write_text(PROJECT + units)
    store, issues = Store.open(load_project(folder)), pd.date_range(START, periods=2, freq="6h")
    ends, levels = pd.date_range(START + HOUR, periods=12, freq="h"), (0.025, 0.075, 0.5, 0.975)
    # By model, the mean and how far the quantiles lie from it.
    winds = {"combined": (10, 0.5), "persistence": (4, 1), "fuzzy": (10, 3), "corrector": (10, 0.5)}
    models = {"ridge": winds, "north": winds, "town": {"combined": (50, 1)}, "grid": {"combined": (40, 2)}}
    with store.writing():
        for asset, own in models.items():
            rows = forecast_rows(asset, issues, offsets=dict.fromkeys(own, 0), levels=levels)
            mean, spread = np.array(rows["model"].map(own).tolist(), float).T
            rows = rows.assign(mean=mean, q2_5=mean - spread, q7_5=mean - spread, q50=mean, q97_5=mean + spread)
            store.forecasts(asset).publish(rows)
        store.measurements("town").write(measured_rows("town", ends))
        store.measurements("ridge").write(measured_rows("ridge", ends, power_mw=10.0 * (np.arange(12) != 7)))
    return folder


def test_each_rule_and_model_costs_what_it_does_by_hand(tmp_path):
    table = meltemi.reserve_backtest(project=island(tmp_path)).set_index("rule")
    found = table[["cost", "unserved_mwh", "spilled_mwh", "starts"]].dropna().astype(float).T.to_dict("list")
    steam_alone = [11 * 400 + 460, 4, 0, 0]
    both = [11 * (300 + 365) + 380 + 365, 0, 11 * 2, 0]
    # The gas turbine starts for the calm, and must run a second hour.
    perfect = [10 * 400 + (380 + 365) + (300 + 365) + 100, 0, 2, 1]
    assert found == {
        "risk of 2.5%": steam_alone,
        "10% of load + wind's 85% band": steam_alone,
        **{f"10% of load + {share}% of wind": both for share in (20, 50, 100)},
        "fuzzy, with its 85% band": both,
        "corrector, with its 85% band": steam_alone,
        "persistence, with its 85% band": both,
        # A tenth of the load is 5 MW, which the steam unit has room for but in the calm.
        "perfect generation, 10% of load": perfect,
        "perfect forecast, no reserve": perfect,
    }


def test_units_that_cannot_meet_the_load_are_refused(tmp_path):
    small = island(tmp_path, "[systems.grid.units.diesel]\nmax_mw = 45\ncost_per_mwh = 1")
    with pytest.raises(meltemi.MeltemiError, match=r"give 45 MW, and the net load was 50.0 MW up to 2025-01-29T08:00Z"):
        meltemi.reserve_backtest(project=small)
    (tmp_path / "meltemi.toml").write_text(PROJECT + UNITS.replace("min_mw = 12", "min_mw = 21"))
    with pytest.raises(meltemi.MeltemiError, match=r"systems.grid.units.gas: min_mw, 21, is above max_mw, 20"):
        load_project(tmp_path)


def test_the_command_prints_the_costs_and_nothing_of_the_solvers(tmp_path, monkeypatch, capfd):
    def talkative(*arguments, **options):
        os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();\n")
        return milp(*arguments, **options)

    monkeypatch.setattr("models.decisions.commitment.milp", talkative)
    words = ["reserve", "--backtest", "--project", str(island(tmp_path))]
    last = CliRunner().invoke(group, words, catch_exceptions=False).stdout.splitlines()[-1]
    assert last == '"perfect forecast, no reserve",0.0,0.0,0.0,12,5510.0,0.0,2.0,1,12.0'
    assert capfd.readouterr().out == ""


def test_no_more_is_spilled_than_the_wind_gave(tmp_path):
    too_large = island(tmp_path, "[systems.grid.units.steam]\nmin_mw = 70\nmax_mw = 80\ncost_per_mwh = 1")
    assert meltemi.reserve_backtest(project=too_large)["spilled_mwh"].dropna().tolist() == [110] * 10


def test_listing_units_changes_no_state_and_no_published_digest(tmp_path):
    def keys(text):
        (tmp_path / "meltemi.toml").write_text(text)
        workspace = Workspace.open(project := load_project(tmp_path), Store.open(project))
        return workspace.fingerprints, workspace.state("grid").folder

    assert keys(PROJECT) == keys(PROJECT + UNITS)
