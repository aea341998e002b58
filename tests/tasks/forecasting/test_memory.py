import gc

from models.replay.engine import Replay
from models.replay.view import IssueTable
from tests.made_up import Scratch, day, farm_power, true_wind, weather_runs


def test_a_job_leaves_nothing_for_the_cycle_collector(tmp_path_factory):
    # Compiling a kernel ties its callers into a cycle, once in a process, so the first job is not counted.
    forecast_a_farm(tmp_path_factory.mktemp("first"))
    gc.collect()
    gc.disable()
    try:
        before = held()
        forecast_a_farm(tmp_path_factory.mktemp("second"))
        assert held() == before
    finally:
        gc.enable()


def forecast_a_farm(folder):
    wind = true_wind(40)
    scratch = Scratch.farm(folder)
    scratch.weather(weather_runs(wind, 40))
    scratch.measured(farm_power(wind))
    scratch.backfill(day(30))
    assert len(scratch.published())


def held():
    return sum(type(each) in (Replay, IssueTable) for each in gc.get_objects())
