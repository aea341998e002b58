import csv

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr

from data_contracts.errors import MeltemiError
from data_contracts.tables import FORECAST_HEAD, FORECAST_TAIL
from meltemi.results import export, forecasts
from tasks.outputs.export import write_forecasts
from tests.filled_store import HOUR, START, fill, forecast_rows, power_mw


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("project"))[0].folder


def test_parquet_holds_every_published_row_in_the_documented_columns(folder, tmp_path):
    rows = pd.read_parquet(export(tmp_path / "f.parquet", project=folder))
    assert list(rows) == [*FORECAST_HEAD, "q10", "q50", "q90", *FORECAST_TAIL]
    assert rows.groupby("asset").size().to_dict() == dict.fromkeys(["ridge", "Cabo São", "north", "town"], 24 * 6)
    ridge = rows[rows["asset"] == "ridge"]
    np.testing.assert_allclose(ridge["mean"], power_mw("ridge", ridge["valid_end"]) + 1)
    pd.testing.assert_frame_equal(rows, forecasts(project=folder))


def test_csv_reads_back_as_the_same_table(folder, tmp_path):
    rows, expected = pd.read_csv(export(tmp_path / "f.CSV", project=folder)), forecasts(project=folder)
    assert rows.loc[0, "valid_end"] == "2025-01-29T01:00:00Z"
    assert list(rows["asset"]) == list(expected["asset"])
    assert (pd.to_datetime(rows["published_at"]) == expected["published_at"]).all()
    np.testing.assert_allclose(rows["q90"], expected["q90"], atol=1e-6)


def test_xarray_decodes_the_netcdf_cube(folder, tmp_path):
    with xr.open_dataset(export(tmp_path / "f.nc", project=folder, model="wppt")) as cube:
        assert cube["quantiles"].shape == (4, 24, 6, 3)
        cell = cube.set_xindex("asset_name").sel(asset_name="Cabo São", issue_time="2025-02-02T06:00").isel(lead=2)
        assert list(cell["valid_bounds"].values) == [np.datetime64(f"2025-02-02T0{hour}") for hour in (8, 9)]
        measured = power_mw("Cabo São", pd.DatetimeIndex(["2025-02-02T09:00Z"]))[0]
        assert cell["quantiles"].sel(quantile=0.9) == pytest.approx(measured - 1.5 + 2)
        assert cell["nwp_run"] == np.datetime64("2025-02-02T00:00")
        assert cube["status"].attrs["flag_meanings"].split()[int(cell["status"])] == "full"


def test_the_netcdf_cube_is_indexed_by_asset_and_its_cell_methods_name_a_dimension_with_bounds(folder, tmp_path):
    with xr.open_dataset(export(tmp_path / "f.nc", project=folder), decode_timedelta=False) as cube:
        cell = cube.sel(asset="Cabo São", lead=120).isel(issue_time=0)
        assert cell["asset_name"] == "Cabo São"
        assert cell["mean"] == pytest.approx(forecasts(project=folder, assets="Cabo São")["mean"].iloc[1])
        assert cube["mean"].attrs["cell_methods"] == "lead: mean"
        assert cell[cube["lead"].attrs["bounds"]].values.tolist() == [60, 120]


def test_the_period_is_inclusive_and_assets_can_be_chosen(folder):
    rows = forecasts(project=folder, assets="ridge", start="2025-01-31T18:00Z", end="2025-02-01T02:00+02:00")
    assert set(rows["asset"]) == {"ridge"}
    assert [f"{time:%d %H}" for time in rows["issue_time"].unique()] == ["31 18", "01 00"]


@pytest.mark.parametrize("suffix", [".parquet", ".csv", ".nc"])
def test_synthetic_data_is_labelled_and_levels_may_change_midway(tmp_path, suffix):
    _, store = fill(tmp_path, days=1, synthetic=True)
    late = forecast_rows("ridge", [START + 2000 * HOUR], levels=(0.25,), notes="late", nwp_run=pd.NaT)
    store.forecasts("ridge").publish(late.assign(nwp_run=pd.to_datetime(late["nwp_run"], utc=True)))
    path = export(tmp_path / f"f{suffix}", project=tmp_path)
    if suffix == ".nc":
        with xr.open_dataset(path) as cube:
            assert "SYNTHETIC" in cube.attrs["title"]
            assert list(cube["notes"][:2, -1]) == ["synthetic data; late", ""]
            assert cube["quantiles"].sel(quantile=0.25).count() == 6
        return
    rows = pd.read_csv(path) if suffix == ".csv" else pd.read_parquet(path)
    assert set(rows["notes"]) == {"synthetic data", "synthetic data; late"}
    assert (rows["q25"].count(), rows["q10"].count(), rows["nwp_run"].isna().sum()) == (6, 96, 6)
    assert suffix == ".csv" or pq.read_schema(path).metadata[b"synthetic"] == b"true"


@pytest.mark.parametrize("note", ["=1+1", "@SUM(A1)", "-2+3", " +cmd", "\tx"])
def test_a_note_is_never_a_spreadsheet_formula(folder, tmp_path, note):
    rows = forecasts(project=folder, assets=["ridge"], end=START).assign(notes=f'{note}, "so"\nit is', mean=-0.5)
    write_forecasts(fill(tmp_path, days=1)[0], rows, tmp_path / "f.csv")
    with (tmp_path / "f.csv").open(newline="") as file:
        assert {(row["notes"], row["mean"]) for row in csv.DictReader(file)} == {(f'\'{note}, "so"\nit is', "-0.5")}


@pytest.mark.parametrize(
    ("out", "choice", "message"),
    [
        ("f.xlsx", {}, "must end with .parquet or .csv or .nc"),
        ("store", {}, "is a folder"),
        ("store/forecasts/ridge/2025-01.parquet", {}, "inside the store"),
        ("scada/new.csv", {}, "matches farms.ridge.scada.path"),
        ("meltemi.toml/f.csv", {}, "Cannot write"),
        ("f.csv", {"model": "wpt"}, "Did you mean 'wppt'"),
        ("f.nc", {"assets": ["rige"]}, "Did you mean 'ridge'"),
        ("f.parquet", {"start": "2030-01-01"}, "issues run from 2025-01-29T00:00Z to 2025-02-03T18:00Z"),
        ("f.csv", {"start": "2025-02-02", "end": "2025-02-01"}, "is after the end"),
        ("f.csv", {"store": "no such store"}, "holds no forecasts"),
    ],
)
def test_a_bad_request_gets_one_message_and_writes_nothing(folder, out, choice, message):
    before = sorted(folder.rglob("*"))
    with pytest.raises(MeltemiError, match=message):
        export(folder / out, project=folder, **choice)
    assert sorted(folder.rglob("*")) == before


def test_an_input_file_is_never_replaced(tmp_path):
    fill(tmp_path, days=1)
    (tmp_path / "load.csv").write_text("mine")
    (tmp_path / "link.csv").symlink_to(tmp_path / "load.csv")
    for name in ("load.csv", "link.csv"):
        with pytest.raises(MeltemiError, match="counts as an input"):
            export(tmp_path / name, project=tmp_path)
    assert (tmp_path / "load.csv").read_text() == "mine"
