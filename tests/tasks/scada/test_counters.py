"""Energy counters, and files that an earlier version misread. All data here is synthetic."""

import json
import os

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from data_contracts.errors import MeltemiError
from models.quality.counters import energy_between
from tasks.scada import delivery
from tasks.scada.manifest import manifest_path
from tasks.store import Store
from tests.tasks.scada.test_edits import HOUR, RIGHT, START, export, ingest, readings
from tests.tasks.scada.test_reading import read

MW = np.random.default_rng(0).uniform(1, 9, 49).round(2)
COUNTS = 5000 + MW.cumsum()
ENERGY = RIGHT.replace('"MW"', '"MWh"').replace('wind_speed = "wind"', "guards = false")
COUNTER = ENERGY + "counter = true\n"


def write(folder, hours, name="a.csv"):
    rows = {"time": [START + hour * HOUR for hour in hours], "power": COUNTS[list(hours)]}
    pd.DataFrame(rows).to_csv(folder / name, index=False)
    os.utime(folder / name, (hours[-1], hours[-1]))
    return folder / name


def power(folder):
    return Store(folder / "store").measurements("a").read()["power_mw"].dropna().to_numpy()


def as_earlier_version(folder):
    path = manifest_path(Store(folder / "store"), "a")
    manifest = json.loads(path.read_text())
    for record in manifest["files"].values():
        del record["reader"]
    path.write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    ("counts", "rises"),
    [
        ([99_980, 99_990, 5, 15], [10, 15, 10]),
        ([65_520, 65_530, 4, 14], [10, 10, 10]),
        ([54_000, 54_010, 3, 13], [10, np.nan, 10]),
        ([54_000, 0, 0, 54_030, 54_040], [np.nan, 0, np.nan, 10]),
    ],
    ids=["decimal roll-over", "binary roll-over", "reset", "lost contact"],
)
def test_a_fall_of_the_counter(counts, rises):
    assert energy_between(np.array(counts, dtype=float))[1:] == approx(rises, nan_ok=True)


def test_a_counter_is_refused_without_its_key_and_a_gap_stays_one(tmp_path):
    path = write(tmp_path, [*range(10), *range(12, 49)])
    for unit in ("MWh", "MW"):
        with pytest.raises(MeltemiError, match="--counter"):
            read(path, unit=unit)
    expected = np.where(np.isin(np.arange(49), [0, 10, 11, 12]), np.nan, MW)
    assert read(path, unit="MWh", counter=True)[0]["mw"].to_numpy() == approx(expected, nan_ok=True)


@pytest.mark.parametrize("names", [["a.csv"] * 4, ["a1.csv", "a2.csv", "a3.csv", "a4.csv"]], ids=["rotated", "kept"])
def test_no_interval_is_lost_between_files_in_whatever_order_they_come(tmp_path, names):
    for at, hours in enumerate([range(20), range(31, 49), range(19, 30), range(30, 31)]):
        write(tmp_path, hours, names[at])
        ingest(tmp_path, 48 + at, text=COUNTER)
    assert power(tmp_path) == approx(MW[1:])


def test_a_counter_that_was_stored_as_energy_is_put_right(tmp_path, monkeypatch):
    write(tmp_path, range(49))
    with monkeypatch.context() as earlier:
        earlier.setattr(delivery, "check_counter_setting", lambda *_: None)
        ingest(tmp_path, 48, text=ENERGY)
    as_earlier_version(tmp_path)
    assert "counter = true" in ingest(tmp_path, 49, text=ENERGY)
    ingest(tmp_path, 50, text=COUNTER)
    assert power(tmp_path) == approx(MW[1:])


def test_a_new_reader_reads_files_once_more_and_changes_only_what_was_misread(tmp_path, monkeypatch):
    export(tmp_path, 0, 24)
    export(tmp_path, 20, 30, "a2.csv", factor=0.5)
    ingest(tmp_path, 30)
    before = readings(tmp_path)
    as_earlier_version(tmp_path)
    assert ingest(tmp_path, 31) == ""
    pd.testing.assert_frame_equal(readings(tmp_path), before)

    other = tmp_path / "misread"
    export(other, 0, 24)
    export(other, 20, 30, "a2.csv", factor=0.5)
    with monkeypatch.context() as earlier:
        earlier.setattr(delivery, "UNIT_FACTORS", {"MW": 0.5})
        ingest(other, 30)
    as_earlier_version(other)
    ingest(other, 31)
    assert power(other) == approx(power(tmp_path))
