import bz2
import gzip
from datetime import timedelta

import numpy as np
import pyproj
import pytest
from pytest import approx

from data_contracts.errors import MeltemiError
from tasks.nwp.dataset import as_frame, columns_of_sites
from tasks.nwp.reading import read_file
from tasks.nwp.request import NwpSource, Site, WeatherRequest
from tests.weather_files import LATITUDES, LONGITUDES, RUN, first_wind, grid_keys, message, probed, saved, sloping, wind

# Of u = 3 and v = 4.
SPEED, DIRECTION = 5.0, 216.87


@pytest.fixture
def file(tmp_path):
    return lambda content, name="run.grib": saved(tmp_path / name, content)


@pytest.mark.parametrize("sample", ["GRIB1", "GRIB2"])
@pytest.mark.parametrize("north_first", [1, -1])
@pytest.mark.parametrize("west_first", [1, -1])
@pytest.mark.parametrize("by_column", [0, 1])
def test_any_scanning_order_across_greenwich(file, sample, north_first, west_first, by_column):
    latitudes, longitudes = LATITUDES[::north_first], LONGITUDES[::west_first]
    values = sloping(latitudes[:, None], longitudes)
    grid = grid_keys(latitudes, longitudes) | {"jPointsAreConsecutive": by_column}
    content = wind(values.T if by_column else values, 0, grid=grid, sample=sample)
    assert first_wind(file(content)) == approx((5.55, 270), abs=0.01)


@pytest.mark.parametrize("longitude", [-179.5, 180.5])
def test_across_the_date_line_in_either_convention(file, longitude):
    content = wind(np.tile(np.arange(7.0), 5), 0, grid=grid_keys(longitudes=LONGITUDES + 180))
    assert first_wind(file(content), place=(52, longitude))[0] == approx(3.5, abs=0.01)


def test_a_global_grid_wraps(file):
    longitudes = np.arange(0.0, 360, 30)
    content = wind(np.tile(np.arange(12.0), 5), 0, grid=grid_keys(longitudes=longitudes))
    assert first_wind(file(content), place=(52, -15))[0] == approx(5.5, abs=0.01)


@pytest.mark.parametrize("sample", ["regular_gg_sfc_grib2", "reduced_gg_pl_32_grib2"])
def test_gaussian_grids(file, sample):
    content = wind(lambda north, east: 20 + north / 10 + np.sin(np.radians(east)), 0, grid={}, sample=sample)
    assert first_wind(file(content), place=(41.3, 30))[0] == approx(24.63, abs=0.02)


def test_winds_on_a_rotated_grid_are_turned_to_true_north(file):
    pole = {"latitudeOfSouthernPoleInDegrees": -40.0, "longitudeOfSouthernPoleInDegrees": 10.0}
    grid = {"gridType": "rotated_ll", **grid_keys(np.arange(20.0, -21, -2), np.arange(-30.0, 31, 2)), **pole}
    content = wind(0, 10, grid=grid | {"uvRelativeToGrid": 1})
    # The grid's y axis points at its north pole, at 40 N, 170 W.
    bearing = pyproj.Geod(a=6371229, b=6371229).inv(35, 55, -170, 40)[0]
    assert first_wind(file(content), place=(55, 35)) == approx((10, bearing % 360 + 180), abs=0.2)


LAMBERT = {"gridType": "lambert", "LoVInDegrees": 10.0, "Latin1InDegrees": 50.0, "Latin2InDegrees": 50.0}
POLAR = {"gridType": "polar_stereographic", "orientationOfTheGridInDegrees": 10.0}


@pytest.mark.parametrize(("projection", "cone"), [(LAMBERT, np.sin(np.radians(50))), (POLAR, 1.0)])
@pytest.mark.parametrize("relative", [0, 1])
def test_projected_grids(file, projection, cone, relative):
    corner = {"latitudeOfFirstGridPointInDegrees": 48.0, "longitudeOfFirstGridPointInDegrees": 355.0}
    size = {"shapeOfTheEarth": 6, "LaDInDegrees": 50.0, "Ni": 40, "Nj": 40, "jScansPositively": 1}
    spacing = {"Dx": 20_000_000, "Dy": 20_000_000, "resolutionAndComponentFlags": 8 * relative}
    content = wind(0, sloping, grid=projection | size | corner | spacing)
    turn = cone * (-0.5 - 10) * relative
    assert first_wind(file(content)) == approx((5.55, 180 + turn), abs=0.05)


def test_points_masked_by_a_bitmap_hand_over_their_weight(file):
    values = np.where(LONGITUDES < 0, 9999.0, 6.0) + 0 * LATITUDES[:, None]
    assert first_wind(file(wind(values, np.where(values > 99, values, 0), bitmapPresent=1)))[0] == approx(6, abs=0.01)


