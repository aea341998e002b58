"""No edit of the project file costs a reading. All data here is synthetic."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

from tasks.scada import ingest as scada_ingest
from tasks.scada.manifest import manifest_path
from tasks.scada.readings import Readings
from tasks.store import Store
from tasks.store.project_file import load_project
from tests.conftest import CHECKOUT

START, HOUR = pd.Timestamp("2024-01-29", tz="UTC"), pd.Timedelta(hours=1)
RIGHT = """
[forecast]
step = "1h"
[farms.a]
capacity_mw = 10
[farms.a.scada]
path = "a*.csv"
time = "time"
power = "power"
unit = "MW"
stamp = "end"
wind_speed = "wind"
"""
SLIPS = [
    ('power = "power"', 'power = "powr"'),
    ('power = "power"', 'power = "wind"'),
    ('power = "power"', 'power = ["power", "wind"]'),
    ('"MW"', '"kW"'),
    ('"end"', '"start"'),
    ('time = "time"', 'time = "time"\ntimezone = "Asia/Tokyo"'),
    ("unit =", 'interval = "30min"\nunit ='),
    ("stamp =", 'where = { park = "b" }\nstamp ='),
    ('wind_speed = "wind"', ""),
    ('"1h"', '"30min"'),
    ("a*.csv", "none*.csv"),
    ("a*.csv", "other.csv"),
]
RENAMED = ("farms.a", "farms.b")


def export(folder, first, last, name="a.csv", factor=1.0):
    hours = np.arange(first + 1, last + 1)
    times = (START + pd.to_timedelta(hours, "h")).strftime("%Y-%m-%d %H:%M")
    rows = {"time": times, "power": (factor * (5 + 4 * np.sin(hours))).round(3), "wind": 4 + hours % 7, "park": "a"}
    folder.mkdir(exist_ok=True)
    pd.DataFrame(rows).to_csv(folder / name, index=False)
    os.utime(folder / name, (last, last))


def ingest(folder, hour, *slips, text=RIGHT, **options):
    for slip in slips:
        text = text.replace(*slip)
    (folder / "meltemi.toml").write_text(text)
    found = scada_ingest.ingest_measurements(
        load_project(folder), Store(folder / "store"), arrived_at=START + hour * HOUR + HOUR / 6, **options
    )
    return " ".join(finding.message for finding in found)


def readings(folder, asset="a"):
    return Readings.of(Store(folder / "store"), asset).read()


def assert_same(careful, hasty):
    pd.testing.assert_frame_equal(readings(hasty), readings(careful), check_like=True)
    measured = [Store(folder / "store").measurements("a").read() for folder in (hasty, careful)]
    pd.testing.assert_frame_equal(*measured, check_like=True)


def as_first_release(folder):
    path = manifest_path(Store(folder / "store"), "a")
    manifest = json.loads(path.read_text())
    path.write_text(
        json.dumps({k: v for k, v in manifest.items() if k not in ("settings", "changing", "left_at", "missed")})
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_edits_with_rotating_exports_lose_no_reading(tmp_path, seed):
    rng = np.random.default_rng(seed)
    careful, hasty, now = tmp_path / "careful", tmp_path / "hasty", 0
    for turn in range(7):
        before, now = now, now + int(rng.integers(12, 30))
        first = max(0, before - int(rng.choice([0, 5, 40])))
        name, rotate = rng.choice(["a.csv", f"a{turn}.csv"]), rng.random() < 0.7
        for folder in (careful, hasty):
            for path in folder.glob("a*.csv") if rotate else ():
                path.unlink()
            export(folder, first, now, name)
            export(folder, -20, now, "other.csv", 0.5)
        slips = [SLIPS[at] for at in rng.choice(len(SLIPS), rng.integers(3) if 0 < turn < 6 else 0, replace=False)]
        ingest(careful, now)
        ingest(hasty, now, *slips)
        if not slips:
            assert_same(careful, hasty)
    assert len(readings(hasty)) == now


@pytest.mark.parametrize("release", [False, True])
@pytest.mark.parametrize("slip", [*SLIPS, RENAMED])
def test_what_only_the_store_holds_stays_during_a_slip_and_after_it(tmp_path, slip, release):
    careful, hasty = tmp_path / "careful", tmp_path / "hasty"
    for first, last in ((0, 48), (48, 72)):
        export(careful, first, last), ingest(careful, last)
    export(careful, 72, 96, "other.csv", 0.5)
    shutil.copytree(careful, hasty)
    if release:
        as_first_release(hasty)
    ingest(hasty, 73, slip)
    pd.testing.assert_frame_equal(readings(hasty)[:48], readings(careful)[:48], check_like=True)
    for folder in (careful, hasty):
        export(folder, 72, 96), ingest(folder, 96)
    assert_same(careful, hasty)


@pytest.mark.parametrize("release", [False, True])
def test_a_correction_reads_the_files_again_and_says_what_stays(tmp_path, release):
    for first, last in ((0, 24), (24, 48)):
        export(tmp_path, first, last), ingest(tmp_path, last, ('"MW"', '"kW"'))
    if release:
        as_first_release(tmp_path)
    before = readings(tmp_path)
    assert "24 readings from 2024-01-29T00:00Z to 2024-01-30T00:00Z are in no file" in ingest(tmp_path, 60)
    after = readings(tmp_path)
    assert (after["power_mw"] / before["power_mw"]).tolist() == pytest.approx([1] * 24 + [1000] * 24)
    assert after["arrived"].tolist() == before["arrived"].tolist()
    assert ingest(tmp_path, 61) == ""


def test_a_corrected_stamp_leaves_no_reading_at_the_wrong_time(tmp_path):
    export(tmp_path, 0, 24), ingest(tmp_path, 24, ('"end"', '"start"'))
    export(tmp_path, 0, 24), ingest(tmp_path, 25)
    assert readings(tmp_path)["end"].tolist() == [(START + hour * HOUR).timestamp() for hour in range(1, 25)]


def test_an_edit_does_not_undo_a_correction_whose_file_is_gone(tmp_path):
    export(tmp_path, 0, 24), ingest(tmp_path, 24)
    export(tmp_path, 12, 30, "a2.csv", 0.5), ingest(tmp_path, 30)
    (tmp_path / "a2.csv").unlink()
    before = readings(tmp_path)[["power_mw", "arrived"]]
    ingest(tmp_path, 31, ('wind_speed = "wind"', ""))
    pd.testing.assert_frame_equal(readings(tmp_path)[["power_mw", "arrived"]], before)


@pytest.mark.parametrize("then", [(), (SLIPS[3],)])
def test_a_kill_while_the_readings_are_changed_over_loses_none(tmp_path, monkeypatch, then):
    for first, last in ((0, 48), (48, 96)):
        export(tmp_path, first, last), ingest(tmp_path, last)
    before = readings(tmp_path)

    def killed(self, rows):
        self.files()[0].unlink()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Readings, "replace", killed)
        ingest(tmp_path, 97, SLIPS[3])
    ingest(tmp_path, 98, *then), ingest(tmp_path, 99)
    pd.testing.assert_frame_equal(readings(tmp_path), before)


def test_a_renamed_asset_is_pointed_out_once(tmp_path):
    export(tmp_path, 0, 24), ingest(tmp_path, 24)
    assert "meltemi forget --asset a" in ingest(tmp_path, 25, RENAMED)
    assert ingest(tmp_path, 26, RENAMED) == ""


def test_another_writer_may_ingest_in_a_pause_and_a_shared_file_is_read_once(tmp_path, monkeypatch):
    farm = RIGHT[RIGHT.index("[farms.a]") :]
    text = RIGHT + "".join(farm.replace("farms.a", f"farms.{name}") for name in "bc")
    passes, real = [], scada_ingest.read_deliveries
    monkeypatch.setattr(scada_ingest, "_ASSETS_AT_ONCE", 1)
    monkeypatch.setattr(scada_ingest, "read_deliveries", lambda *piece: passes.append(piece) or real(*piece))
    export(tmp_path, 0, 24)
    done = []

    def pause():
        done.append([len(readings(tmp_path, name)) for name in "abc"])
        if len(done) == 2:
            assert len(passes) == 1
            export(tmp_path, 0, 30, factor=0.5), ingest(tmp_path, 30, text=text)

    ingest(tmp_path, 24, text=text, pause=pause)
    assert done == [[24, 0, 0], [24, 24, 0]]
    assert readings(tmp_path, "c")["power_mw"].tolist() == readings(tmp_path, "a")["power_mw"].tolist()


def test_a_store_of_the_first_release_outlives_a_slip_without_its_files(tmp_path):
    folder = shutil.copytree(CHECKOUT / "tests/fixtures/store_format_1", tmp_path / "project")
    text, before = (folder / "meltemi.toml").read_text(), readings(folder, "ridge")
    assert "readings from" in ingest(folder, 0, ('"kW"', '"MW"'), text=text)
    pd.testing.assert_frame_equal(readings(folder, "ridge"), before)
    assert "Earlier settings are back" in ingest(folder, 0, text=text)
    pd.testing.assert_frame_equal(readings(folder, "ridge"), before)
