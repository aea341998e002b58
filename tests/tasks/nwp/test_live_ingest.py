"""A live ingest costs what is new, however long the archive and whatever was done to it. The data is synthetic."""

import json
import os
import shutil
import time
from datetime import timedelta

import pandas as pd
import pytest

from tasks.monitoring import new_files
from tasks.monitoring.new_files import SETTLE_S, NewFiles
from tasks.nwp import backfill, live, manifest
from tasks.nwp.ingest import ingest_weather, is_weather_left
from tasks.nwp.listing import list_names
from tasks.nwp.runs import decoding
from tasks.store.project_file import matching_files
from tests.made_up import Scratch
from tests.weather_files import RUN, saved, wind

DAY, HOUR = timedelta(days=1), timedelta(hours=1)
DAYS = 20
FARM = "[farms.{}]\ncapacity_mw = 10\nlatitude = {}\nlongitude = -0.5\n"
PROJECT = '[nwp.grid]\npath = "nwp/*"\ndelay = "4h"\n' + FARM.format("a", 52.25)
GROWN = PROJECT + FARM.format("b", 52.5)
NOW = RUN + DAYS * DAY + 5 * HOUR


@pytest.fixture(params=[1000, 3], ids=["small", "with older records apart"])
def scratch(tmp_path, monkeypatch, request):
    monkeypatch.setattr(live, "FILES_A_LOOK", 2)
    monkeypatch.setattr(backfill, "QUIET_S", 0)
    monkeypatch.setattr(manifest, "RECENT_FILES", request.param)
    made = Scratch.of(tmp_path, PROJECT)
    for day in range(DAYS):
        deliver(made, day)
    ingest(made)
    return made


@pytest.fixture
def decoded(scratch, monkeypatch):
    """The days of the files that are decoded."""
    days, real = [], decoding.read_files
    monkeypatch.setattr(
        decoding, "read_files", lambda piece: days.extend(int(path.name[:4]) for path in piece[1]) or real(piece)
    )
    return days


@pytest.fixture
def asked(monkeypatch):
    """The paths whose size, times or contents are asked of the system."""
    paths = []
    for name in ("stat", "listdir", "scandir"):
        real = getattr(os, name)
        monkeypatch.setattr(os, name, lambda path, real=real, **more: paths.append(str(path)) or real(path, **more))
    return paths


def deliver(scratch, day, u=3.0, leads=(0, 3)):
    content = b"".join(wind(u, lead=lead, run=RUN + day * DAY) for lead in leads)
    return saved(scratch.project.folder / "nwp" / f"{day:04}-{leads[0]}.grib2", content)


def ingest(scratch, **options):
    return ingest_weather(scratch.project, scratch.store, "grid", **options)


def stored(scratch, site="a"):
    return scratch.store.weather("grid", site).read()


def is_left(scratch):
    return is_weather_left(scratch.project, scratch.store)


def as_first_release(scratch):
    whole, folder = manifest.WeatherManifest.load(scratch.store, "grid"), scratch.store.root / "intake/nwp/grid"
    ledger = json.loads((folder / "ledger.json").read_text())
    ledger = {key: ledger[key] for key in ("runs", "contents", "arrivals", "newest_run", "timing", "steps")}
    ledger["files"] = {name: {"version": each.version, "runs": each.runs} for name, each in whole.files.items()}
    for path in folder.glob("*.json"):
        path.unlink()
    (folder / "ledger.json").write_text(json.dumps(ledger))


def copy(folder):
    shutil.copytree(folder.rename(folder.with_name("old")), folder, copy_function=shutil.copy)


@pytest.mark.parametrize(
    "change",
    [
        lambda folder: [path.chmod(0o640) for path in folder.iterdir()],
        lambda folder: [*map(os.utime, folder.iterdir())],
        copy,
    ],
    ids=["chmod", "touch", "copy"],
)
def test_files_with_the_same_contents_are_not_decoded_again(scratch, decoded, change):
    change(scratch.project.folder / "nwp")
    deliver(scratch, DAYS), ingest(scratch, arrived_at=NOW)
    assert decoded == [DAYS] and is_left(scratch)
    ingest(scratch)
    assert decoded == [DAYS] and not is_left(scratch)


