"""A new version or setting throws away the state that depends on it, and no other."""

import pytest

from models import pipeline, registry
from tasks.forecasting.workspace import Workspace
from tests.made_up import METER, Scratch, day, farm_power, true_wind, weather_runs

MORE = f"""latitude = 38
longitude = 25
[farms.b]
capacity_mw = 5
latitude = 38.1
longitude = 25
scada = {METER}
[regions.r]
farms = ["b"]
[loads.town]
scada = {METER}
[systems.grid]
load = "town"
wind = "r"
"""


def folders(folder, forecast="", more=MORE):
    scratch = Scratch.farm(folder, forecast, more=more)
    workspace = Workspace.open(scratch.project, scratch.store)
    nodes = pipeline.all_stages(workspace.configs)
    return {f"{at} {stage}": (workspace.state(at).folder, workspace.state(at).key(stage)) for at, stage in nodes}


def lost(before, after):
    return {label for label in before if before[label] != after.get(label)}


def raise_version(monkeypatch, name):
    monkeypatch.setitem(registry.MODELS, name, registry.MODELS[name]._replace(version=99))


def test_a_new_member_version_reaches_regions_and_systems_but_no_other_member(tmp_path, monkeypatch):
    before = folders(tmp_path)
    raise_version(monkeypatch, "neural")
    gone = lost(before, folders(tmp_path))
    assert {"a neural", "a blend", "b possible", "r upscale_sum", "grid net_load"} <= gone
    assert not {"a kalman:nwp", "a wppt", "a boosted", "town blend"} & gone


def test_new_inputs_throw_everything_away(tmp_path, monkeypatch):
    before = folders(tmp_path)
    monkeypatch.setattr(registry, "INPUTS_VERSION", 99)
    assert lost(before, folders(tmp_path)) == set(before)


def test_a_neighbours_edit_reaches_only_the_stages_that_read_it(tmp_path):
    gone = lost(folders(tmp_path), folders(tmp_path, more=MORE.replace("capacity_mw = 5", "capacity_mw = 6")))
    assert {"b kalman:nwp", "a boosted", "r upscale_sum"} <= gone
    assert not {"a kalman:nwp", "a downscaled:nwp", "a wppt", "town blend"} & gone


@pytest.mark.parametrize(
    "edit", ['models = ["wppt", "boosted", "neural", "mos"]', 'intervals = "gaussian"', "narrow_by_risk = true"]
)
def test_another_member_or_interval_method_keeps_the_fits(tmp_path, edit):
    gone = lost(folders(tmp_path), folders(tmp_path, edit))
    assert "a possible" in gone
    assert not {"a boosted", "a neural", "town load_neural"} & gone


def test_the_next_issue_replaces_only_the_outdated_files(tmp_path, monkeypatch):
    wind = true_wind(40)
    scratch = Scratch.farm(tmp_path).weather(weather_runs(wind, 40)).measured(farm_power(wind))

    def checkpoints():
        paths = scratch.store.folder("state").rglob("checkpoint_*")
        return {(path.parent.name, path.stat().st_mtime_ns) for path in paths}

    scratch.backfill(day(35))
    before = checkpoints()
    raise_version(monkeypatch, "wppt_curve")
    scratch.backfill(day(36))
    for files in (before - checkpoints(), checkpoints() - before):
        assert {name.partition(".")[0] for name, _ in files} == {"wppt_curve", "wppt"}
    assert scratch.published().settings.nunique() == 1
