from datetime import timedelta

import numpy as np
import pandas as pd
import xarray as xr

from tasks.demo import Island
from tasks.demo.measurements import scada_table
from tasks.demo.weather import Atmosphere
from tasks.store.project_file import load_project, matching_files


def test_a_small_island_is_a_project_labelled_synthetic(tmp_path):
    project = load_project(Island(days=1, farms=5, horizon_hours=6, models=("wppt",)).write(tmp_path))
    assert project.synthetic
    assert project.forecast.models == ("wppt",)
    assert project.regions["island_wind"].farms == tuple(project.farms)
    assert len(matching_files(tmp_path, project.nwp["synthetic"].path)) == 5
    for farm in project.farms.values():
        (file,) = matching_files(tmp_path, farm.scada.path)
        assert pd.read_csv(file)["power_kw"].between(0, 1000 * farm.capacity_mw).sum() == 144


def test_cfgrib_reads_a_run_as_it_was_made(tmp_path):
    island = Island(horizon_hours=6)
    path = island.write_run(tmp_path, island.start)
    made = Atmosphere(island.seed).forecast(island.start, range(0, 13, 3))[10]
    with xr.open_dataset(path, engine="cfgrib", indexpath="", filter_by_keys={"level": 10}) as run:
        assert run["valid_time"].values[-1] == np.datetime64("2025-03-01T12:00")
        assert (run["latitude"].values[0], run["longitude"].values[-1]) == (36.5, 25.0)
        np.testing.assert_allclose(run["u10"] + 1j * run["v10"], made, atol=0.01)


def test_the_runs_radiation_is_the_mean_of_each_step_and_goes_with_the_solar_plant(tmp_path):
    island = Island(days=2, horizon_hours=42, solar=True)
    path = island.write_run(tmp_path, island.start)
    with xr.open_dataset(path, engine="cfgrib", indexpath="", filter_by_keys={"stepType": "avg"}) as run:
        assert run["valid_time"].values[0] == np.datetime64("2025-03-01T03:00")
        (sun,) = run.sel(latitude=35.75, longitude=24.5).data_vars.values()
        radiation = sun.values
    power_kw = island.meters()["valley"](island.start, island.end, True)["power_kw"].to_numpy().reshape(16, -1).mean(1)
    assert np.corrcoef(radiation, power_kw)[0, 1] > 0.95
    assert radiation[[0, 6, 7]].tolist() == power_kw[[0, 6, 7]].tolist() == [0, 0, 0]


def test_the_weather_model_is_too_weak_and_worsens_with_the_lead():
    island = Island(days=40)
    atmosphere = Atmosphere(island.seed)
    runs = island.run_times()
    forecast = np.array([atmosphere.forecast(run, [6, 48])[100][:, 0, 0] for run in runs])
    true = atmosphere.wind_100m(np.array([[run.timestamp() / 3600] for run in runs]) + np.array([6, 48]), 36.5, 23.75)
    assert 0.78 < np.abs(forecast).mean() / np.abs(true).mean() < 0.88
    near, far = np.abs(forecast / 0.82 - true).mean(axis=0)
    assert far > 1.3 * near


def test_faults_are_planted_and_a_short_island_is_the_start_of_a_long_one():
    island = Island()
    ridge, cape, saddle = (scada_table(Atmosphere(7), farm, island.start, island.end, True) for farm in island.sites)
    assert ridge["time"].duplicated().sum() == 6
    assert (ridge["power_kw"] == 99999).sum() == 3
    assert (cape["power_kw"] == "Bad Input").sum() == 12
    assert ((cape["power_kw"] == 0) & (cape["wind_ms"].between(8, 20))).sum() >= 100
    assert len(saddle) == (120 * 24 - 50) * 6
    short = scada_table(Atmosphere(7), island.sites[2], island.start, island.start + timedelta(days=1), True)
    pd.testing.assert_frame_equal(short, saddle.iloc[:144])
