"""Turbine types, users' power curve files, and the farm's curve that is made of them."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from windpowerlib import WindTurbine

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.turbines import turbine_library
from models.replay.asset_config import AssetConfig
from models.weather.generic_curve import SPEEDS_MS, farm_shares, inferred_speed_ms
from tasks.forecasting.power_curves import curve_findings, turbine_curve, usable_curve

POINTS = [(3, 0), (6, 400), (9, 1400), (12, 2000), (25, 2000)]


def project(folder=Path(), **farm):
    return Project.parse({"farms": {"a": {"capacity_mw": 10, **farm}}}, folder / "meltemi.toml")


def with_file(folder, header="speed,power", row="{0},{1}", points=POINTS, **form):
    (folder / "curve.csv").write_text("\n".join([header, *(row.format(*point) for point in points)]))
    return project(folder, power_curve={"path": "curve.csv", **form})


def shares(**farm):
    made = project(**farm)
    return farm_shares(AssetConfig(made, "a", curve=turbine_curve(made, "a")))


def test_a_type_has_the_curve_that_windpowerlib_gives():
    theirs = WindTurbine(hub_height=100, turbine_type="V90/2000").power_curve
    curve = turbine_curve(project(turbine="v90-2000"), "a")
    assert curve.speeds_ms == approx(theirs["wind_speed"].tolist())
    assert curve.shares == approx((theirs["value"] / theirs["value"].max()).tolist())


@pytest.mark.parametrize(
    ("farm", "words"),
    [
        ({"turbine": "Vestas V90"}, "farms.a.turbine: unknown turbine type 'Vestas V90'. Did you mean 'V90/2000'"),
        ({"turbine": ""}, "Choose from: AD116/5000"),
        ({"turbine": "V90/2000", "power_curve": "curve.csv"}, "Keep one"),
    ],
)
def test_a_slip_in_the_keys_gets_a_cure(farm, words):
    with pytest.raises(MeltemiError, match=words):
        project(**farm)


@pytest.mark.parametrize(
    "file",
    [
        {},
        {"header": "", "row": "{0},{1}000"},
        {"header": "Windgeschwindigkeit (m/s);Leistung (kW)", "row": "{0},0;{1},0"},
        {"header": "Wind power [kW],Thrust coefficient,Wind speed [m/s]", "row": "{1},0.8,{0}"},
        {"header": "v,mode 0,mode 1", "row": "{0},{1},7", "power": "mode 0"},
        {"points": [*POINTS[::-1], (25, 0)]},
    ],
)
def test_a_file_is_read_in_any_layout(tmp_path, file):
    assert turbine_curve(with_file(tmp_path, **file), "a") == ((3, 6, 9, 12, 25), (0, 0.2, 0.7, 1, 1))


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ({"points": POINTS[:2]}, "under 4 speeds"),
        ({"points": [*POINTS[:2], (8, "1o00"), *POINTS[2:]]}, "line 4: '1o00' is not a number"),
        ({"points": [*POINTS, ("n/a", 5)]}, "line 7: 'n/a' is not a number"),
        ({"points": [*POINTS, (9, 1300)]}, "line 7: 9 m/s has a second power"),
        ({"row": "{0}0,{1}"}, "as no turbine does"),
        ({"header": "speed (mph),power"}, "not in m/s"),
        ({"header": "speed,power 1.1,power 1.2", "row": "{0},{1},{1}"}, "Name them"),
        ({"path": "gone.csv"}, "matches 'gone.csv'"),
    ],
)
def test_a_faulty_file_is_reported_and_stops_no_forecast(tmp_path, file, words):
    faulty = with_file(tmp_path, **file)
    [finding] = curve_findings(faulty)
    assert (finding.level, finding.subject) == ("fault", "farms.a.power_curve") and words in finding.message
    assert usable_curve(faulty, "a") is None


def test_a_farm_loses_to_wakes_below_full_power_and_runs_until_its_cut_out():
    farm, one = (np.interp([9, 20, 30], SPEEDS_MS, shares(turbine="V90/2000", turbines=count)) for count in (9, 1))
    # The library gives 1,247 of 2,008 kW at 9 m/s, and nothing above 16.5 m/s.
    assert one == approx([0.97 * 1247 / 2008, 0.97, 0], abs=0.01)
    assert farm[0] < 0.95 * one[0] and farm[1:] == approx(one[1:], abs=0.01)


def test_every_types_power_tells_its_speed():
    for name in turbine_library():
        curve, speeds = shares(turbine=name), np.array([[5.0, 7.0, 9.0]])
        told = inferred_speed_ms(np.interp(speeds, SPEEDS_MS, curve), speeds + 1, speeds < 0, curve)
        assert told == approx(speeds), name
