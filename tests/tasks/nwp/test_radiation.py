"""Radiation, cloud and precipitation from files. Each expected value is worked out by hand from what is delivered."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tasks.contracts import inputs
from tasks.nwp.ingest import ingest_weather
from tasks.nwp.runs.fluxes import as_interval_means
from tests import zarr_stores
from tests.made_up import Scratch
from tests.weather_files import RUN, dataset, message, saved, sky, wind

HOUR, DAY, NAN = timedelta(hours=1), timedelta(days=1), np.nan
PLACE = "capacity_mw = 10\nlatitude = 52.25\nlongitude = 0.5\n"
FARM, PLANT = f"[farms.farm]\n{PLACE}", f"[solar.pv]\n{PLACE}"
MEAN, SUM, NCEP, DWD = 0, 1, 7, 78


def project(folder, assets=PLANT, settings="", path="nwp/*"):
    return Scratch.of(folder, f'[nwp.grid]\npath = "{path}"\ndelay = "4h"\n{settings}\n{assets}')


def ingest(scratch, **options):
    return " ".join(each.message for each in ingest_weather(scratch.project, scratch.store, "grid", **options))


def stored(scratch, site="pv"):
    return scratch.store.weather("grid", site).read()


def read(folder, *files, **options):
    """Return the plant's rows from files, and what the ingest said."""
    for number, content in enumerate(files):
        saved(folder / "nwp" / str(number), content)
    said = ingest(scratch := project(folder, **options))
    return stored(scratch), said


def near(*values):
    return approx(list(values), abs=0.01, nan_ok=True)


def ssrd(lead, watt_hours, run=RUN):
    return sky((4, 7), watt_hours * 3600, (0, lead), SUM, run=run)


def grib1(table, number, value, indicator=0, start=0, end=0, centre=98, **more):
    keys = {"centre": centre, "table2Version": table, "indicatorOfParameter": number, "indicatorOfTypeOfLevel": 1}
    keys |= {"timeRangeIndicator": indicator, "P2": end}
    return message(None, value, sample="GRIB1", height=0, lead=start, **keys, **more)


def table(leads, **columns):
    rows = pd.DataFrame({"site": "pv", "run_time": RUN, "lead_hours": leads} | columns)
    return rows.to_csv(index=False).encode()


def test_ecmwf_sums_from_the_start_over_steps_that_widen_and_come_out_of_order(tmp_path):
    totals = {12: 3000, 1: 100, 6: 1800, 0: 0, 3: 600, 2: 300, 18: 2999.9}
    rows, said = read(tmp_path, *(ssrd(*step) for step in totals.items()))
    assert (rows["ghi_w_m2"].tolist(), said) == (near(100, 200, 300, 400, 200, 0), "")
    assert (rows["valid_time"] - RUN).tolist() == [lead * HOUR for lead in (1, 2, 3, 6, 12, 18)]


def test_gfs_averages_over_windows_that_reset_and_has_two_fields_of_cloud_and_rain(tmp_path):
    fields = []
    for window, mean in {(0, 3): 100, (0, 6): 200, (6, 9): 500, (6, 12): 400}.items():
        end = window[1]
        fields += [sky((4, 192), mean, window, MEAN, NCEP), sky((1, 7), mean / 3.6e5, window, MEAN, NCEP)]
        fields += [sky((6, 1), 25, end, None, NCEP, 10), sky((1, 7), 0, end, None, NCEP)]
        # A mean of the cloud, the boundary layer's cloud, and the highest radiation.
        fields += [sky((6, 1), 90, window, MEAN, NCEP, 10), sky((6, 1), 70, end, None, NCEP, 211)]
        fields += [sky((4, 192), 999, window, 2, NCEP)]
    rows, _ = read(tmp_path, b"".join(fields))
    assert rows["ghi_w_m2"].tolist() == near(100, 300, 500, 300)
    assert rows["precipitation_mm_h"].tolist() == near(1, 3, 5, 3)
    assert rows["cloud_share"].tolist() == near(*[0.25] * 4)


