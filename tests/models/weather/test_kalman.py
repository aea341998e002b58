import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from models.weather.kalman import filter_step
from tests.made_up import METER, Scratch, day, farm_power, interval_means, seconds, true_wind, weather_runs

ANEMOMETER = METER.replace(" }", ', wind_speed = "speed" }')


def test_agrees_with_the_filter_of_statsmodels():
    rng, drift, noise = np.random.default_rng(0), np.array([0.01, 0.002, 0.0005]), 0.7
    z = rng.uniform(-1, 1, 200)
    design = np.column_stack([np.ones(200), z, z * z])
    values = design @ [1.0, -2.0, 0.5] + rng.normal(size=200)
    peer = KalmanFilter(k_endog=1, k_states=3)
    peer.bind(values)
    peer["design"], peer["obs_cov"] = design.T[None].copy(), [[noise]]
    peer["transition"], peer["selection"], peer["state_cov"] = np.eye(3), np.eye(3), np.diag(drift)
    peer.initialize_known(np.zeros(3), 4 * np.eye(3) + np.diag(drift))
    expected = peer.filter()

    state, covariance = np.zeros(3), 4 * np.eye(3)
    for step, (row, value) in enumerate(zip(design, values, strict=True)):
        filter_step(state, covariance, row, value, drift, noise)
        np.testing.assert_allclose(state, expected.filtered_state[:, step], atol=1e-8)
    np.testing.assert_allclose(covariance, expected.filtered_state_cov[..., -1], atol=1e-8)


@pytest.mark.parametrize(
    ("meter", "stage", "tolerance_ms"),
    [(ANEMOMETER, "anemometer_kalman", 0.15), (ANEMOMETER, "anemometer_kalman:nwp", 0.15), (METER, "kalman:nwp", 0.3)],
)
def test_recovers_a_planted_bias(tmp_path, meter, stage, tolerance_ms):
    wind = true_wind(70)
    runs = weather_runs(wind, 70, error_ms=0.2)
    runs["speed_100m"] = 0.8 * runs.speed_100m + 2.5
    scratch = Scratch.farm(tmp_path, meter=meter).weather(runs)
    scratch.measured(farm_power(wind), wind_speed_ms=interval_means(wind.speed))

    view = scratch.replay().view("a", seconds([day(number) for number in range(55, 68)]))
    raw, corrected = view.weather("speed", "nwp"), view.forecast(stage).mean
    # Power says nothing of the speed below cut-in or above rated.
    telling = (raw > 6) & (raw < 11)
    assert np.abs(corrected - (raw - 2.5) / 0.8)[telling].mean() < tolerance_ms
    assert np.abs(raw - (raw - 2.5) / 0.8)[telling].mean() > 2 * tolerance_ms


@pytest.mark.parametrize("stage", ["kalman:nwp", "downscaled:nwp"])
def test_a_storm_shut_down_teaches_nothing_about_the_speed(tmp_path, stage):
    wind = true_wind(30)
    wind.loc[day(18) : day(20), ["u", "v", "speed"]] = 28, 0, 28
    wind.loc[day(20) : day(21), ["u", "v", "speed"]] = 25, 0, 25
    scratch = Scratch.farm(tmp_path).weather(weather_runs(wind, 30, error_ms=0.2)).measured(farm_power(wind))
    view = scratch.replay().view("a", seconds([day(number) for number in range(22, 28)]))
    assert np.abs(view.forecast(stage).mean - view.weather("speed", "nwp")).mean() < 0.3
