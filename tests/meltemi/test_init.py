"""`init` with a position: the project that it writes, and the slips that it catches. It asks no host."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import meltemi
from meltemi.cli import group
from tasks.store.project_file import load_project

FARM = {"lat": 41.3, "lon": -8.0, "capacity_mw": 21.6}


def export(folder, peak=21_000, column="Power (kW)", offset="Z", start="2025-01-01"):
    times = pd.date_range(start, periods=500, freq="h").strftime(f"%Y-%m-%dT%H:%M{offset}")
    values = peak * np.clip(np.random.default_rng(0).uniform(-0.2, 1.2, len(times)), 0, 1)
    pd.DataFrame({"time": times, column: values.round(3)}).to_csv(folder / "export.csv", index=False)
    return folder / "export.csv"


def test_the_project_holds_all_that_was_given_and_the_command_says_what_it_understood(tmp_path):
    words = "--lat 41.3 --lon -8 --capacity-mw 21.6 --hub-height-m 80 --turbine v90-2000 --timezone Europe/Lisbon"
    file = export(tmp_path, offset="")
    result = CliRunner().invoke(group, ["init", str(tmp_path), *words.split(), "--name", "ridge", "--scada", str(file)])
    assert all(part in result.output for part in ("41.3° N, 8° W", "peaks of 21 MW", "non-commercial"))
    project = load_project(tmp_path)
    farm, source = project.farms["ridge"], project.nwp["weather"]
    assert (farm.latitude, farm.longitude, farm.capacity_mw) == (41.3, -8, 21.6)
    assert (farm.hub_height_m, farm.turbine) == (80, "V90/2000")
    assert (farm.scada.path, farm.scada.unit, farm.scada.timezone) == ("export.csv", "kW", "Europe/Lisbon")
    assert (source.feed, source.model, source.base_url) == ("open-meteo", "ecmwf_ifs", None)
    assert "non-commercial" in (tmp_path / "meltemi.toml").read_text()


def test_a_farm_needs_no_export(tmp_path):
    assert load_project(meltemi.init(tmp_path, **FARM)).farms["my_farm"].scada is None


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"lat": 139.7, "lon": 35.6}, "swapped, give --lat 35.6 --lon 139.7"),
        ({"lat": 4118}, "--lat 4118 is not from -90 to 90. Give decimal degrees"),
        ({"lat": float("nan")}, "--lat nan is not"),
        ({"lon": -800}, "--lon -800 is not from -180 to 180"),
        ({"lon": None}, "both --lat and --lon"),
        ({"capacity_mw": 21_600}, "If that is in kW, give 21.6"),
        ({"capacity_mw": 9000}, "peaks at 21 MW.* If that is in kW, give 9"),
        ({"capacity_mw": 2}, "peaks at 21 MW, but --capacity-mw is 2. Give the whole farm's"),
        ({"capacity_mw": 0}, "^--capacity-mw"),
        ({"hub_height_m": 8000}, "^--hub-height-m"),
        ({"turbine": "V90"}, "^--turbine.*V90/2000"),
        ({"timezone": "Europe/Lisboa"}, "^--timezone.*Europe/Lisbon"),
        ({"base_url": "localhost:8080"}, "^--base-url"),
        ({"name": 'a"]\n[b'}, "name"),
    ],
)
def test_a_slip_gets_a_message_and_nothing_is_written(tmp_path, slip, message):
    with pytest.raises(meltemi.MeltemiError, match=message):
        meltemi.init(tmp_path, scada=export(tmp_path), **FARM | slip)
    assert not (tmp_path / "meltemi.toml").exists()


def test_times_without_an_offset_are_not_silently_taken_as_utc(tmp_path, caplog):
    with pytest.raises(meltemi.MeltemiError, match=r"no offset.*--timezone"):
        meltemi.init(tmp_path, scada=export(tmp_path, offset=""), **FARM)
    meltemi.init(tmp_path, scada=export(tmp_path, offset=""))
    assert "`timezone` is only a guess" in caplog.text


def test_the_capacity_tells_a_small_farms_kw_from_mw(tmp_path):
    file = meltemi.init(tmp_path, scada=export(tmp_path, 850, "power"), **FARM | {"capacity_mw": 0.85})
    assert load_project(file).farms["my_farm"].scada.unit == "kW"


@pytest.mark.parametrize(("lat", "lon", "is_slip"), [(-8, 41.3, True), (41.3, 8, True), (41.3, -8, False)])
def test_a_position_that_a_slip_has_moved_out_of_its_time_zone_gets_a_warning(tmp_path, caplog, lat, lon, is_slip):
    meltemi.init(tmp_path, scada=export(tmp_path), timezone="Europe/Lisbon", **FARM | {"lat": lat, "lon": lon})
    assert ("set latitude = 41.3 and longitude = -8" in caplog.text) == is_slip


def test_an_export_from_before_the_archive_gets_a_warning(tmp_path, caplog):
    meltemi.init(tmp_path, scada=export(tmp_path, start="2020-01-01"), **FARM)
    assert "begins on 2024-03-14, after the last measurement" in caplog.text
