"""Files in the forms that weather services use. All values are made up."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from data_contracts.errors import MeltemiError
from tasks.nwp import reading
from tasks.nwp.ingest import ingest_weather
from tasks.nwp.manifest import WeatherManifest
from tasks.nwp.runs import decoding
from tests.made_up import Scratch
from tests.weather_files import LATITUDES, LONGITUDES, RUN, dataset, first_wind, message, probed, saved, sloping, wind

HOUR = timedelta(hours=1)
MS = {"units": "m s-1"}
PREAMBLE = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n52.25,-0.5,9,7200,X,X\n\n"
LOCAL_CSV = PREAMBLE + "time,wind_speed_10m (km/h)\n2024-05-01T02:00,36\n2024-05-01T03:00,18\n"
PROJECT = """
[nwp.service]
path = "nwp/*"
[farms.a]
capacity_mw = 10
latitude = 52.25
longitude = -0.5
[farms.b]
capacity_mw = 10
latitude = 52.35
longitude = -0.5
"""


@pytest.fixture
def file(tmp_path):
    def save(content, name="weather"):
        content = json.dumps(content) if isinstance(content, dict | list) else content
        return saved(tmp_path / name, content.encode() if isinstance(content, str) else content)

    return save


def reply(latitude=52.25, times=("2024-05-01T02:00", "2024-05-01T03:00"), **values):
    place = {"latitude": latitude, "longitude": -0.5, "utc_offset_seconds": 7200}
    return place | {"hourly_units": dict.fromkeys(values, "m/s"), "hourly": {"time": list(times), **values}}


def ingested(scratch, site="a"):
    ingest_weather(scratch.project, scratch.store, "service")
    return scratch.store.weather("service", site).read()


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_the_offset_is_fixed_across_a_clock_change(file, zone):
    rows = "".join(f"2024-10-27T0{hour}:00,{hour}\n" for hour in range(1, 5))
    found, _ = probed(file(PREAMBLE + "time,wind_speed_10m (m/s)\n" + rows), timezone=zone)
    assert found["valid_time"].tolist() == list(pd.date_range("2024-10-26T23:00Z", periods=4, freq="h"))


def test_a_csv_of_several_locations_and_tables(file):
    text = (
        "location_id,latitude,longitude,utc_offset_seconds\n0,40,3,0\n1,52.25,-0.5,3600\n\n"
        "location_id,time,wind_speed_10m (m/s)\n0,2024-05-01T00:00,1\n1,2024-05-01T01:00,2\n\n"
        "location_id,time,wind_speed_10m_max (m/s)\n0,2024-05-01,8\n1,2024-05-01,9\n1,2024-05-02,9\n"
    )
    assert probed(file(text))[0][["valid_time", "speed_ms"]].to_numpy().tolist() == [[RUN, 2]]


def test_json_joins_its_sections_and_skips_nulls(file):
    content = reply(wind_speed_10m=[None, 6])
    content["minutely_15"] = {"time": ["2024-05-01T02:15"], "wind_speed_10m": [10]}
    content["minutely_15_units"] = {"wind_speed_10m": "m/s"}
    found, _ = probed(file(content))
    assert found[["valid_time", "speed_ms"]].to_numpy().tolist() == [[RUN + HOUR / 4, 10], [RUN + HOUR, 6]]


def test_unix_times_are_not_shifted_and_members_keep_their_directions(file):
    names = ("wind_speed_10m", "wind_speed_10m_member01", "wind_direction_10m", "wind_direction_10m_member01")
    content = reply(times=[int(RUN.timestamp())], **dict(zip(names, ([4], [6], [90], [180]), strict=True)))
    found, _ = probed(file(content))
    assert found["valid_time"].tolist() == [RUN, RUN]
    assert found[["member", "speed_ms", "direction_deg"]].to_numpy(float) == approx(np.array([[0, 4, 90], [1, 6, 180]]))


def test_one_of_several_models_must_be_chosen(file):
    path = file(reply(windspeed_10m_icon_eu=[4, 4], windspeed_10m_gfs_global=[6, 6]))
    with pytest.raises(MeltemiError, match=r"several models: icon_eu, gfs_global.*model ="):
        probed(path)
    with pytest.raises(MeltemiError, match="no model 'icon'"):
        probed(path, model="icon")
    assert first_wind(path, model="gfs_global")[0] == 6


def test_previous_runs_never_count_as_older_than_they_can_be(file):
    values = {"wind_speed_10m": [9, 9], "wind_speed_10m_previous_day1": [1, 1], "wind_speed_10m_previous_day2": [2, 2]}
    found, _ = probed(file(reply(**values)))
    assert ((found["valid_time"] - found["run_time"]) / HOUR).tolist() == [48, 24, 25, 1]
    assert found["speed_ms"].tolist() == [2, 1, 2, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"error": True, "reason": "No such run"}, "error reply.*No such run"),
        ('{"latitude":52,Unexpected error while streaming data: gone', "cut short.*gone"),
        ({"utc_offset_seconds": 0, "daily": {}}, "no hourly.*'daily'"),
        (reply(wind_speed_10m=[1]), "do not match its times"),
        (reply(latitude=10, wind_speed_10m=[1, 1]), "outside the domain"),
        (reply(temperature_2m=[1, 1], breeze=[1, 1]), "no wind is recognised.*breeze.*columns ="),
        ("site,time,u10,v10\nridge,2024-05-01T00:00Z,3,4", "'ridge' with --site"),
        (dataset({"breeze": (1, MS)}), "no wind is recognised.*'breeze'.*columns ="),
        (message("u", 1, parameterNumber=192), "no wind is recognised.*It holds"),
    ],
    ids=range(9),
)
def test_a_refusal_names_the_cause(file, content, cause):
    with pytest.raises(MeltemiError, match=cause):
        probed(file(content))


@pytest.mark.parametrize("together", [True, False])
def test_each_farm_gets_its_nearest_location(tmp_path, file, together):
    scratch = Scratch.of(tmp_path, PROJECT)
    replies = [reply(52.26, wind_speed_10m=[4, 4]), reply(52.34, wind_speed_10m=[8, 8])]
    for number, content in enumerate([replies] if together else replies):
        file(content, f"nwp/{number}.json")
    assert [ingested(scratch, site)["speed_10m"].tolist() for site in "ab"] == [[4, 4], [8, 8]]
    assert "distance_km" not in ingested(scratch)


def test_a_file_that_an_earlier_reader_misread_is_read_again_once(tmp_path, file, monkeypatch):
    scratch = Scratch.of(tmp_path, PROJECT)
    file(LOCAL_CSV, "nwp/reply.csv")
    grib = file(wind(run=RUN - 24 * HOUR), "nwp/run.grib2")
    with monkeypatch.context() as earlier:
        earlier.setattr("tasks.nwp.open_meteo._location", lambda *_: (52.25, -0.5, 0))
        earlier.setattr(decoding, "READER_VERSION", 0)
        assert ingested(scratch)["valid_time"].tolist()[1:] == [RUN + 2 * HOUR, RUN + 3 * HOUR]
    read = []
    monkeypatch.setattr(decoding, "read_files", lambda piece: read.extend(piece[1]) or reading.read_files(piece))
    for _ in range(2):
        assert ingested(scratch)["valid_time"].tolist()[1:] == [RUN, RUN + HOUR]
    assert len(read) == 1
    assert grib not in read
    assert WeatherManifest.load(scratch.store, "service").newest_run == RUN.timestamp()


@pytest.mark.parametrize("name", ["wind_speed_10m:kmh", "Hub km/h", "hub_km_h", "HubKmh", "kph at hub", "hub (km h⁻¹)"])
def test_the_unit_in_a_mapped_columns_name_counts(file, name):
    assert first_wind(file(f"time;{name}\n2024-05-01T00:00Z;36\n"), columns={"speed10": name})[0] == approx(10)


def test_a_unit_in_full_width_brackets(file):
    assert first_wind(file("time,ws10\uff08km/h\uff09\n2024-05-01T00:00Z,36"))[0] == approx(10)


def test_wind_that_is_left_out_is_named_until_the_heights_are_chosen(file):
    for content in ("time,ws10,wind_hub\n2024-05-01T00:00Z,3,4", dataset({"ws10": (3, MS), "wind_hub": (4, MS)})):
        assert "left out: 'wind_hub'" in " ".join(probed(file(content))[1])
        assert "left out" not in " ".join(probed(file(content), heights_m=[10])[1])


def test_the_met_offices_local_parameters(file):
    def local(numbers, values):
        pairs = zip(numbers, values, strict=True)
        return file(b"".join(message("u", value, centre=74, parameterNumber=number) for number, value in pairs))

    assert first_wind(local((192, 193), (5, 0))) == approx((5, 270))
    assert first_wind(local((194, 195), (90, 7))) == approx((7, 90))


def test_home_made_standard_names_and_a_pressure_level_that_looks_like_a_height(file):
    levels = {"50M": ("50_meters", 3), "250": ("250_hPa", 40)}
    variables = {
        f"{letter}{end}": (value * (letter == "U"), MS | {"standard_name": f"{way}_wind_at_{words}"})
        for letter, way in (("U", "eastward"), ("V", "northward"))
        for end, (words, value) in levels.items()
    }
    assert first_wind(file(dataset(variables)), height=250)[0] == approx(3 * 5 ** (1 / 7))


@pytest.mark.parametrize(
    ("name", "value", "about"),
    [
        ("height_80m", 0, {}),
        ("lev", 1, {"long_name": "80 m above ground"}),
        ("k", 80, {"long_name": "height above ground"}),
    ],
)
def test_a_height_that_only_a_coordinate_states(file, name, value, about):
    content = dataset({"wind_speed": (5, MS)}).expand_dims({name: [value]})
    content[name].attrs = about
    assert first_wind(file(content), height=80)[0] == approx(5)


@pytest.mark.parametrize(
    "definition", ["+proj=longlat +datum=WGS84", "+proj=ob_tran +o_proj=longlat +o_lat_p=90 +lon_0=0 +R=6371000"]
)
def test_a_grid_with_only_a_proj_string_and_a_run_time_of_its_own_dimension(file, definition):
    content = dataset({"ws10": (sloping(LATITUDES[:, None], LONGITUDES), MS | {"grid_mapping": "crs"})}, run=None)
    content = content.rename(latitude="y", longitude="x").assign_coords(y=LATITUDES, x=LONGITUDES)
    content["crs"] = ((), 0, {"proj4_params": definition})
    content = content.assign_coords(forecast_reference_time=[np.datetime64("2024-04-30T18:00", "ns")])
    row = probed(file(content))[0].iloc[0]
    assert (row["speed_ms"], row["run_time"]) == (approx(5.55, abs=0.01), RUN - 6 * HOUR)


def test_final_era5_wins_over_preliminary_in_one_file_and_in_two(file):
    final, early = (dataset({"ws10": (speed, MS)}, run=None).assign_attrs(source="ERA5") for speed in (5, 9))
    final["ws10"] = final["ws10"].where(final["time"] == final["time"][0])
    both = xr.concat([final, early], pd.Index([1, 5], name="expver"))
    assert probed(file(both))[0]["speed_ms"].tolist() == approx([5, 9])
    labelled = {"a.nc": (final, "0001"), "b.nc": (early, "0005")}
    files = [file(part.assign_coords(expver=("time", [text] * 2)), name) for name, (part, text) in labelled.items()]
    assert probed(*files)[0]["speed_ms"].tolist() == approx([5, 9])
