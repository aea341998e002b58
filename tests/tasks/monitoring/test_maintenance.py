"""The daily pruning and watch on skill."""

import pandas as pd
import pytest

from tasks.forecasting.planning import prune
from tasks.monitoring.skill import skill_loss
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


@pytest.mark.parametrize(("wrong_days", "alarms"), [(0, []), (5, []), (24, [("skill_loss", "a")])])
def test_only_a_lasting_loss_of_skill_raises_an_alarm(tmp_path, wrong_days, alarms):
    unrelated, since = weather_runs(true_wind(130, seed=7), 130), day(125 - wrong_days)
    runs = pd.concat([RUNS[RUNS.run_time < since], unrelated[unrelated.run_time >= since]])
    scratch = Scratch.farm(tmp_path).weather(runs).measured(POWER)
    scratch.backfill(day(50), NOW)
    assert [alarm.key for alarm in maintained(scratch)] == alarms