def test_a_file_that_changed_among_touched_ones_is_read(scratch, decoded):
    copy(scratch.project.folder / "nwp")
    for day in (2, DAYS - 1):
        about = (scratch.project.folder / "nwp" / f"{day:04}-0.grib2").stat()
        os.utime(path := deliver(scratch, day, u=0.0), ns=(about.st_atime_ns, about.st_mtime_ns))
        assert path.stat().st_size == about.st_size
    ingest(scratch, arrived_at=NOW - DAY)
    assert decoded[0] == DAYS - 1
    ingest(scratch)
    assert decoded == [DAYS - 1, 2] and (stored(scratch)["speed_10m"] < 4.5).sum() == 4


@pytest.mark.parametrize("release", [False, True], ids=["", "first release"])
@pytest.mark.parametrize("options", [{"arrived_at": NOW}, {"issue": NOW, "span": (NOW, NOW)}], ids=["now", "past"])
def test_a_new_farm_gets_the_newest_runs_at_once_and_the_others_later(scratch, decoded, release, options):
    if release:
        as_first_release(scratch)
    before, grown = stored(scratch), Scratch.of(scratch.project.folder, GROWN)
    deliver(grown, DAYS)
    assert {finding.level for finding in ingest(grown, **options)} == {"info"}
    ingest(grown, **options)
    assert decoded == [DAYS - 2, DAYS - 1, DAYS] and is_left(grown)
    assert stored(grown, "b")["run_time"].nunique() == 3
    ingest(grown)
    assert sorted(decoded) == [*range(DAYS + 1)] and not is_left(grown)
    pd.testing.assert_frame_equal(stored(grown)[: len(before)], before)
    pd.testing.assert_frame_equal(*(stored(grown, site)[["run_time", "valid_time", "known_at"]] for site in "ab"))


def test_a_corrected_reader_holds_up_no_live_issue(scratch, decoded, monkeypatch):
    monkeypatch.setattr(manifest.WeatherManifest, "may_be_misread", lambda self, name: self.files[name].reader < 2)
    monkeypatch.setattr(decoding, "READER_VERSION", 2)
    deliver(scratch, DAYS), ingest(scratch, arrived_at=NOW)
    assert decoded == [DAYS - 2, DAYS - 1, DAYS]
    ingest(scratch)
    assert sorted(decoded) == [*range(DAYS + 1)]


def test_an_archive_that_has_moved_is_read_later(scratch, decoded):
    deliver(scratch, DAYS)
    (scratch.project.folder / "nwp").rename(scratch.project.folder / "moved")
    moved = Scratch.of(scratch.project.folder, PROJECT.replace("nwp/*", "moved/*"))
    ingest(moved, arrived_at=NOW)
    assert (len(decoded), stored(moved)["run_time"].nunique(), is_left(moved)) == (8, DAYS + 1, True)


def test_models_never_get_a_mix_of_old_and_new_units(scratch):
    edited = Scratch.of(scratch.project.folder, PROJECT.replace('"4h"', '"4h"\nunits = { speed = "km/h" }'))
    ingest(edited, arrived_at=NOW)
    assert stored(edited)["speed_10m"].tolist() == pytest.approx([5 / 3.6] * 2 * DAYS, abs=0.01)


def test_a_live_ingest_catches_up_after_a_stop(scratch):
    for day in range(DAYS, DAYS + 12):
        deliver(scratch, day)
    ingest(scratch, arrived_at=NOW + 11 * DAY)
    assert (stored(scratch)["run_time"].nunique(), is_left(scratch)) == (DAYS + 12, False)


