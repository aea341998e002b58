"""Which issue time a new weather run or a command may take."""

import pandas as pd
import pytest

from data_contracts.errors import MeltemiError
from tasks.runtime.schedule import issue_time, next_free_time
from tests.made_up import Scratch


def at(clock):
    return clock and pd.Timestamp(f"2021-01-01 {clock}", tz="UTC")


@pytest.fixture
def project(tmp_path):
    return Scratch.farm(tmp_path).project


@pytest.mark.parametrize(
    ("now", "last_live", "free"),
    [("16:57", "12:00", "17:00"), ("17:57", "12:00", None), ("16:58", "17:00", None), ("18:03", "18:00", "19:00")],
)
def test_a_new_weather_run_never_takes_a_scheduled_time(project, now, last_live, free):
    assert next_free_time(project, at(now), at(last_live)) == at(free)


def test_a_command_cannot_take_a_scheduled_time_early_either(project):
    assert issue_time(project, at("17:00"), at("16:57")) == at("17:00")
    assert issue_time(project, at("18:00"), at("17:59:30")) == at("18:00")
    with pytest.raises(MeltemiError, match="has not come yet"):
        issue_time(project, at("18:00"), at("17:57"))
