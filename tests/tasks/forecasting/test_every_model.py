"""The replay's rules, the declared feeds and the state versions, held against every model at once."""

import json
import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from data_contracts.tables import VENDOR_SOURCE
from models import pipeline, registry
from tasks.forecasting.workspace import Workspace
from tests.made_up import (
    HOUR,
    METER,
    Scratch,
    day,
    farm_power,
    interval_means,
    seconds,
    true_wind,
    wandering,
    weather_runs,
)
from tests.sunshine import Sunshine
from tests.tasks.forecasting import recorded
from tests.tasks.forecasting.reads import record_reads

WITH_ANEMOMETER = METER.replace(" }", ', wind_speed = "speed" }')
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
scada = {WITH_ANEMOMETER}
[farms.b]
capacity_mw = 10
[solar.pv]
capacity_mw = 10
scada = {METER}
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
SUNSHINE = Sunshine(day(30), 40, longitude=-15)
SERIES = {
    "pv": SUNSHINE.power_mw(),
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
        members = {f"member{at}_speed_100m": runs["speed_100m"] * gain for at, gain in enumerate((0.9, 1.1))}
        scratch.weather(runs.assign(**members) if site == "a" else runs, site)
    runs = SUNSHINE.runs()
    runs.loc[(runs["run_time"] > CUT) & altered, "ghi_w_m2"] *= 0.5
    scratch.weather(runs, "pv")
    for asset, series in SERIES.items():
        deliver(scratch, asset, series.index[series.index <= (until or series.index[-1])], altered)
    return scratch


def deliver(scratch, asset, ends, altered=False):
    scale = np.where((ends > CUT) & altered, 1 / 3, 1)
    wind = {"wind_speed_ms": scale * interval_means(WINDS["a"].speed)[ends]} if asset == "a" else {}
    scratch.measured(scale * SERIES[asset][ends], asset, **wind)


def numbers(scratch):
    rows = pd.concat(scratch.store.forecasts(asset).read(models=None) for asset in scratch.project.assets)
    return rows.set_index(["issue_time", "asset", "model", "valid_end"]).filter(regex="^(mean|q)").sort_index()


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    """One backfill, with what each stage read in it, and the figures of one stage for each asset and model."""
    scratch = project(tmp_path_factory.mktemp("whole"))
    runs = weather_runs(WINDS["a"], 63)
    scratch.weather(runs.assign(power_mw=runs["speed_100m"] / 3), source=VENDOR_SOURCE)
    with pytest.MonkeyPatch.context() as patch:
        reads = record_reads(patch, scratch.project)
        assert not any(outcome.warnings for outcome in scratch.backfill(FIRST, LAST))
        workspace, chosen = (
            Workspace.open(scratch.project, scratch.store),
            {("a", "relevelled"): ("a", "relevelled:neural")},
        )
        others = [
            ("a", stage)
            for stage in (
                "vendor",
                "source_weights:raw",
                "speed_ar",
                "storm_gain",
                "speed_fuzzy",
                *(f"{method}:wppt" for method in registry.INTERVAL_METHODS),
            )
        ]
        for asset, stage in [*pipeline.all_stages(workspace.configs), *pipeline.upstream(workspace.configs, others)]:
            chosen.setdefault((asset, stage.partition(":")[0]), (asset, stage))
        replay, issues = workspace.replay(writing=False), seconds(pd.date_range(FIRST, LAST, freq="12h"))
        figures = {" ".join(n): row for n in sorted(chosen.values()) if (row := recorded.figures(replay, *n, issues))}
    return SimpleNamespace(numbers=numbers(scratch), reads=reads, figures=figures, configs=workspace.configs)


@pytest.fixture(scope="module")
def whole(backfilled):
    return backfilled.numbers


def test_stages_read_only_their_declared_feeds_and_settings(backfilled):
    reads, undeclared = dict(backfilled.reads), {}
    assert {read for read in reads.pop(None) if isinstance(read, tuple)} <= set(pipeline.all_stages(backfilled.configs))
    assert {stage.partition(":")[0] for _, stage in reads} == set(registry.MODELS)
    for (asset, stage), read in reads.items():
        config = backfilled.configs[asset]
        if extra := read - {*pipeline.feeds(config, stage), *pipeline.settings(config, stage)}:
            undeclared[asset, stage] = extra
    assert not undeclared, "Declare these in models/pipeline.py."


def test_declared_feeds_are_read(backfilled):
    declared, read = set(), set()
    for (asset, stage), found in ((node, found) for node, found in backfilled.reads.items() if node):
        config, name = backfilled.configs[asset], stage.partition(":")[0]
        for feed in pipeline.feeds(config, stage):
            pair = name, feed[1].partition(":")[0]
            read |= {pair} if feed in found else set()
            # These are read only where another model, or the measurements, leave a gap.
            in_gaps = (*pipeline.stand_ins(backfilled.configs[feed[0]]), "climatology")
            declared |= set() if feed[1] in in_gaps else {pair}
    # These read some feeds only of an asset that is held down, has an anemometer, lacks a meter or has no fit yet.
    at_times = {"possible", "issued", "combined", "calibrated", "quantile_regression", "anemometer"}
    assert {name for name, _ in declared - read} <= at_times


def test_a_stage_whose_numbers_change_has_a_new_version(backfilled):
    record = json.loads(recorded.RECORD.read_text())
    changed = recorded.unexplained(record, backfilled.figures, backfilled.configs)
    assert not changed, "Raise the version of the first of these in models/registry.py."
    if os.environ.get("MELTEMI_RENEW"):
        recorded.renew(backfilled.figures)
        record = json.loads(recorded.RECORD.read_text())
    assert (record["versions"], set(record["figures"])) == (recorded.versions(), set(backfilled.figures)), (
        recorded.RENEW
    )


def test_only_a_version_at_or_before_a_stage_explains_its_new_numbers(backfilled):
    label, configs = "a downscaled:nwp", backfilled.configs
    moved = {label: [backfilled.figures[label][0], *(1.001 * figure for figure in backfilled.figures[label][1:])]}
    for raised, expected in {"neural": [label], "downscaled": [], "kalman": [], "inputs": []}.items():
        record = {"versions": recorded.versions() | {raised: 0}, "figures": backfilled.figures}
        assert recorded.unexplained(record, moved, configs) == expected


def test_every_member_fills_the_whole_horizon(whole):
    assert set(registry.MEMBER_KINDS) <= set(whole.index.unique("model"))
    assert np.isfinite(whole.to_numpy()).all()


def test_live_issues_after_a_backfill_equal_one_backfill(whole, tmp_path):
    scratch = project(tmp_path, until=day(59.5))
    scratch.backfill(FIRST, day(59.5))
    for issue in pd.date_range(day(60), LAST, freq="12h"):
        for asset, series in SERIES.items():
            deliver(scratch, asset, series[issue - 11 * HOUR : issue].index)
        scratch.backfill(issue)
    pd.testing.assert_frame_equal(numbers(scratch), whole, atol=1e-4, rtol=0)


def test_nothing_from_after_an_issue_reaches_it(whole, tmp_path):
    scratch = project(tmp_path, altered=True)
    scratch.backfill(FIRST, LAST)
    pd.testing.assert_frame_equal(numbers(scratch)[:CUT], whole[:CUT], check_exact=True)
    assert (numbers(scratch).loc[LAST] - whole.loc[LAST]).abs().max(axis=None) > 1
