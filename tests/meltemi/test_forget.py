import pytest
from click.testing import CliRunner

import meltemi
from meltemi.commands.inputs import forget_command as command
from tasks.store import Store, StoreBusyError
from tests.tasks.nwp import test_weather_edits as weather
from tests.tasks.scada.test_edits import HOUR, SLIPS, START, export, ingest, readings


@pytest.fixture
def folder(tmp_path):
    export(tmp_path, 0, 48)
    with Store(tmp_path / "store").writing():
        ingest(tmp_path, 48)
    export(tmp_path, 48, 96), ingest(tmp_path, 96)
    return tmp_path


def test_without_yes_it_only_says_what_would_go(folder):
    result = CliRunner().invoke(command, ["--asset", "a", "--end", "2024-01-30T00:00Z", "--project", str(folder)])
    assert "would remove 24 readings of 'a', from 2024-01-29T00:00Z to 2024-01-30T00:00Z" in result.output
    assert "--yes" in str(result.exception)
    assert len(readings(folder)) == 96


def test_a_period_stays_forgotten_when_earlier_settings_come_back(folder):
    ingest(folder, 97, SLIPS[3])
    assert (
        meltemi.forget(asset="a", start=START + 6 * HOUR, end=START + 30 * HOUR, yes=True, project=folder).count == 24
    )
    ingest(folder, 98)
    assert len(readings(folder)) == Store(folder / "store").measurements("a").read()["power_mw"].count() == 72


def test_after_all_is_forgotten_the_files_that_exist_are_read_again(folder):
    meltemi.forget(asset="a", yes=True, project=folder)
    assert readings(folder).empty and Store(folder / "store").measurements("a").read().empty
    ingest(folder, 97)
    assert len(readings(folder)) == 48


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({}, "Name one thing"),
        ({"asset": "a", "source": "b"}, "Name one thing"),
        ({"asset": "../a"}, "holds no readings"),
        ({"source": "a"}, "holds no weather"),
        ({"asset": "a", "start": START, "end": START}, "period is empty"),
    ],
)
def test_refusals_name_their_cause(folder, choice, cause):
    with pytest.raises(meltemi.MeltemiError, match=cause):
        meltemi.forget(**choice, yes=True, project=folder)


def test_it_is_refused_while_another_command_writes(folder):
    with Store(folder / "store").writing(), pytest.raises(StoreBusyError):
        meltemi.forget(asset="a", yes=True, project=folder)


@pytest.mark.parametrize(("choice", "source"), [({"source": "model"}, "model"), ({"vendor": "a"}, "(vendor)")])
def test_runs_go_by_their_run_time_also_from_the_copies(tmp_path, choice, source):
    for cycle in range(3):
        weather.deliver(tmp_path, cycle), weather.ingest(tmp_path, 6 * cycle + 5)
    weather.ingest(tmp_path, 18, ("path = ", 'decimal = "."\npath = '))
    assert meltemi.forget(**choice, end=weather.RUN + 6 * HOUR, yes=True, project=tmp_path).count == 1
    weather.ingest(tmp_path, 19)
    assert weather.stored(tmp_path, source)["run_time"].nunique() == 2
    meltemi.forget(**choice, yes=True, project=tmp_path)
    weather.ingest(tmp_path, 20)
    assert weather.stored(tmp_path, source)["run_time"].unique().tolist() == [weather.RUN + 12 * HOUR]
