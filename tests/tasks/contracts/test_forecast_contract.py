"""No forecast with missing, crossed or impossible values goes out."""

import numpy as np
import pandas as pd
import pytest

from tasks.contracts.forecasts import validate_pending
from tasks.store.forecasts import read_pending, write_pending
from tests.made_up import Scratch, day

MEANS = {"combined": 5.0, "new_reference": 4.0, "climatology": 3.0}


def validated(folder, broken, column, value):
    """Two issues of three leads for each model. The `broken` models get a bad value in their second issue."""
    keys = pd.MultiIndex.from_product(
        [MEANS, [day(0), day(1)], [1.0, 2, 3]], names=["model", "issue_time", "lead_hours"]
    )
    rows = keys.to_frame(index=False)
    mean, times = (
        rows["model"].map(MEANS),
        dict.fromkeys(["valid_start", "valid_end", "published_at", "nwp_run"], day(0)),
    )
    rows = rows.assign(
        asset="a", mean=mean, q10=mean - 1, q90=mean + 1, possible_mw=mean, status="full", notes="", **times
    )
    rows = rows.assign(wind_ms=30.0, wind_q10=25.0, wind_q90=35.0)
    rows.loc[rows["model"].isin(broken) & (rows["issue_time"] == day(1)) & (rows["lead_hours"] == 2), column] = value
    write_pending(folder / "pending" / "0.arrow", rows)
    found = validate_pending(Scratch.farm(folder).project, {"a": folder / "pending"})
    return found, next(read_pending(folder / "pending"))[1].to_pandas().query("model == 'combined'")


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("mean", np.nan, "missing values"),
        ("q90", np.inf, "missing values"),
        ("q10", 7, "quantiles that cross"),
        ("q90", 10.5, "impossible values"),
        ("q10", -1, "impossible values"),
    ],
)
def test_a_broken_forecast_gives_way_to_a_fallback_that_says_so(tmp_path, column, value, cause):
    found, rows = validated(tmp_path, ["combined"], column, value)
    assert cause in found.replaced["a"] and not found.refused
    assert rows[["mean", "q10", "q90"]].to_numpy().tolist() == [[5, 4, 6]] * 3 + [[4, 3, 5]] * 3
    assert rows["status"].tolist() == ["full"] * 3 + ["fallback"] * 3
    assert rows["notes"].iloc[-1] == f"combined had {cause}, so new_reference stands in"


def test_a_broken_fallback_is_passed_over(tmp_path):
    assert validated(tmp_path, ["combined", "new_reference"], "mean", np.nan)[1]["mean"].iloc[-1] == 3


def test_with_no_sound_fallback_the_forecast_is_refused(tmp_path):
    found, _ = validated(tmp_path, list(MEANS), "mean", np.nan)
    assert "not published" in str(found.refused["a"]) and not found.replaced


@pytest.mark.parametrize(
    ("column", "value"), [("wind_ms", np.nan), ("wind_q10", 40), ("wind_q10", -1), ("wind_q90", 200)]
)
def test_an_impossible_wind_is_left_empty_and_its_power_goes_out(tmp_path, column, value):
    found, rows = validated(tmp_path, ["combined"], column, value)
    assert "the wind was impossible" in found.replaced["a"] and "wind" in rows["notes"].iloc[-1]
    assert rows[["wind_ms", "wind_q10", "wind_q90"]].count(axis=1).tolist() == [3] * 3 + [0] * 3
    assert set(rows["mean"]) == {5} and set(rows["status"]) == {"full"}
