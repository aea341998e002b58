import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import norm
from scores import continuous, probability

from data_contracts.tables import quantile_column
from models.scores import protocol
from models.scores.bootstrap import block_days, difference
from models.scores.quantiles import central_bands, crps
from models.scores.tally import Tally, tally

LEVELS = np.array([0.025, 0.075, 0.25, 0.5, 0.75, 0.925, 0.975])
PERCENTILES = np.arange(1, 100) / 100


def table(measured, mean, quantiles=None, levels=LEVELS, model="combined", leads=4):
    place = np.arange(len(measured))
    issues = pd.Timestamp("2025-01-01T00:00Z") + pd.to_timedelta(place // leads * 12, unit="h")
    rows = {"model": model, "issue_time": issues, "lead_hours": 1.0 + place % leads, "measured": measured, "mean": mean}
    return pd.DataFrame(
        rows | ({} if quantiles is None else dict(zip(map(quantile_column, levels), quantiles.T, strict=True)))
    )


@pytest.fixture
def sample():
    random = np.random.default_rng(1)
    measured = random.uniform(5, 20, 400)
    mean = measured + random.normal(0.4, 2, 400)
    return measured, mean, mean[:, None] + norm.ppf(LEVELS) * random.uniform(1, 3, (400, 1))


def test_point_scores_by_lead_equal_those_of_the_scores_package(sample):
    measured, mean, _ = sample
    found = protocol.scores(tally(table(measured, mean), [], 25), 25, by_lead=True)
    both = [xr.DataArray(values.reshape(-1, 4), dims=["issue", "lead"]) for values in (mean, measured)]
    # The protocol's error has the opposite sign to the package's.
    np.testing.assert_allclose(found["nbias"], -continuous.additive_bias(*both, preserve_dims="lead") / 25)
    np.testing.assert_allclose(found["nmae"], continuous.mae(*both, preserve_dims="lead") / 25)
    np.testing.assert_allclose(found["rmse_mw"], continuous.rmse(*both, preserve_dims="lead"))


def test_pinball_and_width_equal_those_of_the_scores_package(sample):
    measured, _, quantiles = sample
    found = protocol.scores(tally(table(*sample), [], 25), 25).iloc[0]
    columns, observed = [xr.DataArray(column) for column in quantiles.T], xr.DataArray(measured)
    losses = [continuous.quantile_score(q, observed, level) for q, level in zip(columns, LEVELS, strict=True)]
    assert found["pinball_mw"] == pytest.approx(np.mean(losses))
    parts = continuous.interval_score(columns[1], columns[5], observed, 0.85, preserve_dims="all")
    assert found["width_85"] == pytest.approx(float(parts["interval_width_penalty"].mean()) / 25)
    assert found["coverage_85"] == pytest.approx(float((parts["total"] == parts["interval_width_penalty"]).mean()))


def test_crps_equals_that_of_an_ensemble_drawn_from_the_quantiles_ties_included(sample):
    measured, quantiles = np.clip(sample[0][:30], 8, 16), np.clip(sample[2][:30], 8, 16)
    members = xr.DataArray([np.interp((np.arange(400) + 0.5) / 400, LEVELS, row) for row in quantiles], dims=["t", "m"])
    expected = probability.crps_for_ensemble(members, xr.DataArray(measured, dims="t"), "m", preserve_dims="t")
    np.testing.assert_allclose(crps(measured, quantiles, LEVELS), expected, atol=2e-4)


def test_crps_of_percentiles_nears_the_closed_form_for_a_normal_distribution():
    z = np.array([-1.5, 0.0, 0.7])
    exact = z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi)
    np.testing.assert_allclose(crps(z, np.tile(norm.ppf(PERCENTILES), (3, 1)), PERCENTILES), exact, atol=1e-3)


def test_mape_skips_intervals_without_demand():
    rows = table(np.array([100.0, 50, 0, 200]), np.array([110.0, 40, 30, 200]))
    assert protocol.scores(tally(rows, [], None), 1)["mape"].item() == pytest.approx((0.1 + 0.2 + 0) / 3)


def test_improvement_is_taken_on_the_rows_that_both_models_have():
    own = table(np.zeros(4), np.array([1.0, 1, 9, 9]))
    reference = table(np.zeros(2), np.array([1.0, 7]), model="persistence")
    found = protocol.scores(tally(pd.concat([own, reference]), [("combined", "persistence")], 10), 10).iloc[0]
    assert found["mae_improvement_over_persistence"] == pytest.approx(1 - 1 / 4)
    assert found["rmse_improvement_over_persistence"] == pytest.approx(1 - 1 / 5)
    assert np.isnan(found["rmse_improvement_over_climatology"])


@pytest.mark.parametrize(("spread", "calibrated"), [(4, True), (2, False)])
def test_reliability_allows_for_the_mass_at_zero_but_sees_narrow_bands(spread, calibrated):
    measured = np.random.default_rng(2).normal(1, 4, 8000).clip(-0.01, 10)
    quantiles = np.tile((1 + spread * norm.ppf(LEVELS)).clip(0, 10), (8000, 1))
    found = protocol.reliability(tally(table(measured, measured, quantiles), [], 10))
    assert found.loc[0, "at_or_below"] == pytest.approx(norm.cdf(-1 / 4), abs=0.02)
    assert ((found["observed"] - found["level"]).abs().max() < 0.02) == calibrated


@pytest.mark.parametrize("cut", [1, 130, 399])
def test_scores_do_not_depend_on_how_the_issues_are_cut(sample, cut):
    rows = pd.concat([table(*sample), table(sample[0], sample[0] + 3, model="persistence")])
    pairs = [("combined", "persistence")]
    whole = Tally.total([tally(rows, pairs, 25)])
    pieces = Tally.total([tally(rows[(rows.index < cut) == side], pairs, 25) for side in (True, False)])
    for result in (
        lambda t: protocol.scores(t, 25),
        protocol.reliability,
        lambda t: protocol.differences(t, pairs, 25),
    ):
        pd.testing.assert_frame_equal(result(pieces), result(whole))


def test_pinball_losses_at_different_levels_are_not_compared(sample):
    vendor = table(sample[0], sample[1], sample[2][:, :2], LEVELS[:2], model="vendor")
    pairs = [("combined", "vendor")]
    found = protocol.differences(tally(pd.concat([table(*sample), vendor]), pairs, 25), pairs, 25)
    assert list(found["score"]) == ["nmae", "nrmse"]


@pytest.mark.parametrize("days", [30, 200])
def test_the_bootstrap_interval_holds_the_truth_though_days_are_correlated(days):
    noise = lfilter([1], [1, -0.4], np.random.default_rng(3).normal(0, 1, (200, days)))

    def held(block):
        found = (difference(10.5 + row, np.full(days, 10.0), np.ones(days), block) for row in noise)
        return np.mean([each.low < 0.5 < each.high for each in found])

    assert 0.89 <= held(block_days(days, 48)) <= 0.99
    assert held(1) < 0.87


def test_a_short_sample_gets_a_difference_but_no_interval():
    found = difference(np.full(8, 18.0), np.full(8, 8.0), np.full(8, 2.0), block=4, root=True)
    assert found.value == 3 - 2
    assert np.isnan([found.low, found.high]).all()


def test_bands_are_the_symmetric_pairs_and_at_most_four():
    assert central_bands([0.05, 0.1, 0.5, 0.9]) == {0.8: (1, 3)}
    assert list(central_bands(PERCENTILES.tolist())) == [0.5, 0.8, 0.9, 0.98]
