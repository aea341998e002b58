import numpy as np
import pandas as pd
import pytest

from data_contracts.flags import Flag
from tasks.outputs.evaluation import Scoring, published_scores
from tests.filled_store import HOUR, START, fill, forecast_rows, measured_rows


@pytest.mark.parametrize(("asset", "flagged"), [("ridge", "out"), ("ridge", "stops"), ("north", "out"), ("town", "in")])
def test_the_quick_scores_equal_those_of_the_full_evaluation(tmp_path, asset, flagged):
    project, store = fill(tmp_path)
    random = np.random.default_rng(0)
    # Other levels, uneven errors, a reference with holes, and a stop.
    rows = forecast_rows(asset, pd.date_range(START + 60 * HOUR, periods=5, freq="6h"), levels=(0.25, 0.75))
    rows["mean"] += random.normal(0, 2, len(rows))
    store.forecasts(asset).publish(rows[(rows["model"] != "persistence") | (random.random(len(rows)) < 0.5)])
    ends = pd.date_range(START + 30 * HOUR, periods=9, freq="h")
    store.measurements("ridge").write(
        measured_rows("ridge", ends, power_mw=0.0, flags=int(Flag.OUTAGE), flagged_at=ends)
    )
    scoring = Scoring(project, store, START + 12 * HOUR, START + 120 * HOUR, flagged=flagged)
    quick, full = published_scores(scoring, asset), scoring.asset(asset).scores.iloc[0]
    assert {"nrmse", "ncrps", "coverage_80", "coverage_50", "rmse_improvement_over_persistence"} <= set(quick)
    assert quick == pytest.approx(full[list(quick)].to_dict(), nan_ok=True)
