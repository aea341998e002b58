import numpy as np
import pandas as pd
import pytest
from pytest import approx

from models import pipeline, registry
from models.combined.issued import possible
from models.replay.engine import MemoryCache, Replay
from models.replay.results import LEVELS
from models.uncertainty import resampling
from models.uncertainty.recent_errors import EDGES
from models.uncertainty.shapes import LEVEL_WEIGHTS, mixed_with, moved_share
from tests.made_up import Scratch, day, farm_power, seconds, true_wind, weather_runs

WIND = true_wind(200)
POWER = farm_power(WIND)
SCHEDULE = 'every = "12h"\nhorizon = "24h"\n'
SETTINGS = f'{SCHEDULE}models = ["wppt"]\n'
ISSUES = seconds(pd.date_range(day(100), day(190), freq="12h"))


def measured(view):
    ends = pd.to_datetime(view.ends.ravel(), unit="s", utc=True)
    return POWER.reindex(ends).to_numpy().reshape(*view.shape, 1) / 10


def published(scratch):
    view = scratch.replay().view("a", ISSUES)
    return view, view.forecast("combined").quantiles, measured(view)


def runs_with_calm_and_unsure_days():
    """Every other week the runs err three times as much, and their members say so."""
    sure, unsure = weather_runs(WIND, 200, 0.5), weather_runs(WIND, 200, 1.5)
    is_unsure = (sure["valid_time"] - day(0)).dt.days // 7 % 2 == 1
    return sure.mask(is_unsure, unsure), np.where(is_unsure, 1.5, 0.5)


def ensemble_runs():
    runs, spread = runs_with_calm_and_unsure_days()
    members = {
        f"member{at}_speed_100m": (runs["speed_100m"] + spread * score).clip(0)
        for at, score in enumerate(np.linspace(-2, 2, 9))
    }
    return runs.assign(**members)


@pytest.fixture(scope="module")
def default_members(tmp_path_factory):
    """Return a function that gives the default members' forecast under an interval method. They are fitted once."""
    folder, cache = tmp_path_factory.mktemp("default"), MemoryCache()
    Scratch.farm(folder, SCHEDULE).weather(ensemble_runs()).measured(POWER)

    def forecast(method):
        scratch = Scratch.farm(folder, f'{SCHEDULE}intervals = "{method}"')
        view = Replay(scratch.replay().inputs, registry.make, cache).view("a", ISSUES)
        assert len(pipeline.members(view.config)) > 1
        # The stage `possible` would be shared through the cache too, so its function is called.
        return possible(view, pipeline.combination(view.config)).quantiles, measured(view)

    return forecast


@pytest.mark.parametrize("method", registry.INTERVAL_METHODS)
def test_each_method_holds_what_its_bands_say_with_the_default_members(default_members, method):
    quantiles, real = default_members(method)
    # Errors of power have a sharper peak than a normal distribution, whose middle band is therefore too wide.
    for share, tolerance in ((0.5, 0.22 if method == "gaussian" else 0.1), (0.85, 0.07), (0.95, 0.035)):
        low, high = (quantiles[..., [np.abs(LEVELS - 0.5 - side * share / 2).argmin()]] for side in (-1, 1))
        assert ((real >= low) & (real <= high)).mean() == approx(share, abs=tolerance)
    assert (np.diff(quantiles) >= 0).all() and quantiles.min() >= 0 and quantiles.max() <= 1


def test_a_network_that_is_too_sure_of_itself_is_calibrated(tmp_path):
    scratch = Scratch.farm(tmp_path, SETTINGS.replace("wppt", "neural")).measured(POWER)
    early, late = weather_runs(WIND, 200, 0.7), weather_runs(WIND, 200, 2.8)
    view = scratch.weather(early.mask(early["run_time"] > day(92), late)).replay().view("a", ISSUES[40:58])
    raw, mended = (view.forecast(stage).quantiles for stage in ("neural", "relevelled:neural"))
    assert (mended[..., 20] - mended[..., 6]).mean() > 1.15 * (raw[..., 20] - raw[..., 6]).mean()


def test_ensemble_members_widen_the_bands_where_they_disagree(tmp_path):
    scratch = Scratch.farm(tmp_path, f'{SETTINGS}intervals = "ensemble"').weather(ensemble_runs())
    view, quantiles, _ = published(scratch.measured(POWER))
    width, index = (quantiles[..., 22] - quantiles[..., 4]).mean(axis=1), view.forecast("risk_index").mean[:, 0]
    assert width[index > np.median(index)].mean() > 1.2 * width[index < np.median(index)].mean()


def test_the_risk_index_weights_the_distances_between_successive_runs(tmp_path):
    runs = weather_runs(WIND, 5, every="6h")
    runs["speed_100m"] = (runs["run_time"].dt.hour // 6).map({0: 5.0, 1: 9.0, 2: 7.0, 3: 8.0})
    index = Scratch.farm(tmp_path).weather(runs).replay().view("a", seconds([day(3.75)])).forecast("risk_index").mean
    assert index == approx(np.full((1, 48), (3 * 1 + 2 * 2 + 1 * 4) / 6))


def test_stable_weather_narrows_the_bands_and_nothing_widens_them(tmp_path):
    widths = []
    for narrow in ("false", "true"):
        scratch = Scratch.farm(tmp_path / narrow, f"{SETTINGS}narrow_by_risk = {narrow}").measured(POWER)
        quantiles = published(scratch.weather(runs_with_calm_and_unsure_days()[0]))[1]
        widths.append(quantiles[..., 24] - quantiles[..., 2])
    assert (widths[1] <= widths[0] + 1e-6).all() and widths[1].mean() < 0.95 * widths[0].mean()


def test_the_closed_form_equals_drawing_resamples():
    rng = np.random.default_rng(0)
    errors = rng.gamma(2, 0.05, 100_000) - 0.1
    masses = np.histogram(errors, EDGES)[0] / len(errors)
    drawn = np.quantile(rng.choice(errors, (2000, resampling.SAMPLE_SIZE)), LEVELS[2:-2], axis=1, method="weibull")
    assert resampling.resampled_quantiles(masses[None, None])[0, 0, 2:-2] == approx(drawn.mean(axis=1), abs=0.003)


def test_moving_and_mixing_distributions():
    quantiles = np.clip(LEVELS - 0.2, 0, 1)[None]
    moved = moved_share(quantiles, np.array([0.4]))
    assert moved @ LEVEL_WEIGHTS == approx(0.4, abs=0.01)
    assert ((moved == 0) == (quantiles == 0)).all()
    mixed = mixed_with(LEVELS[None], np.zeros(1), np.array([0.5]))[0]
    assert mixed[np.searchsorted(LEVELS, [0.25, 0.75])] == approx([0, 0.5])
