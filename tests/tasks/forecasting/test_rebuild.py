"""Live issues between a change and its rebuild, and the numbers after it."""

import shutil

import pandas as pd
import pytest

from models import registry
from models.wind.boosted import Boosted
from models.wind.prior import Prior
from tasks.forecasting import built, rebuilding
from tasks.forecasting.workspace import Workspace
from tasks.monitoring.health import health
from tasks.runtime.locks import WriteLock
from tasks.store import Store
from tasks.store.waiting import read_waiting
from tests.made_up import METER, Scratch, day, farm_power, true_wind, weather_runs

WIND = true_wind(66)
RUNS, POWER = weather_runs(WIND, 66), farm_power(WIND)
SETTINGS = 'models = ["wppt", "boosted"]\nevery = "24h"\nhorizon = "12h"\n'
PLACE = "latitude = 38\nlongitude = 25\n"
REGION = '[regions.r]\nfarms = ["a"]\n'
FARM = f"[farms.b]\ncapacity_mw = 10\nlatitude = 38.1\nlongitude = 25\nscada = {METER}\n"
FROM_STATE, FROM_DAYS = "made from the state before the change", "learned from the last 10 days only"


@pytest.fixture(scope="module")
def before(tmp_path_factory):
    """A farm and its region with an issue on day 62, and the numbers of the next had nothing changed."""
    scratch = project(tmp_path_factory.mktemp("before")).weather(RUNS).measured(POWER)
    scratch.backfill(day(62))
    built.note_built(Workspace.open(scratch.project, scratch.store), scratch.project.assets)
    unchanged = copy(scratch, tmp_path_factory.mktemp("unchanged"))
    unchanged.backfill(day(63))
    return scratch, rows(unchanged, day(63))


def project(folder, settings=SETTINGS, more=""):
    return Scratch.farm(folder, settings.replace('"]', '", "upscale_sum"]'), more=PLACE + REGION + more)


def copy(scratch, folder, **edit):
    shutil.copytree(scratch.store.root, folder / "store")
    return project(folder, **edit)


def rows(scratch, time, asset="a"):
    return scratch.store.forecasts(asset).read(time, time).drop(columns="published_at")


def rebuild(scratch):
    jobs = rebuilding.plan(scratch.project, scratch.store, day(66))
    jobs.sort(key=lambda job: job.asset == "r")
    assert all(map(rebuilding.rebuild, jobs))
    built.note_built(jobs[0].workspace, [job.asset for job in jobs])


def forbid_fits(patch):
    def refuse(*arguments):
        raise SystemExit("a live issue has waited for a fit")

    patch.setattr(Boosted, "fit", refuse)
    patch.setattr(Prior, "pool", refuse)


def changed(change, scratch, folder, patch):
    if change == "farm":
        return copy(scratch, folder, more=FARM).weather(weather_runs(WIND, 66, seed=2), "b").measured(POWER, "b")
    if change == "horizon":
        return copy(scratch, folder, settings=SETTINGS.replace("12h", "9h"))
    if change == "member":
        return copy(scratch, folder, settings=SETTINGS.replace('"boosted"', '"boosted", "mos"'))
    patch.setitem(registry.MODELS, change, registry.MODELS[change]._replace(version=99))
    return copy(scratch, folder)


@pytest.mark.parametrize(
    ("change", "note"),
    [("farm", FROM_STATE), ("member", FROM_STATE), ("wppt_curve", FROM_STATE), ("horizon", FROM_DAYS)],
)
def test_an_issue_goes_out_without_a_fit_and_leaves_no_trace_in_later_ones(before, tmp_path, monkeypatch, change, note):
    scratch = changed(change, before[0], tmp_path, monkeypatch)
    fresh = Scratch(scratch.project, Store(shutil.copytree(scratch.store.root, tmp_path / "fresh")))
    shutil.rmtree(fresh.store.folder("state"))
    with pytest.MonkeyPatch.context() as patch:
        forbid_fits(patch)
        outcomes = scratch.backfill(day(63), is_live=True)
    interim = rows(scratch, day(63))
    assert not any(outcome.warnings for outcome in outcomes)
    assert interim["notes"].str.contains(note).all() and "rebuilding" in rows(scratch, day(63), "r")["notes"][0]
    assert (interim["mean"] - before[1]["mean"]).abs().mean() < 1
    assert set(health(scratch.project, scratch.store).rebuild.assets) == set(scratch.project.assets)

    rebuild(scratch)
    assert health(scratch.project, scratch.store).rebuild is None
    with pytest.MonkeyPatch.context() as patch:
        forbid_fits(patch)
        scratch.backfill(day(64), is_live=True)
    fresh.backfill(day(64))
    for asset in scratch.project.assets:
        pd.testing.assert_frame_equal(rows(scratch, day(64), asset), rows(fresh, day(64), asset))


def test_an_added_farm_leaves_its_neighbours_forecast_as_it_was_until_the_rebuild(before, tmp_path, monkeypatch):
    scratch = changed("farm", before[0], tmp_path, monkeypatch)
    scratch.backfill(day(63), is_live=True)
    pd.testing.assert_frame_equal(*(each.filter(regex="^(mean|q.*)$") for each in (rows(scratch, day(63)), before[1])))
    assert set(rows(scratch, day(63), "b")["status"]) == {"cold_start"}


def test_a_past_issue_is_never_an_interim_one(before, tmp_path, monkeypatch):
    scratch = changed("boosted", before[0], tmp_path, monkeypatch)
    scratch.backfill(day(63), is_live=True)
    assert not rows(scratch, day(63))["mean"].equals(before[1]["mean"])
    scratch.backfill(day(63), overwrite=True)
    pd.testing.assert_frame_equal(rows(scratch, day(63)), before[1])


def test_an_edit_that_is_undone_before_the_rebuild_gives_the_first_numbers(before, tmp_path, monkeypatch):
    changed("farm", before[0], tmp_path, monkeypatch).backfill(day(63), is_live=True)
    scratch = project(tmp_path)
    rebuild(scratch)
    scratch.backfill(day(63), overwrite=True, is_live=True)
    pd.testing.assert_frame_equal(rows(scratch, day(63)), before[1])


def test_a_rebuild_stops_for_a_live_issue_and_then_goes_on(before, tmp_path, monkeypatch):
    scratch = changed("boosted", before[0], tmp_path, monkeypatch)
    [job, _] = rebuilding.plan(scratch.project, scratch.store, day(66))

    def fits():
        return len(list(scratch.store.folder("state").glob("a/*/boosted.*/fit_*")))

    had = fits()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rebuilding, "_ASK_EVERY_S", 0)
        patch.setattr(WriteLock, "is_wanted", lambda lock: fits() > had)
        assert not rebuilding.rebuild(job)
    assert fits() == had + 1 and "a" in read_waiting(scratch.store)
    rebuild(scratch)
    scratch.backfill(day(63), is_live=True)
    pd.testing.assert_frame_equal(rows(scratch, day(63)), before[1])


@pytest.mark.parametrize("issue", ["2021-02-11", "2021-03-01", "2021-03-02"])
def test_lost_state_gives_an_interim_issue_on_any_day_of_the_month(before, tmp_path, issue):
    scratch, time = copy(before[0], tmp_path), pd.Timestamp(issue, tz="UTC")
    shutil.rmtree(scratch.store.folder("state"))
    assert not any(outcome.warnings for outcome in scratch.backfill(time, is_live=True))
    found = rows(scratch, time)
    assert found["notes"].str.contains(FROM_DAYS).all()
    assert (found["mean"] - POWER[found["valid_end"]].to_numpy()).abs().mean() < 2