def test_icon_averages_its_direct_and_diffuse_radiation_from_the_start(tmp_path):
    means = {0: (0, 0), 1: (60, 40), 2: (120, 50), 3: (180, 60)}
    files = [sky((4, 198 + at), both[at], (0, lead), MEAN, DWD) for lead, both in means.items() for at in (0, 1)]
    rows, said = read(tmp_path, *files, settings='steps = "0h to 3h by 1h"')
    assert (rows["direct_w_m2"].tolist(), said) == (near(60, 180, 300), "")
    assert rows["ghi_w_m2"].tolist() == near(100, 240, 380)


@pytest.mark.parametrize(
    "fields",
    [
        pytest.param(lambda: [grib1(128, 169, 36e4, 0, 1), grib1(128, 169, 144e4, 0, 2)], id="ecmwf"),
        pytest.param(lambda: [grib1(2, 204, 100, 3, 0, 1, NCEP), grib1(2, 204, 200, 3, 0, 2, NCEP)], id="ncep"),
        pytest.param(lambda: [grib1(253, 117, 36e4, 4, 0, 1, 99), grib1(253, 117, 144e4, 4, 0, 2, 99)], id="harmonie"),
        pytest.param(
            lambda: [grib1(128, 169, value, 4, at, at + 1, marsClass="ea") for at, value in enumerate([36e4, 108e4])],
            id="era5",
        ),
        pytest.param(
            lambda: [grib1(128, 169, value, 4, at, at + 1, marsClass="l5") for at, value in enumerate([36e4, 144e4])],
            id="era5-land",
        ),
    ],
)
def test_grib_1_is_read_by_each_centres_convention(tmp_path, fields):
    assert read(tmp_path, *fields())[0]["ghi_w_m2"].tolist() == near(100, 300)


def test_instants_are_averaged_between_steps(tmp_path):
    rows, _ = read(tmp_path, *(sky((4, 7), value, lead, None, NCEP) for lead, value in enumerate([0, 200, 300])))
    assert rows["ghi_w_m2"].tolist() == near(NAN, 100, 250)


@pytest.mark.parametrize(
    ("column", "values", "settings"),
    [
        ("ssrd", [108e4, 432e4, 972e4], ""),
        ("shortwave_radiation (W/m²)", [100, 300, 500], ""),
        ("DSWRF", [100, 200, 500], ""),
        ("GHI [Wh/m2]", [300, 900, 1500], ""),
        ("ssrd", [100, 300, 500], 'units = { radiation = "W/m2" }'),
        ("sun", [100, 200, 300], 'columns = { ghi = "sun" }\nradiation_window = "run"'),
    ],
)
def test_a_table_is_read_by_its_names_or_the_settings(tmp_path, column, values, settings):
    rows, said = read(tmp_path, table([3, 6, 9], **{column: values}), settings=settings)
    assert (rows["ghi_w_m2"].tolist(), said) == (near(100, 300, 500), "")


def test_a_table_has_all_of_ecmwfs_short_names(tmp_path):
    sums = {"ssrd": [36e4, 72e4], "fdir": [18e4, 36e4], "strd": [108e4, 216e4], "tsr": [72e4, 144e4]}
    rows, _ = read(tmp_path, table([1, 2], **sums, tp=[0.001, 0.003], tcc=0.5, tclw=0.2, tciw=0.1))
    names = "ghi_w_m2 direct_w_m2 thermal_w_m2 top_net_w_m2 precipitation_mm_h cloud_share"
    last = rows.iloc[1][[*names.split(), "cloud_water_kg_m2", "cloud_ice_kg_m2"]]
    assert last.tolist() == near(100, 50, 300, 200, 2, 0.5, 0.2, 0.1)


@pytest.mark.parametrize(("tcc", "last"), [([0.25, 0.5, 0.75, 99], NAN), ([25, 50, 75, 1], 0.01)])
def test_cloud_without_a_unit_is_in_shares_or_percent_as_most_of_it_is(tmp_path, tcc, last):
    assert read(tmp_path, table([1, 2, 3, 4], ghi=0, tcc=tcc))[0]["cloud_share"].tolist() == near(0.25, 0.5, 0.75, last)


def test_a_run_that_starts_late_has_no_mean_since_its_start(tmp_path):
    rows, _ = read(tmp_path, table([25, 26], ssrd=[2e7, 2e7 + 36e4], direct=[30, 40]))
    assert rows["ghi_w_m2"].tolist() == near(NAN, 100)
    assert rows["direct_w_m2"].tolist() == near(30, 40)


