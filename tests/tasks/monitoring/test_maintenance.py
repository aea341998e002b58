"""The daily pruning and watch on skill."""

import shutil

import pandas as pd
import pytest

from tasks.forecasting.pruning import prune
from tasks.monitoring.skill import skill_loss
from tasks.store import Store
from tests.made_up import Scratch, day, farm_power, true_wind, weather_runs

WIND = true_wind(130)
RUNS, POWER = weather_runs(WIND, 130), farm_power(WIND)[: day(130)]
NOW = day(125)


def maintained(scratch):
    """The alarms of a day's maintenance."""
    if retention := scratch.project.operations.retention:
        prune(scratch.project, scratch.store, NOW - retention)
    return list(filter(None, [skill_loss(scratch.project, scratch.store, NOW, "a")]))


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_retention_removes_only_old_checkpoints_and_changes_no_forecast(tmp_path):
    scratch = Scratch.farm(tmp_path, more='[operations]\nretention = "2d"').weather(RUNS).measured(POWER)
    (tmp_path / "checkpoint_2020-01-01T0000Z.parquet").write_text("a user's file")
    scratch.backfill(day(40))
    scratch.backfill(NOW)
    before, published = files(tmp_path), scratch.published().drop(columns="published_at")
    maintained(scratch)
    lost = [path for path, _ in before.items() - files(tmp_path).items()]
    assert lost and all(path.match("state/a/*/*/checkpoint_*") for path in lost)
    for time in (day(40), NOW):
        scratch.backfill(time, overwrite=True)
    pd.testing.assert_frame_equal(scratch.published().drop(columns="published_at"), published)


def test_retention_removes_results_that_no_later_issue_reads(tmp_path):
    wind, now = true_wind(330), day(325)
    runs, power = weather_runs(wind, 330), farm_power(wind)
    pruned = Scratch.farm(tmp_path, 'models = ["wppt"]\nevery = "24h"\nhorizon = "6h"')
    pruned.weather(runs).measured(power).backfill(now)
    whole = Scratch(pruned.project, Store(shutil.copytree(pruned.store.root, tmp_path / "whole")))
    prune(pruned.project, pruned.store, now)

    def months():
        return sorted(path.stem for path in pruned.store.folder("state").glob("a/*/wppt.*/results_*"))

    # The intervals read 13 weeks, and late data may take them back 62 days more: to 22 June.
    assert months()[0] == "results_2021-06"
    for scratch in (pruned, whole):
        scratch.measured(0.9 * power[day(300) : day(302)]).backfill(day(326))
    assert months()[0] == "results_2021-06"
    for scratch in (pruned, whole):
        scratch.backfill(day(100))
    pd.testing.assert_frame_equal(*(each.published().drop(columns="published_at") for each in (pruned, whole)))


@pytest.mark.parametrize(("wrong_days", "alarms"), [(0, []), (5, []), (24, [("skill_loss", "a")])])
def test_only_a_lasting_loss_of_skill_raises_an_alarm(tmp_path, wrong_days, alarms):
    unrelated, since = weather_runs(true_wind(130, seed=7), 130), day(125 - wrong_days)
    runs = pd.concat([RUNS[RUNS.run_time < since], unrelated[unrelated.run_time >= since]])
    scratch = Scratch.farm(tmp_path).weather(runs).measured(POWER)
    scratch.backfill(day(50), NOW)
    assert [alarm.key for alarm in maintained(scratch)] == alarms
