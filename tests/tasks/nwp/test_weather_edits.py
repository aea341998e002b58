"""No edit of the project file costs a weather run, a vendor's forecast or an arrival time. The data is synthetic."""

import shutil

import pandas as pd
import pytest

from tasks.nwp.ingest import ingest_weather
from tasks.nwp.runs import decoding
from tasks.nwp.vendor import ingest_vendors
from tasks.store import Store
from tasks.store.earlier import take_notices
from tasks.store.project_file import load_project
from tests.weather_files import RUN, saved, wind

HOUR = pd.Timedelta(hours=1)
RIGHT = """
[forecast]
horizon = "12h"
[nwp.model]
path = "nwp/*"
delay = "4h"
[farms.a]
capacity_mw = 10
latitude = 52.25
longitude = -0.5
[farms.a.vendor]
path = "vendor/*"
unit = "MW"
"""
SOURCE, VENDOR = 'delay = "4h"', 'unit = "MW"'
ZONE = 'timezone = "Etc/GMT-6"'
ANY_FILE = [
    (SOURCE, 'delay = "40h"'),
    (SOURCE, f"{SOURCE}\nheights_m = [100]"),
    (SOURCE, f'{SOURCE}\nunits = {{ speed = "kt" }}'),
    ("52.25", "52.75"),
    ("farms.a", "farms.b"),
    ("nwp.model", "nwp.modle"),
    ('"12h"', '"48h"'),
    ("nwp/*", "none/*"),
    ("nwp/*", "other/nwp/*"),
]
TABLES = [
    (SOURCE, f"{SOURCE}\n{ZONE}"),
    (SOURCE, f'{SOURCE}\ntimezone = "Etc/GMT-1"'),
    (SOURCE, f'{SOURCE}\ncolumns = {{ u10 = "v100" }}'),
    (VENDOR, 'unit = "kW"'),
    (VENDOR, f'{VENDOR}\ndelay = "3h"'),
    (VENDOR, f"{VENDOR}\n{ZONE}"),
    (VENDOR, f'{VENDOR}\ntimezone = "Etc/GMT-1"'),
    (VENDOR, f'{VENDOR}\nstamp = "start"'),
    (VENDOR, f'{VENDOR}\npower = "none"'),
    ("vendor/*", "other/vendor/*"),
]


def deliver(folder, cycle, gridded=False, u=3.0):
    """The run of every sixth hour takes the place of the one before."""
    run, leads = pd.Timestamp(RUN) + 6 * cycle * HOUR, (0, 3, 6)
    for name in ("nwp", "vendor"):
        shutil.rmtree(folder / name, ignore_errors=True)
        (folder / name).mkdir(parents=True)
    times = [[f"{time:%Y-%m-%d %H:%M}" for time in (run, run + lead * HOUR)] for lead in leads]
    if gridded:
        saved(folder / "nwp" / f"{cycle}.grib2", b"".join(wind(u + cycle, lead=lead, run=run) for lead in leads))
    else:
        table = pd.DataFrame(times, columns=["run_time", "valid_time"]).assign(u10=u + cycle, v10=4, u100=8, v100=6)
        table.to_csv(folder / "nwp" / "runs.csv", index=False)
    table = pd.DataFrame(times, columns=["issue_time", "valid_end"]).assign(mean=u + cycle)
    table.to_csv(folder / "vendor" / "runs.csv", index=False)


def ingest(folder, hour, slip=("", ""), **options):
    (folder / "meltemi.toml").write_text(RIGHT.replace(*slip))
    project, store = load_project(folder), Store(folder / "store")
    now = None if hour is None else pd.Timestamp(RUN) + hour * HOUR
    with store.writing():
        found = ingest_weather(project, store, next(iter(project.nwp)), arrived_at=now, **options)
        found += ingest_vendors(project, store, now) + take_notices(store)
    return " ".join(finding.message for finding in found)


def stored(folder, source="model"):
    return Store(folder / "store").weather(source, "a").read()


def as_first_release(folder):
    (folder / "store/intake/nwp/model/settings.json").unlink()
    (folder / "store/intake/vendor/a/arrivals.json").unlink()