def test_a_missing_step_loses_no_energy_of_a_sum_and_invents_none_for_a_mean(tmp_path):
    columns = {"ssrd": [36e4, None, 180e4, 216e4], "direct": [10, None, 30, 40], "t2m": [280, 281, None, 285]}
    rows, _ = read(tmp_path, table([1, 2, 3, 4], **columns), assets="[solar.pv]\ncapacity_mw = 1")
    assert rows["ghi_w_m2"].tolist() == near(100, 200, 200, 100)
    assert rows["direct_w_m2"].tolist() == near(10, NAN, 30, 40)
    assert rows["temperature_k"].tolist() == near(280, 281, 283, 285)


def test_a_missing_step_puts_no_radiation_before_sunrise(tmp_path):
    # The sun rises there at about 04:30 UTC.
    rows, _ = read(tmp_path, table([1, 4, 7], ssrd=[0, None, 600 * 3600], t2m=280))
    assert rows["ghi_w_m2"].tolist() == near(0, 0, 200)


def test_a_table_run_may_be_spread_over_files_that_come_one_by_one(tmp_path):
    scratch = project(tmp_path)
    for lead, total in ((3, 216e4), (1, 36e4), (2, 108e4)):
        saved(tmp_path / "nwp" / f"{lead}.csv", table([lead], ssrd=total))
        ingest(scratch)
    assert stored(scratch)["ghi_w_m2"].tolist() == near(100, 200, 300)


def test_a_lesser_column_that_makes_no_sense_is_named_and_spoils_no_other(tmp_path):
    rows, said = read(tmp_path, table([1, 2], ghi=[100, 200], tp=[2.5, 1], **{"strd (lux)": 5}))
    assert rows["ghi_w_m2"].tolist() == near(100, 200) and not {"precipitation_mm_h", "thermal_w_m2"} & set(rows)
    assert "precipitation_mm_h is left out" in said and "'lux' is no known unit of radiation" in said


def test_the_contract_rejects_radiation_that_is_misread(tmp_path):
    hourly = np.array([0, 100, 400, 600, 400, 100, 0, 0])
    scratch, forms = project(tmp_path), [hourly.cumsum() * 3600, hourly, hourly.cumsum() * 36000]
    for day, values in enumerate(forms):
        saved(tmp_path / "nwp" / f"{day}.csv", table(range(1, 9), ssrd=values, run_time=RUN + day * DAY))
    ingest(scratch)
    said = " ".join(each.message for each in inputs.validate(scratch.project, scratch.store, ["nwp.grid/pv"]))
    assert stored(scratch).groupby("run_time")["invalid_at"].count().tolist() == [0, 8, 8]
    assert "below zero" in said and "more radiation than the sun gives" in said
    assert "radiation_window" in said and "max_speed_ms" not in said


def test_era5_in_netcdf_sums_over_the_hour_before(tmp_path):
    def era5(hours):
        sums = {"ssrd": (np.array([36e4, 108e4, 72e4])[:, None, None], {"units": "J m**-2"})}
        return dataset(sums | {"t2m": (280, {"units": "K"})}, hours, run=None).assign_attrs(title="ERA5")

    assert read(tmp_path / "all", era5([9, 10, 11]))[0]["ghi_w_m2"].tolist() == near(100, 300, 200)
    assert "no global radiation for 'pv'" in read(tmp_path / "some", era5([9, 12, 15]))[1]


def test_the_bounds_of_a_netcdf_time_are_the_windows(tmp_path):
    about = {"standard_name": "surface_downwelling_shortwave_flux_in_air", "units": "W m-2"}
    content = dataset({"sw": (np.array([100, 200])[:, None, None], about)}, (3, 6))
    content["edges"] = ("time", "side"), [[0, 3], [0, 6]]
    content["time"] = "time", [1.5, 3], {"units": f"hours since {RUN:%Y-%m-%d}", "bounds": "edges"}
    assert read(tmp_path, content)[0]["ghi_w_m2"].tolist() == near(100, 300)


