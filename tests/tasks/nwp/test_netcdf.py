from datetime import timedelta
from pathlib import Path

import dask.array
import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr
from pytest import approx

from data_contracts.errors import MeltemiError
from tasks.nwp.netcdf.reader import read_dataset
from tasks.nwp.reading import read_file
from tasks.nwp.request import NwpSource, Site, WeatherRequest
from tests.weather_files import LATITUDES, LONGITUDES, RUN, dataset, first_wind, probed, saved, sloping

MS = {"units": "m s-1"}
WIND = {"u10": (3, MS), "v10": (4, MS)}
CONE = {"standard_parallel": 50.0, "longitude_of_central_meridian": 10.0, "latitude_of_projection_origin": 50.0}
REQUEST = WeatherRequest((Site("a", (52.25, -0.5)),), NwpSource(path="any"))
TURN = np.sin(np.radians(50)) * (-0.5 - 10)


@pytest.fixture
def file(tmp_path):
    return lambda content, name="weather.nc": saved(tmp_path / name, content)


def lambert_mesh():
    projection = pyproj.Proj(proj="lcc", lat_1=50, lat_2=50, lat_0=50, lon_0=10, R=6370000)
    x, y = np.arange(-800e3, -600e3, 10e3), np.arange(200e3, 400e3, 10e3)
    longitude, latitude = projection(*np.meshgrid(x, y), inverse=True)
    return x, y, latitude, longitude


def test_packed_values_with_fill_and_longitudes_to_360(file):
    values = sloping(LATITUDES[:, None], LONGITUDES)
    values[0, 0] = np.nan
    content = dataset({"u10": (values, MS), "v10": (0, MS)}, longitudes=LONGITUDES % 360).sortby("longitude")
    content["u10"].encoding = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 5.0, "_FillValue": -32767}
    assert first_wind(file(content)) == approx((5.55, 270), abs=0.01)


@pytest.mark.parametrize(("unit", "speed"), [("knots", 5.144), ("km/h", 2.778)])
def test_units_of_speed(file, unit, speed):
    assert first_wind(file(dataset({"wind_speed_10m": (10, {"units": unit})})))[0] == approx(speed, abs=0.001)


def test_an_unknown_unit_is_refused(file):
    with pytest.raises(MeltemiError, match=r"units\.speed"):
        probed(file(dataset({"wind_speed_10m": (5, {"units": "beaufort"})})))


def test_heights_as_a_dimension(file):
    names = {"ua": (1, MS | {"standard_name": "eastward_wind"}), "va": (0, MS | {"standard_name": "northward_wind"})}
    content = xr.concat([dataset(names) * factor for factor in (5, 10)], "height")
    content = content.assign_coords(height=("height", [10.0, 100.0], {"units": "m", "positive": "up"}))
    for name, (_, about) in names.items():
        content[name].attrs = about
    assert first_wind(file(content), height=100)[0] == approx(10)


def test_a_projected_grid_with_only_x_y_and_a_mapping(file):
    x, y, latitude, longitude = lambert_mesh()
    about = MS | {"grid_mapping": "crs"}
    speed = sloping(latitude, longitude)[None]
    content = xr.Dataset(
        {
            "x_wind_10m": (("time", "y", "x"), 0 * speed, about | {"standard_name": "x_wind"}),
            "y_wind_10m": (("time", "y", "x"), speed, about | {"standard_name": "y_wind"}),
            "crs": ((), 0, CONE | {"grid_mapping_name": "lambert_conformal_conic", "earth_radius": 6370000.0}),
        },
        {
            "time": dataset({}, [0])["time"].to_numpy(),
            "x": ("x", x / 1000, {"standard_name": "projection_x_coordinate", "units": "km"}),
            "y": ("y", y / 1000, {"standard_name": "projection_y_coordinate", "units": "km"}),
        },
    )
    assert first_wind(file(content)) == approx((5.55, 180 + TURN), abs=0.05)


def test_wrf_on_its_curved_grid(file):
    _, _, latitude, longitude = lambert_mesh()
    dimensions = ("Time", "south_north", "west_east")
    fields = {"XLAT": latitude, "XLONG": longitude, "U10": 0 * latitude, "V10": sloping(latitude, longitude)}
    about = {"START_DATE": "2024-05-01_00:00:00", "MAP_PROJ": 1, "TRUELAT1": 50.0, "TRUELAT2": 50.0, "STAND_LON": 10.0}
    variables = {name: (dimensions, values[None]) for name, values in fields.items()}
    content = xr.Dataset(variables | {"Times": ("Time", [b"2024-05-01_06:00:00"])}, attrs=about | {"TITLE": "WRF V4"})
    row = probed(file(content))[0].iloc[0]
    assert (row["speed_ms"], row["direction_deg"]) == approx((5.55, 180 + TURN), abs=0.1)
    assert (row["run_time"], row["valid_time"]) == (RUN, RUN + timedelta(hours=6))