def test_of_two_grids_in_a_file_the_finer_is_used(file):
    fine = grid_keys(np.arange(53.0, 51, -0.5), np.arange(-1.0, 1, 0.5))
    content = wind(8, 0, grid=fine) + wind(2, 0)
    assert first_wind(file(content))[0] == approx(8)
    assert first_wind(file(content), place=(50.5, 2))[0] == approx(2)


def test_speed_with_and_without_direction(file):
    around_north = np.where(LONGITUDES < 0, 350.0, 10.0) + 0 * LATITUDES[:, None]
    speed, direction = first_wind(file(message("speed", 7) + message("direction", around_north)))
    assert (speed, (direction + 1) % 360) == approx((7, 1), abs=0.01)
    assert first_wind(file(message("speed", 7))) == approx((7, np.nan), nan_ok=True)


def test_a_height_in_the_parameter(file):
    keys = {"table2Version": 228, "indicatorOfTypeOfLevel": 1, "level": 0, "sample": "GRIB1"}
    hundred = message("u", 6, indicatorOfParameter=246, **keys) + message("v", 8, indicatorOfParameter=247, **keys)
    assert first_wind(file(hundred + wind()), height=100)[0] == approx(10)


@pytest.mark.parametrize(("height", "speed"), [(10**1.5, 7.5), (200, 10 * 2 ** np.log10(2))])
def test_between_and_above_the_levels(file, height, speed):
    assert first_wind(file(wind(5, 0) + wind(10, 0, height=100)), height=height)[0] == approx(speed, abs=0.01)


def test_one_level_is_extended_by_the_seventh_root(file):
    assert first_wind(file(wind()), height=80)[0] == approx(5 * 8 ** (1 / 7), abs=0.01)


def test_ensemble_members_stay_apart(file):
    members = [wind(number + 1, 0, productDefinitionTemplateNumber=1, perturbationNumber=number) for number in range(3)]
    rows, _ = probed(file(b"".join(members)))
    assert rows[["member", "speed_ms"]].to_numpy().tolist() == [[0, 1], [1, 2], [2, 3]]


def test_many_runs_mixed_editions_and_steps_in_minutes(file):
    later = RUN + timedelta(hours=12)
    content = wind(lead=3, sample="GRIB1") + b"padding" + wind(lead=15, run=later, indicatorOfUnitOfTimeRange=0)
    rows, _ = probed(file(content))
    assert rows["run_time"].tolist() == [RUN, later]
    assert rows["valid_time"].tolist() == [RUN + timedelta(hours=3), later + timedelta(minutes=15)]


def test_both_components_in_one_message(file):
    u, v = message("u", 3), message("v", 4)
    at = 16
    while v[at + 4] != 4:
        at += int.from_bytes(v[at : at + 4])
    body = u[16:-4] + v[at:]
    assert first_wind(file(u[:8] + (16 + len(body)).to_bytes(8) + body)) == approx((SPEED, DIRECTION), abs=0.01)


def test_packed_files_with_one_variable_each(file):
    files = file(bz2.compress(message("u", 3)), "u.bz2"), file(gzip.compress(message("v", 4)), "v.gz")
    assert first_wind(*files) == approx((SPEED, DIRECTION), abs=0.01)
    assert sorted(path.name for path in files[0].parent.iterdir()) == ["u.bz2", "v.gz"]


def test_temperature_and_the_pressure_gradient(file):
    temperature = message("u", 280, height=2, parameterCategory=0, parameterNumber=0)
    at_sea = {"parameterCategory": 3, "parameterNumber": 1, "typeOfFirstFixedSurface": 101}
    pressure = message("u", lambda north, east: 100_000 + 111.2 * north, **at_sea)
    request = WeatherRequest((Site("a", (52.25, -0.5)),), NwpSource(path="any"))
    samples = read_file(file(wind() + temperature + pressure), request).samples
    row = as_frame(columns_of_sites(samples, request.sites)["a"]).iloc[0]
    found = [row[name] for name in ("temperature_k", "pressure_north_pa_km", "pressure_east_pa_km")]
    assert found == approx([280, 1, 0], abs=0.01)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: message("u", 3), "only one component"),
        (lambda: wind()[:-30], "truncated"),
        (lambda: wind(grid=grid_keys() | {"jDirectionIncrementInDegrees": 3.0}), "contradicts itself"),
        (lambda: wind(grid=grid_keys(LATITUDES - 30)), "outside the domain"),
        (lambda: wind(height=85000, typeOfFirstFixedSurface=100), "no wind at a height above ground"),
        (lambda: b"", "empty"),
    ],
)
def test_what_cannot_give_the_wind_is_refused_with_its_cause(file, content, cause):
    with pytest.raises(MeltemiError, match=cause):
        probed(file(content()))


def test_no_damaged_byte_gives_a_traceback(file):
    rng, content = np.random.default_rng(0), wind(sloping, 1)
    for _ in range(40):
        cut = content[: rng.integers(1, len(content))]
        with pytest.raises(MeltemiError):
            probed(file(cut))