@pytest.mark.parametrize(
    ("slip", "gridded", "release"),
    [(slip, False, False) for slip in ANY_FILE + TABLES]
    + [(slip, False, True) for slip in (ANY_FILE[1], ANY_FILE[-1], TABLES[0], *TABLES[4:6])]
    + [(slip, True, False) for slip in ANY_FILE[1:5]],
)
def test_a_slip_that_is_undone_after_the_files_were_rotated_leaves_no_trace(tmp_path, slip, gridded, release):
    careful, hasty = tmp_path / "careful", tmp_path / "hasty"
    for cycle in range(3):
        deliver(careful, cycle, gridded), ingest(careful, 6 * cycle + 5)
    deliver(careful / "other", 1, gridded, u=9.0)
    shutil.copytree(careful, hasty)
    if release:
        as_first_release(hasty)
    for versions in (hasty / "store/intake/vendor/a").glob("files.json"):
        versions.write_text(versions.read_text().replace("careful", "hasty"))
    ingest(hasty, 18, slip)
    for folder in (careful, hasty):
        deliver(folder, 3, gridded), ingest(folder, 23)
    for source in ("model", "(vendor)"):
        assert stored(careful, source)["run_time"].nunique() == 4
        pd.testing.assert_frame_equal(stored(hasty, source), stored(careful, source), check_like=True)
    assert Store(hasty / "store").sites("model") == ["a"]


def test_a_corrected_time_zone_moves_the_runs_in_files_and_says_what_stays(tmp_path):
    for cycle in range(2):
        deliver(tmp_path, cycle), ingest(tmp_path, 6 * cycle + 5, ("path = ", 'timezone = "Etc/GMT-1"\npath = '))
    told = ingest(tmp_path, 12)
    assert "forget --source model" in told and "forget --vendor a" in told
    for source in ("model", "(vendor)"):
        runs = stored(tmp_path, source).drop_duplicates("run_time")
        assert ((runs["run_time"] - RUN) / HOUR).tolist() == [-1, 6]
        assert runs["known_at"].iloc[1] == RUN + 11 * HOUR


def test_a_backfill_keeps_the_arrival_times_of_a_vendors_forecasts(tmp_path):
    deliver(tmp_path, 0), ingest(tmp_path, 5)
    deliver(tmp_path, 0), ingest(tmp_path, None)
    assert stored(tmp_path, "(vendor)")["known_at"].unique().tolist() == [RUN + 5 * HOUR]


def test_an_edit_keeps_the_steps_of_a_run_whose_other_file_is_gone(tmp_path):
    deliver(tmp_path, 0)
    table = pd.read_csv(tmp_path / "nwp/runs.csv")
    table[:2].to_csv(tmp_path / "nwp/runs.csv", index=False), table[2:].to_csv(tmp_path / "nwp/rest.csv", index=False)
    ingest(tmp_path, 5)
    (tmp_path / "nwp/rest.csv").unlink()
    ingest(tmp_path, 6, ("52.25", "52.5"))
    assert len(stored(tmp_path)) == 3


@pytest.mark.parametrize(("zone", "cycles"), [("UTC", 4), ("Etc/GMT-1", 2)])
def test_runs_that_came_under_another_time_zone_keep_their_arrival_times(tmp_path, zone, cycles):
    edit = ("path = ", f'timezone = "{zone}"\npath = ')
    deliver(tmp_path, 0), ingest(tmp_path, 5), ingest(tmp_path, 6, edit)
    for cycle in range(1, cycles):
        deliver(tmp_path, cycle), ingest(tmp_path, 6 * cycle + 5, edit)
    ingest(tmp_path, 6 * cycles)
    for source in ("model", "(vendor)"):
        runs = stored(tmp_path, source).drop_duplicates("run_time")
        assert ((runs["run_time"] - RUN) / HOUR).tolist() == [6 * cycle for cycle in range(cycles)]
        assert (runs["known_at"] - runs["run_time"] == 5 * HOUR)[1:].all()  # Nobody saw the first one arrive.


def test_an_edit_that_is_killed_between_reading_and_storing_keeps_the_steps_of_a_file_that_is_gone(
    tmp_path, monkeypatch
):
    def kill():
        raise InterruptedError

    monkeypatch.setattr(decoding, "PAUSE_EVERY_S", 0)
    files = [saved(tmp_path / "nwp" / f"{lead}.grib2", wind(lead=lead)) for lead in (0, 3, 6)]
    ingest(tmp_path, None)
    files[2].unlink(), files[1].unlink()
    edit = (SOURCE, f'{SOURCE}\nunits = {{ speed = "km/h" }}')
    with pytest.raises(InterruptedError):
        ingest(tmp_path, None, edit, pause=kill)
    ingest(tmp_path, None, edit)
    assert stored(tmp_path)["speed_10m"].tolist() == pytest.approx([5 / 3.6, 5, 5], abs=0.001)
