"""What the schedule, a new weather run and a pause call for, at given times of the clock."""

import pandas as pd
import pytest

from tasks.monitoring import due
from tasks.monitoring.run_state import run_state
from tasks.runtime import pause
from tests.made_up import HOUR, Scratch, day, true_wind, weather_runs

MINUTE = pd.Timedelta("1min")


@pytest.fixture
def scratch(tmp_path):
    """Caught up to midnight of day 2, with that time's weather run published."""
    scratch = Scratch.farm(tmp_path, meter=None, more='[operations]\ngrace = "5min"')
    with run_state(scratch.store) as state:
        state.caught_up_to = state.last_live_issue = day(2)
        state.newest_runs = {"nwp": day(2)}
    return scratch.weather(weather_runs(true_wind(3), 2))


def hours_due(scratch, now, planned=None):
    found = due.requests(scratch.project, scratch.store, now, planned)
    return [([(time - day(2)) / HOUR for time in each.times], each.notes) for each in found]


def test_an_issue_waits_out_its_grace_and_missed_ones_go_first(scratch):
    assert hours_due(scratch, day(2) + 6 * HOUR + 4 * MINUTE) == []
    assert hours_due(scratch, day(2) + 6 * HOUR + 5 * MINUTE) == [([6], ())]
    assert hours_due(scratch, day(2) + 18 * HOUR + 6 * MINUTE) == [([6, 12], ("late",)), ([18], ())]


def test_a_late_scheduled_run_publishes_its_own_issue_time(tmp_path):
    new = Scratch.farm(tmp_path, meter=None)
    assert hours_due(new, day(2) + 8 * HOUR, planned=day(2)) == [([0, 6], ("late",))]
    by_cron = due.request_at(new.project, new.store, None, day(2) + 8 * HOUR, day(2), overwrite=False)
    assert (by_cron.times, by_cron.notes) == ([day(2)], ("late",))


def test_a_new_run_gets_an_extra_issue_unless_a_scheduled_one_is_next(scratch):
    runs = weather_runs(true_wind(3), 3, every="3h")
    scratch.weather(runs[runs["run_time"] == day(2) + 3 * HOUR])
    assert hours_due(scratch, day(2) + 4 * HOUR + 57 * MINUTE) == [([5], ())]
    assert hours_due(scratch, day(2) + 5 * HOUR + 57 * MINUTE) == []


def test_an_ingest_does_not_hide_data_from_an_issue_that_is_owed(scratch):
    def arrival(now):
        return due.ingest_request(scratch.project, scratch.store, now).arrived_at

    assert arrival(day(2) + 2 * HOUR) == day(2) + 2 * HOUR
    assert arrival(day(2) + 6 * HOUR + 3 * MINUTE) == day(2) + 6 * HOUR
    assert arrival(day(2) + 9 * HOUR) is None


def test_after_a_pause_only_the_latest_issue_is_made_up_for(scratch, monkeypatch):
    pause.note_pause(scratch.store, True)
    assert hours_due(scratch, day(2) + 19 * HOUR) == []
    monkeypatch.setattr(due, "read_pause", lambda store: pause.Pause(resumed_at=day(2) + 19 * HOUR))
    assert hours_due(scratch, day(2) + 19 * HOUR) == [([18], ("late",))]
