from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tasks.contracts import inputs
from tasks.contracts.verdicts import read_verdicts
from tasks.nwp.ingest import ingest_weather
from tasks.nwp.runs import decoding
from tests.made_up import Scratch
from tests.weather_files import RUN, probed, saved, wind

HOUR = timedelta(hours=1)
PROJECT = """
[nwp.grid]
path = "nwp/*"
delay = "4h"
{more}
[farms.a]
capacity_mw = 10
latitude = 52.25
longitude = -0.5
hub_height_m = 80
"""


@pytest.fixture
def scratch(tmp_path):
    return Scratch.of(tmp_path, PROJECT.format(more=""))


def deliver(scratch, day, leads=(0, 3, 6), u=3.0, **options):
    content = b"".join(wind(u, lead=lead, run=RUN + 24 * day * HOUR, **options) for lead in leads)
    return saved(scratch.project.folder / "nwp" / f"{day}-{leads[0]}.grib2", content)


def ingest(scratch, **options):
    findings = ingest_weather(scratch.project, scratch.store, "grid", **options)
    return " ".join(finding.message for finding in findings)


def states(scratch):
    inputs.validate(scratch.project, scratch.store, ["nwp.grid"])
    return [verdict.state for verdict in read_verdicts(scratch.store)]


def stored(scratch):
    return scratch.store.weather("grid", "a").read()


def test_a_file_is_decoded_once_unless_it_changes(scratch, monkeypatch):
    read, real = [], decoding.read_files
    monkeypatch.setattr(decoding, "read_files", lambda piece: read.extend(piece[1]) or real(piece))
    first, _ = deliver(scratch, 0), ingest(scratch)
    second, _ = deliver(scratch, 1), ingest(scratch)
    ingest(scratch)
    assert read == [first, second]
    deliver(scratch, 0, u=0.0)
    ingest(scratch)
    assert stored(scratch)["speed_10m"].tolist() == approx([4] * 3 + [5] * 3)


def test_a_partial_run_waits_and_holds_up_no_other(scratch):
    for day, leads in enumerate([(0, 3, 6), (0, 3), (0, 3, 6)]):
        deliver(scratch, day, leads)
    assert "lacks the wind at 10 m for the step 6h" in ingest(scratch)
    assert stored(scratch)["run_time"].dt.day.unique().tolist() == [1, 3]
    assert states(scratch) == ["degrade"]
    deliver(scratch, 1, (6,))
    assert ingest(scratch) == ""
    assert stored(scratch)["run_time"].dt.day.unique().tolist() == [1, 2, 3]
    assert states(scratch) == ["pass"]


def test_a_step_without_values_makes_a_run_incomplete(scratch):
    deliver(scratch, 0), deliver(scratch, 1, (0, 3)), deliver(scratch, 1, (6,), u=9999.0, bitmapPresent=1)
    assert "step 6h" in ingest(scratch)
    assert stored(scratch)["run_time"].nunique() == 1


def test_a_broken_file_is_quarantined_and_the_others_are_read(scratch):
    deliver(scratch, 0)
    saved(scratch.project.folder / "nwp" / "cut.grib2", wind(run=RUN + 24 * HOUR)[:-20])
    assert "truncated" in ingest(scratch)
    assert (len(stored(scratch)), states(scratch)[0]) == (3, "quarantine")


def test_history_counts_from_its_delay_and_a_live_run_from_its_arrival(scratch):
    deliver(scratch, 0), ingest(scratch)
    deliver(scratch, 1), ingest(scratch, arrived_at=RUN + 31 * HOUR)
    assert stored(scratch)["known_at"].unique().tolist() == [RUN + 4 * HOUR, RUN + 31 * HOUR]


def test_a_table_with_its_own_names_by_position(tmp_path):
    rows = [(RUN, RUN + HOUR, north, east, 10 + east, 90) for north in (52, 53) for east in (-1, 0)]
    pd.DataFrame(rows, columns=["init", "at", "y", "x", "ff", "dd"]).to_csv(file := tmp_path / "t.csv", index=False)
    names = dict(zip(["run_time", "valid_time", "latitude", "longitude"], ["init", "at", "y", "x"], strict=True))
    found, _ = probed(file, columns=names | {"speed10": "ff", "direction10": "dd"}, units={"speed": "kt"})
    assert found[["speed_ms", "direction_deg"]].iloc[0].tolist() == approx([9.5 * 0.5144, 90], abs=0.01)


def test_a_sites_rows_are_found_however_its_name_was_typed(tmp_path):
    rows = [f"{site},{RUN},{RUN + hour * HOUR},3,4" for hour, site in enumerate(["ridge", "Ridge", "ridge."])]
    (file := tmp_path / "t.csv").write_text("\n".join(["site,run_time,valid_time,u10,v10", *rows]))
    assert probed(file, site="ridge")[0]["speed_ms"].tolist() == approx([5, 5, 5])


def test_one_source_going_missing_does_not_stop_the_forecast(tmp_path):
    scratch = Scratch.of(tmp_path, PROJECT.format(more='[nwp.gone]\npath = "none/*"'))
    deliver(scratch, 0, range(0, 60, 6)), ingest(scratch)
    scratch.backfill(RUN + 6 * HOUR)
    rows = scratch.published()
    assert np.isfinite(rows["mean"]).all()
    assert "no run of gone" in rows["notes"].iloc[0]