def test_a_late_step_joins_its_old_run(scratch):
    deliver(scratch, 1, leads=(6,)), ingest(scratch, arrived_at=NOW - DAY)
    assert (stored(scratch)["run_time"] == RUN + DAY).sum() == 3


@pytest.mark.parametrize("first", [0, DAYS - 8])
def test_new_runs_under_old_names_are_found(scratch, first):
    for day in range(3):
        deliver(scratch, DAYS + day).replace(scratch.project.folder / f"nwp/{first + day:04}-0.grib2")
    ingest(scratch, arrived_at=NOW + 2 * DAY)
    assert stored(scratch)["run_time"].nunique() == DAYS + 3


def test_a_farm_that_has_moved_holds_up_no_live_issue(scratch, decoded):
    moved = Scratch.of(scratch.project.folder, PROJECT.replace("52.25", "52.5"))
    ingest(moved, arrived_at=NOW - DAY)
    assert decoded == [DAYS - 2, DAYS - 1] and is_left(moved)
    assert len(manifest.WeatherManifest.load(moved.store, "grid").files) == DAYS


@pytest.mark.parametrize("scratch", [3], indirect=True)
def test_a_live_ingest_leaves_the_older_files_to_a_daily_check(scratch, decoded, asked, monkeypatch):
    older = scratch.store.root / "intake/nwp/grid/older.json"
    written, _ = older.stat().st_mtime_ns, deliver(scratch, 2, u=0.0)
    deliver(scratch, DAYS), asked.clear(), ingest(scratch, arrived_at=NOW)
    assert sorted({int(path[-12:-8]) for path in asked if path.endswith(".grib2")}) == [*range(DAYS - 9, DAYS + 1)]
    assert older.stat().st_mtime_ns == written and not is_left(scratch)
    tomorrow = time.time() + 90_000
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    assert is_left(scratch)
    ingest(scratch)
    assert decoded == [DAYS, 2] and not is_left(scratch)


@pytest.mark.parametrize("name", ["{}.grib2", "2024/{}/run.grib2"])
def test_a_poll_asks_as_much_of_a_large_archive_as_of_a_small_one(tmp_path, asked, monkeypatch, name):
    monkeypatch.setattr(new_files, "_FILES_WATCHED", 20)
    counts = []
    for count in (30, 300):
        for number in range(count):
            saved(tmp_path / str(count) / "nwp" / name.format(number), b"")
        scratch, watch = Scratch.of(tmp_path / str(count), PROJECT.replace("nwp/*", "nwp/**/*.grib2")), NewFiles()

        def settles(clock_s, watch=watch, scratch=scratch):
            found = [watch.look(scratch.project, scratch.store, at) for at in (clock_s, clock_s + SETTLE_S)]
            watch.mark_seen()
            return found == [False, True]

        assert settles(0)
        asked.clear()
        assert not watch.look(scratch.project, scratch.store, 10)
        counts.append(len(asked))
        (new := scratch.project.folder / "nwp/2025/1/run.grib2").parent.mkdir(parents=True)
        assert not settles(20)
        assert saved(new, b"GRIB") and settles(30)
        assert saved(new, b"GRIB, and more") and settles(40)
    assert counts[1] <= 1.2 * counts[0]


@pytest.mark.parametrize(
    "pattern", ["*", "**", "./a/*.nc", "*/b/*", "**/c.nc", "a/.*", "a/[1].nc", "{}/a/**/*.nc", "no/*"]
)
def test_names_are_those_of_pythons_glob(tmp_path, pattern):
    for name in ("c.nc", "a/c.nc", "a/[1].nc", "a/1.nc", "a/.d.nc", "a/b/c.nc", ".e/b/c.nc"):
        saved(tmp_path / name, b"")
    found = (tmp_path / name for name in list_names(tmp_path, pattern.format(tmp_path)).names)
    assert sorted(path for path in found if path.is_file()) == matching_files(tmp_path, pattern.format(tmp_path))
