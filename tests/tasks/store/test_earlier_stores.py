"""A store written by a release opens, whole, in every later one. The fixtures hold synthetic data."""

import shutil

import pandas as pd
import pytest
import xarray as xr

import meltemi
from tasks.contracts.verdicts import read_verdicts
from tasks.nwp.manifest import WeatherManifest
from tasks.scada.manifest import MeterManifest
from tasks.store import Store
from tasks.store.project_file import load_project
from tests.conftest import CHECKOUT
from tests.made_up import Scratch


@pytest.mark.parametrize(
    "fixture", sorted((CHECKOUT / "tests/fixtures").glob("store_format_*")), ids=lambda path: path.name
)
def test_it_exports_the_same_and_goes_on_forecasting(fixture, tmp_path):
    folder = shutil.copytree(fixture, tmp_path / "project")
    expected = pd.read_csv(folder / "published.csv")
    found = pd.read_csv(meltemi.export(tmp_path / "again.csv", project=folder))
    pd.testing.assert_frame_equal(found[expected.columns], expected)

    store = Store.open(project := load_project(folder))
    assert (
        MeterManifest.read(store, "ridge").files
        and WeatherManifest.load(store, "synthetic").runs
        and read_verdicts(store)
    )
    assert len(meltemi.status(project=folder).assets) == len(project.assets)
    scratch = Scratch(project, store)
    scratch.backfill(pd.Timestamp("2025-03-03T06:00Z"))
    newest = scratch.published("ridge").iloc[-1]
    assert (newest["scada_age_hours"], newest["nwp_run"]) == (0, pd.Timestamp("2025-03-03T00:00Z"))

    versions = [""] * (expected["issue_time"].nunique()) + [meltemi.__version__]
    for name, read in {"f.csv": pd.read_csv, "f.parquet": pd.read_parquet}.items():
        rows = read(meltemi.export(tmp_path / name, project=folder, assets=["ridge"])).drop_duplicates("issue_time")
        assert rows["meltemi_version"].fillna("").tolist() == versions
    with xr.open_dataset(meltemi.export(tmp_path / "f.nc", project=folder, assets=["ridge"])) as cube:
        assert cube["meltemi_version"][0].values.tolist() == versions