def test_a_zarr_store_of_icon_has_means_since_the_step_before(tmp_path):
    grid = zarr_stores.forecasts(runs=1, leads=3)
    for part, values in {"direct": [NAN, 100, 300], "diffuse": [NAN, 50, 60]}.items():
        about = {"standard_name": f"surface_{part}_downwelling_shortwave_flux_in_air", "units": "W m-2"}
        field = grid["temperature_2m"] * 0 + np.array(values, "f4")[:, None, None]
        grid[f"downward_{part}_short_wave_radiation_flux_surface"] = field.assign_attrs(about)
    zarr_stores.write(grid, tmp_path / "icon.zarr")
    ingest(scratch := project(tmp_path, path="icon.zarr"))
    assert stored(scratch)["ghi_w_m2"].tolist() == near(NAN, 150, 360)
    assert stored(scratch)["cloud_share"].tolist() == near(0.5, 0.5, 0.5)


def deliver(folder, day, what):
    run = RUN + day * DAY
    fields = [wind(lead=lead, run=run) if what == "wind" else ssrd(lead, 100 * lead, run) for lead in (0, 3, 6)]
    return saved(folder / "nwp" / f"{day}-{what}", b"".join(fields))


def test_a_plant_waits_for_its_radiation_and_holds_up_no_farm(tmp_path):
    scratch, due = project(tmp_path, FARM + PLANT), RUN + DAY + 4 * HOUR
    deliver(tmp_path, 0, "wind"), deliver(tmp_path, 0, "sun"), ingest(scratch), deliver(tmp_path, 1, "wind")
    assert "lacks the radiation for the steps 3h, 6h" in ingest(scratch, arrived_at=due)
    assert [stored(scratch, site)["run_time"].nunique() for site in ("farm", "pv")] == [2, 1]
    deliver(tmp_path, 1, "sun")
    assert ingest(scratch, arrived_at=due + HOUR) == ""
    assert [stored(scratch, site)["known_at"].max() for site in ("farm", "pv")] == [due, due + HOUR]
    assert stored(scratch)["ghi_w_m2"].tolist() == near(*[NAN, 100, 100] * 2)


def test_a_plant_that_is_added_gets_the_history_and_changes_no_farm(tmp_path):
    deliver(tmp_path, 0, "wind"), deliver(tmp_path, 0, "sun")
    ingest(scratch := project(tmp_path, FARM))
    before = stored(scratch, "farm")
    scratch = project(tmp_path, FARM + PLANT)
    assert ingest(scratch) == ""
    assert stored(scratch)["ghi_w_m2"].tolist() == near(NAN, 100, 100)
    assert stored(scratch, "farm").equals(before) and "ghi_w_m2" not in before


def test_a_plant_that_is_removed_leaves_no_run_waiting_for_radiation(tmp_path):
    rotated = deliver(tmp_path, 0, "wind"), deliver(tmp_path, 0, "sun")
    ingest(project(tmp_path, FARM + PLANT))
    for file in rotated:
        file.unlink()
    deliver(tmp_path, 1, "wind")
    ingest(scratch := project(tmp_path, FARM))
    assert stored(scratch, "farm")["run_time"].nunique() == 2


@pytest.mark.parametrize("reset_h", [1, 6, 999])
def test_any_windows_give_back_the_means_that_they_were_made_of(reset_h):
    rng = np.random.default_rng(reset_h)
    leads = np.array([*range(1, 7), *range(9, 25, 3), 30, 36] if reset_h > 1 else range(1, 37))
    totals = np.pad(rng.uniform(0, 1000, (20, 36)).cumsum(axis=1), ((0, 0), (1, 0)))
    starts, run_s = (leads - 1) // reset_h * reset_h, np.arange(20)[:, None] * 21600 + 0 * leads
    columns = {"run_time": run_s, "valid_time": run_s + leads * 3600, "ghi_window": leads - starts + 0.0 * run_s}
    columns["ghi_w_m2"] = (totals[:, leads] - totals[:, starts]) / (leads - starts)
    found = as_interval_means({name: each.ravel() for name, each in columns.items()}, run_s.ravel() >= 0, None)
    edges = np.append(0, leads)
    assert found["ghi_w_m2"] == approx((np.diff(totals[:, edges]) / np.diff(edges)).ravel(), abs=1e-3)


def test_a_source_without_radiation_says_so(tmp_path):
    assert "it gives no global radiation for 'pv'" in read(tmp_path, wind())[1]