def test_a_missing_run_time_comes_from_the_name_or_a_setting(file):
    content = dataset(WIND, leads_h=(6, 9), run=None)
    assert probed(file(content, "model_2024050100.nc"))[0]["run_time"].iloc[0] == RUN
    assert probed(file(content), run_time="2024-04-30T18:00Z")[0]["run_time"].iloc[0] == RUN - timedelta(hours=6)
    rows, notes = probed(file(content))
    assert rows["run_time"].iloc[0] == RUN + timedelta(hours=6)
    assert "run" in notes[0]


@pytest.mark.parametrize("time", ["time", "valid_time"])
def test_era5_old_and_new_is_labelled_as_reanalysis(file, time):
    content = dataset(WIND, run=None).rename(time=time).assign_attrs(source="ERA5 reanalysis")
    rows, notes = probed(file(content))
    assert rows["speed_ms"].tolist() == approx([5, 5])
    assert any("flatter" in note for note in notes)


def test_a_truncated_file_is_refused(tmp_path):
    dataset(WIND).to_netcdf(whole := tmp_path / "whole.nc", format="NETCDF3_CLASSIC")
    with pytest.raises(MeltemiError, match="truncated"):
        probed(saved(tmp_path / "cut.nc", whole.read_bytes()[:-200]))


@pytest.mark.parametrize(
    "options", [{}, {"chunks": {"latitude": 2}}, {"decode_coords": "all"}, {"decode_times": False}]
)
def test_an_opened_dataset_gives_what_its_file_gives(file, options):
    path = file(dataset({"u10": (sloping(LATITUDES[:, None], LONGITUDES), MS), "v10": (4, MS)}))
    with xr.open_dataset(path, **options) as opened:
        samples = read_dataset(opened, REQUEST, path).samples
    xr.testing.assert_identical(samples, read_file(path, REQUEST).samples)
    assert samples["value"].isel(site=0, point=0).to_numpy() == approx([5.55, 5.55, 4, 4])


def test_only_the_chunks_around_the_sites_are_read():
    read = []

    def chunk(block_id):
        read.append(block_id)
        return np.full((2, 1, 7), 3.0)

    content = dataset({"u10": (0, MS)})
    content["u10"].data = dask.array.map_blocks(chunk, chunks=((2,), (1,) * 5, (7,)), meta=np.empty((0, 0, 0)))
    request = WeatherRequest(REQUEST.sites, NwpSource(path="any", grid_points=4))
    assert read_dataset(content, request, Path("any")).samples["value"].to_numpy() == approx(3)
    assert sorted(read) == [(0, 1, 0), (0, 2, 0)]  # 53 and 52 degrees north.


@pytest.mark.parametrize(("about", "second"), [({}, None), ({"valid_range": np.int16([0, 9000])}, 9.5)])
def test_values_never_written_or_out_of_their_valid_range_are_missing(file, about, second):
    with netCDF4.Dataset(path := file(dataset({"v10": (4, MS)})), "a") as raw:
        u = raw.createVariable("u10", "i2", raw["v10"].dimensions)
        u.setncatts(MS | about | {"scale_factor": 0.001})
        u[0] = np.full(u.shape[1:], 3.0)
        if second:
            u[1] = np.full(u.shape[1:], second)
    assert probed(path)[0]["speed_ms"].tolist() == approx([5])


@pytest.mark.parametrize(
    ("units", "first"),
    [("hours since 1-1-1 00:00:0.0", 17736192), ("h since 2024-05-01 02:00 +02:00", 0), ("Hours since 2024-5-1", 0)],
)
def test_times_in_old_and_loose_units_beside_a_variable_whose_times_make_no_sense(file, units, first):
    """The year 1 is Julian: NCEP counts 17,067,072 hours to 1948, and 27,880 days follow."""
    content = dataset(WIND).assign_coords(time=("time", [first, first + 3.0], {"units": units}))
    content["age"] = ("other", [1], {"units": "months since the start"})
    assert probed(file(content))[0]["valid_time"].tolist() == [RUN, RUN + timedelta(hours=3)]
