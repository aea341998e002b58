import numpy as np
import pandas as pd
import pytest

from tests.made_up import START, Scratch, day, seconds, wandering


@pytest.fixture(scope="module")
def view(tmp_path_factory):
    """Power with a mean of 3 MW and an autocorrelation of exp(-lead / 5 h)."""
    times = pd.date_range(START, day(400), freq="h")
    power = pd.Series(3 + wandering(np.random.default_rng(0), len(times), 5), times)
    power[day(399)] = 6
    return Scratch.farm(tmp_path_factory.mktemp("farm")).measured(power).replay().view("a", seconds([day(399)]))


def test_persistence_repeats_the_last_measurement(view):
    np.testing.assert_allclose(view.forecast("persistence").mean, 0.6)


def test_climatology_is_the_mean(view):
    np.testing.assert_allclose(view.forecast("climatology").mean, 0.3, atol=0.01)


def test_the_new_reference_fades_with_the_autocorrelation(view):
    expected = 0.3 + 0.3 * np.exp(-np.arange(1, 49) / 5)
    np.testing.assert_allclose(view.forecast("new_reference").mean[0], expected, atol=0.035)
