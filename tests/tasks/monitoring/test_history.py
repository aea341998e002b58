"""When `serve` fetches a project's history, and what it says of that. No host is asked here."""

import pandas as pd
import pytest

from tasks.monitoring import due, history
from tasks.monitoring.health import health
from tasks.monitoring.run_state import run_state
from tasks.runtime.locks import fetching_history
from tasks.runtime.pause import note_pause
from tasks.runtime.progress import Progress
from tests.made_up import HOUR, METER, START, Scratch, true_wind, weather_runs

NOW = pd.Timestamp("2025-06-01", tz="UTC")
DAY, MINUTE = pd.Timedelta("1D"), pd.Timedelta("1min")
FEED = '[nwp.nwp]\nfeed = "open-meteo"\nmodel = "ecmwf_ifs"\nbase_url = "http://127.0.0.1:9"\n'


def farm(name, latitude=41):
    return f"[farms.{name}]\ncapacity_mw = 10\nlatitude = {latitude}\nlongitude = -8\nscada = {METER}\n"


ONE_FARM = FEED + farm("a")


def live(folder, toml=ONE_FARM, **days_measured):
    """A project whose first live issue is that of NOW."""
    scratch = Scratch.of(folder, toml)
    for asset, days in days_measured.items():
        scratch.measured(pd.Series(1.0, pd.date_range(end=NOW, periods=24 * days, freq="h")), asset)
    with run_state(scratch.store) as state:
        state.caught_up_to = state.last_live_issue = NOW
    return scratch


def add_weather(scratch, since, site="a", source="nwp"):
    runs = weather_runs(true_wind(1), 1)
    runs[["run_time", "known_at", "valid_time"]] += since - START
    scratch.weather(runs, site, source)


def planned(scratch, now=NOW):
    return history.note_missing(scratch.project, scratch.store, now) and history.read_history(scratch.store)


def finish(scratch):
    history.read_history(scratch.store).model_copy(update={"step": "done"}).save(scratch.store)


def test_it_reaches_from_the_first_measurement_to_the_issue_before_the_live_one(tmp_path):
    record = planned(live(tmp_path, a=30))
    assert (record.starts, record.end) == ({"a": NOW - 28 * DAY}, NOW - 6 * HOUR)
    firsts, lasts = zip(*record.periods(), strict=True)
    assert (firsts[0], firsts[1:], lasts[-1]) == (NOW - 29 * DAY, lasts[:-1], record.end)


def test_it_goes_no_further_back_than_the_archive(tmp_path):
    assert planned(live(tmp_path, a=600)).start == pd.Timestamp("2024-03-16", tz="UTC")


@pytest.mark.parametrize("source", ["nwp", "files"])
def test_a_project_that_has_its_weather_from_any_source_is_left_alone(tmp_path, source):
    scratch = live(tmp_path, FEED + '[nwp.files]\npath = "none.csv"\n' + farm("a"), a=30)
    add_weather(scratch, NOW - 30 * DAY, source=source)
    assert not planned(scratch) and health(scratch.project, scratch.store, NOW).history is None


@pytest.mark.parametrize("nwp", ['[nwp.files]\npath = "none.csv"\n', FEED + '[nwp.grids]\nfeed = "gfs"\n', ""])
def test_nothing_is_fetched_unasked_without_an_archive_or_beside_a_feed_of_whole_fields(tmp_path, nwp):
    assert not planned(live(tmp_path, nwp + farm("a"), a=30))


def test_it_waits_for_a_live_issue_and_for_measurements(tmp_path):
    assert not planned(live(tmp_path))
    scratch = live(tmp_path, a=30)
    with run_state(scratch.store) as state:
        state.last_live_issue = None
    assert not planned(scratch)


def test_assets_join_at_their_own_start_and_a_region_with_its_last_farm(tmp_path):
    load = f'[loads.town]\ntimezone = "UTC"\nscada = {METER}\n'
    toml = FEED + farm("a") + farm("b", 42) + load + '[regions.both]\nfarms = ["a", "b"]'
    scratch = live(tmp_path, toml, a=30, b=10, town=30)
    (early, first), (late, second) = planned(scratch).backfills(scratch.project)
    assert (first, second) == (["a", "town"], ["a", "b", "town", "both"])
    assert late[0] == NOW - 8 * DAY and early + late == scratch.project.forecast.scheduled(early[0], NOW - HOUR)


def test_a_farm_that_is_added_gets_its_history_alone(tmp_path):
    scratch = live(tmp_path, FEED + farm("a") + farm("b", 42) + '[regions.both]\nfarms = ["a", "b"]', a=30, b=30)
    add_weather(scratch, NOW - 30 * DAY)
    assert list(planned(scratch).starts) == ["b"]


def test_a_stop_is_resumed_after_a_pause_that_doubles(tmp_path):
    scratch = live(tmp_path, a=30)
    record = planned(scratch)
    add_weather(scratch, NOW - 30 * DAY)
    for minutes in (1, 2, 4):
        history.note_stop(scratch.store, record, "The daily quota is spent.", NOW)
        assert not planned(scratch, NOW + minutes * MINUTE * 0.99) and planned(scratch, NOW + minutes * MINUTE)
    message = history.history_health(scratch.store, NOW).message
    assert message.endswith("The next try is at 2025-06-01T00:04Z. The daily quota is spent.")


def test_it_does_not_start_twice_or_during_a_pause(tmp_path):
    scratch = live(tmp_path, a=30)
    assert planned(scratch)
    with fetching_history(scratch.store):
        assert not history.is_due(scratch.store, NOW)
    note_pause(scratch.store, True)
    assert not planned(scratch)


def test_what_the_archive_lacked_is_not_asked_for_again_but_an_older_export_is(tmp_path):
    scratch = live(tmp_path, a=30)
    assert planned(scratch)
    finish(scratch)
    assert not planned(scratch)
    assert planned(live(tmp_path, a=60)).start == NOW - 58 * DAY


def test_a_damaged_record_is_planned_anew(tmp_path):
    scratch = live(tmp_path, a=30)
    record = planned(scratch)
    (scratch.store.folder("operations") / "history.json").write_text('{"starts": ')
    assert history.history_health(scratch.store, NOW) is None and planned(scratch) == record


def test_the_time_left_follows_from_the_work_done_in_this_try(tmp_path, monkeypatch):
    scratch, clock_s = live(tmp_path, a=30), [0]
    monkeypatch.setattr(history.time, "monotonic", lambda: clock_s[0])
    progress = history.RecordedProgress(scratch.store, planned(scratch), "training", 100, Progress())
    progress.skip(40)
    clock_s[0] = 120
    progress.advance(10, 0)
    with fetching_history(scratch.store):
        assert "50 of 100 forecasts, about 10 min left" in health(scratch.project, scratch.store).history.message
    assert health(scratch.project, scratch.store).history.message.endswith("It goes on under `meltemi serve`.")


def test_trained_models_get_an_issue_at_the_next_free_time(tmp_path):
    scratch = live(tmp_path, a=30)
    add_weather(scratch, NOW - DAY)
    with run_state(scratch.store) as state:
        state.newest_runs = {"nwp": NOW}
    assert due.requests(scratch.project, scratch.store, NOW + 30 * MINUTE) == []
    due.call_for_issue(scratch.store)
    assert [each.times for each in due.requests(scratch.project, scratch.store, NOW + 30 * MINUTE)] == [[NOW + HOUR]]
