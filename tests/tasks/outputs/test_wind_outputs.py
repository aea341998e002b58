"""A farm's wind in the exports and the scores. Rows from before there was a wind stand beside those that have one."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from meltemi import results
from meltemi.cli import group
from tests.filled_store import WIND_ISSUES, fill, fill_with_wind

WINDS = ["nwp_wind_ms", "wind_ms", "wind_q10", "wind_q50", "wind_q90"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return fill_with_wind(tmp_path_factory.mktemp("wind"))[0].folder


def meltemi(folder, *words):
    return CliRunner().invoke(group, [*words, "--project", str(folder)])


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_tables_end_with_the_wind_which_is_empty_where_there_is_none(folder, tmp_path, suffix, read):
    assert meltemi(folder, "export", "--out", str(tmp_path / f"all.{suffix}")).exit_code == 0
    rows = read(tmp_path / f"all.{suffix}")
    has_wind = (rows.asset == "ridge") & pd.to_datetime(rows.issue_time).isin(WIND_ISSUES)
    assert list(rows)[-5:] == WINDS and rows.loc[~has_wind, WINDS].isna().all(axis=None)
    assert rows.loc[has_wind, WINDS].drop_duplicates().to_numpy().tolist() == [[27, 29.5, 28.5, 29.5, 31.5]]


def test_netcdf_keeps_the_quantiles_of_wind_apart_from_those_of_power(folder, tmp_path):
    assert meltemi(folder, "export", "--out", str(tmp_path / "all.nc")).exit_code == 0
    with xr.open_dataset(tmp_path / "all.nc") as cube:
        last = cube.sel(asset="ridge").isel(issue_time=-1, lead=0)
        assert last["wind_quantiles"].values.tolist() == [28.5, 29.5, 31.5] and last["wind_ms"].units == "m s-1"
        assert last["quantiles"].max() < 20 and np.isnan(cube["wind_ms"].sel(asset="town")).all()


def test_the_wind_and_the_raw_nwp_are_scored_on_the_same_intervals(folder):
    found = results.evaluate(project=folder)
    scores = found.wind.set_index("model")
    assert scores[["scored", "bias_ms", "rmse_ms"]].to_numpy().tolist() == [[24, 0.5, 0.5], [24, 3, 3]]
    # The measured 30 m/s is 1.5 above the first level, 0.5 above the second, and 1.5 below the third.
    assert scores.pinball_ms["combined"] == pytest.approx((0.1 * 1.5 + 0.5 * 0.5 + 0.1 * 1.5) / 3)
    assert scores.loc["combined", ["coverage_80", "width_80_ms"]].tolist() == [1, 3]
    assert found.wind_by_lead.scored.tolist() == [4] * 12


def test_the_wind_changes_no_score_of_power(folder, tmp_path):
    with_wind, without = results.evaluate(project=folder), results.evaluate(project=fill(tmp_path)[0].folder)
    pd.testing.assert_frame_equal(with_wind.scores, without.scores)
    pd.testing.assert_frame_equal(with_wind.reliability, without.reliability)
    assert "There is no wind to score" in str(meltemi(tmp_path, "evaluate", "--wind").exception)


def test_evaluate_prints_the_wind_in_each_format(folder):
    for words in ([], ["--wind"]):
        lines = [line.split() for line in meltemi(folder, "evaluate", *words).stdout.splitlines()]
        assert ["Forecast", "+0.50", "0.50", "0.50", "0.18", "100.0%", "24"] in lines
    table = pd.read_csv(io.StringIO(meltemi(folder, "evaluate", "--wind", "--by-lead", "--format", "csv").stdout))
    assert table.groupby("model").rmse_ms.max().to_dict() == {"combined": 0.5, "nwp": 3}
    assert json.loads(meltemi(folder, "evaluate", "--format", "json").stdout)["wind"][1]["rmse_ms"] == 3
