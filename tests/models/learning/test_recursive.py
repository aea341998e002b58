import numpy as np
import pytest
import statsmodels.api as sm

from models.learning.recursive import estimate, observe


@pytest.mark.parametrize("seed", range(5))
def test_recursive_estimates_equal_weighted_least_squares(seed):
    rng, kept = np.random.default_rng(seed), 0.97
    inputs, nearness = rng.normal(size=(300, 4)), rng.uniform(size=300)
    target = inputs @ rng.normal(size=4) + rng.normal(size=300)
    information, moment = np.zeros((4, 4)), np.zeros(4)
    for row, value, weight in zip(inputs, target, nearness, strict=True):
        observe(information, moment, row, value, weight, kept)

    fades = 1 - (1 - kept) * nearness
    weights = nearness * np.array([fades[step + 1 :].prod() for step in range(300)])
    expected = sm.WLS(target, inputs, weights).fit().params
    np.testing.assert_allclose(estimate(information, moment, np.zeros(4), np.zeros(4)), expected, atol=1e-9)


def test_a_sample_with_no_weight_forgets_nothing():
    information, moment = np.eye(2), np.ones(2)
    observe(information, moment, np.array([3.0, 4.0]), 5.0, 0.0, 0.5)
    assert (information == np.eye(2)).all() and (moment == 1).all()


def test_without_data_the_estimate_is_the_prior():
    prior = np.array([1.0, -2.0])
    np.testing.assert_allclose(estimate(np.zeros((2, 2)), np.zeros(2), prior, np.array([3.0, 0.5])), prior)
