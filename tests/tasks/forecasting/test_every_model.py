"""The replay's two rules, held against every model at once."""

import numpy as np
import pandas as pd
import pytest

from models import registry
from tests.made_up import HOUR, METER, Scratch, day, farm_power, true_wind, wandering, weather_runs

PROJECT = f"""
[forecast]
every = "12h"
horizon = "6h"
models = {list(registry.MEMBER_KINDS)}
narrow_by_risk = true
fuzzy_ar_neighbours = true
[nwp.nwp]
path = "none.csv"
[farms.a]
capacity_mw = 10
scada = {METER}
[farms.b]
capacity_mw = 10
[regions.r]
farms = ["a", "b"]
scada = {METER}
[loads.town]
scada = {METER}
[systems.grid]
load = "town"
wind = "r"
"""
WINDS = {"a": true_wind(70), "b": true_wind(70, 5)}
POWER = farm_power(WINDS["a"])
SERIES = {
    "a": POWER,
    "r": POWER + farm_power(WINDS["b"]),
    "town": 30 + pd.Series(wandering(np.random.default_rng(0), len(POWER), 9), POWER.index),
}
FIRST, CUT, LAST = day(58), day(60.5), day(62)


def project(folder, until=None, altered=False):
    scratch = Scratch.of(folder, PROJECT)
    for site, wind in WINDS.items():
        runs = weather_runs(wind, 63)
        runs.loc[(runs["run_time"] > CUT) & altered, ["u_100m", "speed_100m"]] *= 0.5
        scratch.weather(runs, site)
    for asset, series in SERIES.items():
        scratch.measured(series.mask((series.index > CUT) & altered, series / 3)[:until], asset)
    return scratch


def numbers(scratch):
    rows = pd.concat(scratch.store.forecasts(asset).read(models=None) for asset in scratch.project.assets)
    return rows.set_index(["issue_time", "asset", "model", "valid_end"]).filter(regex="^(mean|q)").sort_index()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    scratch = project(tmp_path_factory.mktemp("whole"))
    assert not any(outcome.warnings for outcome in scratch.backfill(FIRST, LAST))
    return numbers(scratch)


def test_every_member_fills_the_whole_horizon(whole):
    assert set(registry.MEMBER_KINDS) <= set(whole.index.unique("model"))
    assert np.isfinite(whole.to_numpy()).all()


def test_live_issues_after_a_backfill_equal_one_backfill(whole, tmp_path):
    scratch = project(tmp_path, until=day(59.5))
    scratch.backfill(FIRST, day(59.5))
    for issue in pd.date_range(day(60), LAST, freq="12h"):
        for asset, series in SERIES.items():
            scratch.measured(series[issue - 11 * HOUR : issue], asset)
        scratch.backfill(issue)
    pd.testing.assert_frame_equal(numbers(scratch), whole, atol=1e-4, rtol=0)


def test_nothing_from_after_an_issue_reaches_it(whole, tmp_path):
    scratch = project(tmp_path, altered=True)
    scratch.backfill(FIRST, LAST)
    pd.testing.assert_frame_equal(numbers(scratch)[:CUT], whole[:CUT], check_exact=True)
    assert (numbers(scratch).loc[LAST] - whole.loc[LAST]).abs().max(axis=None) > 1
