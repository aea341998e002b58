import io
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from data_contracts.errors import MeltemiError
from data_contracts.flags import Flag
from meltemi.commands.results import evaluate_command as command
from meltemi.results import evaluate
from tasks.outputs.evaluation import Scoring
from tasks.outputs.measured import measured, meters
from tests.filled_store import HOUR, START, fill, forecast_rows, measured_rows, power_mw


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("project"), days=24, synthetic=True)


def spoil(store, asset, hour, flag, power):
    ends = pd.DatetimeIndex([START + hour * HOUR])
    store.measurements(asset).write(measured_rows(asset, ends, power_mw=power, flags=int(flag), flagged_at=ends))


def test_known_offsets_come_back_as_shares_of_capacity_or_of_the_mean_load(filled):
    found = evaluate(project=filled[0].folder)
    scores = found.scores.set_index(["asset", "model"])
    assert list(scores.loc["ridge"].index) == ["combined", "wppt", "persistence", "climatology", "new_reference"]
    assert scores.loc[("ridge", "wppt"), ["nbias", "nmae", "nrmse"]].tolist() == pytest.approx([1.5 / 20] * 3)
    assert scores.loc[("north", "combined"), "nbias"] == pytest.approx(-1 / 50)
    assert scores.loc[("town", "persistence"), ["mape", "nmae"]].tolist() == pytest.approx([4 / 50] * 2)
    assert scores.loc["ridge", "mape"].isna().all()
    gains = scores.loc[("ridge", "combined")].filter(like="rmse_improvement")
    assert gains.tolist() == pytest.approx([1 - 1 / 4, 1 - 1 / 2.5, 1 - 1 / 2])
    assert scores.loc["ridge", "coverage_80"].tolist()[:3] == [1, 1, 0]
    gap = found.differences.set_index(["asset", "against", "score"]).loc["ridge", "persistence", "nmae"]
    assert gap[["difference", "low", "high"]].tolist() == pytest.approx([-3 / 20] * 3)


@pytest.mark.parametrize(("flagged", "scored", "error_mw"), [("out", 33, 33), ("stops", 34, 84), ("in", 35, 1033)])
def test_every_interval_is_scored_or_counted(tmp_path, flagged, scored, error_mw):
    _, store = fill(tmp_path, days=1)
    store.measurements("town").write(measured_rows("town", pd.date_range(START + HOUR, periods=42, freq="h")))
    # The issue of hour 24 is missing, and the one of hour 42 is not measured yet.
    store.forecasts("town").publish(forecast_rows("town", [START + hour * HOUR for hour in (30, 36, 42)], "load"))
    spoil(store, "town", 2, Flag.GAP, np.nan)
    spoil(store, "town", 3, Flag.DISCONNECTION, 0.0)
    spoil(store, "town", 4, Flag.OUT_OF_RANGE, 1000.0)
    row = evaluate(project=tmp_path, assets="town", flagged=flagged).scores.iloc[0]
    assert row[["scored", "flagged"]].tolist() == [scored, 35 - scored]
    assert row[["missing_forecasts", "missing_measurements", "not_yet_measured"]].tolist() == [6, 1, 6]
    assert row["mae_mw"] == pytest.approx(error_mw / scored)


def test_a_region_without_a_meter_is_the_sum_of_its_farms_where_all_are_measured(tmp_path):
    project, store = fill(tmp_path, days=1)
    spoil(store, "ridge", 1, Flag.GAP, np.nan)
    spoil(store, "Cabo São", 2, Flag.OUTAGE, 0.0)
    store.measurements("ridge").write(measured_rows("ridge", pd.DatetimeIndex([START + 25 * HOUR])))
    total = measured(project, store, "north")
    assert total["power_mw"].isna().tolist() == [True] + [False] * 23 + [True]
    assert total.iloc[1].tolist() == [power_mw("ridge", total.index)[1], Flag.OUTAGE, True]
    np.testing.assert_allclose(total["power_mw"].iloc[2:-1], power_mw("north", total.index[2:-1]))
    larger = project.model_copy(
        update={"regions": {"north": project.regions["north"].model_copy(update={"capacity_mw": 90})}}
    )
    assert meters(larger, "north") == []
    assert "not the sum" in Scoring(larger, store).of().unscored["north"]


def test_the_command_prints_text_csv_and_json_labelled_synthetic(filled):
    def run(*arguments):
        place = ["--project", str(filled[0].folder), "--asset", "ridge"]
        return CliRunner().invoke(command, [*place, *arguments], catch_exceptions=False).stdout

    text = run()
    assert text.startswith("Synthetic data")
    words = [" ".join(line.split()) for line in text.splitlines()]
    assert any(line.startswith("combined -5.00% 5.00% 5.00%") and line.endswith("+75% +60% +50%") for line in words)
    assert "RMSE: combined - persistence -15.00 -15.00 to -15.00 better" in words
    assert "MAE: wppt - combined" in run("--compare", "wppt", "combined", "--by-lead")
    rows = pd.read_csv(io.StringIO(run("--format", "csv", "--by-lead", "--model", "wppt")))
    assert rows[["model", "lead_hours", "synthetic"]].to_numpy().tolist() == [["wppt", h, True] for h in range(1, 7)]
    answer = json.loads(run("--format", "json", "--end", "2025-01-29T06:00Z"))
    assert (answer["synthetic"], answer["scores"][0]["scored"], answer["differences"][0]["low"]) == (True, 12, None)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"models": ["wpt"]}, "Did you mean 'wppt'"),
        ({"compare": ("combined", "persistance")}, "Did you mean 'persistence'"),
        ({"flagged": True}, "Choose from: out, stops, in"),
        ({"start": "2031-01-01"}, "No forecast was issued"),
    ],
)
def test_a_bad_request_gets_one_message(filled, choice, message):
    with pytest.raises(MeltemiError, match=message):
        evaluate(project=filled[0].folder, **choice)
