import numpy as np
import pytest
from pytest import approx
from scipy.stats import truncnorm

from models.weather.generic_curve import SHARES, TELLING_SHARES, generic_share, inferred_speed_ms
from models.wind.storm import shutdown_chance, stopping_excess_ms
from tests.made_up import HOUR, METER, Scratch, day, farm_power, interval_means, seconds, true_wind, weather_runs

ANEMOMETER = METER.replace(" }", ', wind_speed = "speed" }')
ISSUE = day(12)


def inferred(share, expected_ms, stormy=False):
    return inferred_speed_ms(
        *(np.array([[value]]) for value in (float(share), float(expected_ms), stormy)), SHARES
    ).item()


def test_only_the_rising_curve_tells_a_speed():
    assert inferred(generic_share(np.array(8.0)), 5) == approx(8)
    assert np.isnan([inferred(0, 15), inferred(0, 27, stormy=True), inferred(0.5, 24, stormy=True)]).all()


@pytest.mark.parametrize("expected_ms", [1, 3, 9, 11])
def test_zero_and_full_power_only_bound_the_speed(expected_ms):
    speeds = np.linspace(0, 15, 15001)
    calm, rated = np.interp(TELLING_SHARES, generic_share(speeds), speeds) - expected_ms
    assert inferred(0, expected_ms) == approx(truncnorm.mean(-np.inf, calm, expected_ms), abs=0.01)
    assert inferred(1, expected_ms) == approx(truncnorm.mean(rated, np.inf, expected_ms), abs=0.01)


def test_the_excess_agrees_with_a_turbine_that_stops_and_restarts():
    speeds = 23 + np.random.default_rng(0).normal(size=(50, 30)).cumsum(axis=1)
    excess = stopping_excess_ms(speeds, 25, 22, np.full(speeds.shape, np.nan))
    for error in (-2, 0, 1.5):
        stopped = np.zeros(50, bool)
        for at, speed in enumerate(speeds.T + error):
            stopped = speed > np.where(stopped, 22, 25)
            assert (stopped == (excess[:, at] + error > 0)).all()


def chances(folder, speeds, meter=METER, last_mw=None, first_h=-6):
    """From hourly speeds that start some hours before the issue, and the power of the last three hours."""
    wind = true_wind(13)
    hours = [ISSUE + (first_h + at) * HOUR for at in range(len(speeds))]
    wind.loc[hours, ["u", "v", "speed"]] = [(speed, 0, speed) for speed in speeds]
    scratch = Scratch.farm(folder, meter=meter).weather(weather_runs(wind, 13, error_ms=0))
    if meter:
        power = farm_power(wind)[:ISSUE]
        power.iloc[-3:] = last_mw
        scratch.measured(power, wind_speed_ms=interval_means(wind.speed)[:ISSUE])
    return shutdown_chance(scratch.replay().view("a", seconds([ISSUE])))[0]


def test_the_same_wind_keeps_a_farm_stopped_after_a_storm_and_not_before(tmp_path):
    chance = chances(tmp_path, [23.5] * 4 + [31] * 3 + [23.5] * 4 + [10] * 3, meter=None, first_h=0)
    assert chance[1] < 0.25 and chance[5] > 0.8 and chance[8] > 0.6 and chance[12] == 0


def test_a_storm_just_before_the_issue_counts_without_measurements(tmp_path):
    assert chances(tmp_path, [31] * 5 + [23.5] * 8, meter=None)[2] > 0.6


@pytest.mark.parametrize("meter", [METER, ANEMOMETER], ids=["power alone", "speed"])
def test_a_measured_shut_down_lasts_until_the_wind_drops(tmp_path, meter):
    speeds = [23.5] * 12 + [8] * 3
    stopped, running = (chances(tmp_path / str(mw), speeds, meter, mw) for mw in (0, 9.7))
    assert (stopped[:5] > 0.6).all() and (running[:5] < 0.25).all() and stopped[7] == 0


def test_a_measured_shut_down_counts_though_less_wind_was_forecast(tmp_path):
    chance = chances(tmp_path, [19] * 30, last_mw=0)
    assert chance[0] > 0.45 and chance[20] < 0.15


@pytest.mark.parametrize("meter", [METER, ANEMOMETER], ids=["power alone", "speed"])
def test_a_stop_in_ordinary_wind_is_no_storm(tmp_path, meter):
    assert not chances(tmp_path, [12] * 14, meter, last_mw=0)[:6].any()


@pytest.mark.parametrize(("stormy_mw", "least", "most"), [(9.5, 0, 0.1), (0, 0.6, 1)])
def test_a_farm_that_ran_through_forecast_storms_is_not_expected_to_stop(tmp_path, stormy_mw, least, most):
    wind = true_wind(13)
    stormy = (wind.index.day % 3 == 0) | (wind.index > ISSUE)
    wind.loc[stormy, ["u", "v", "speed"]] = 28, 0, 28
    power = farm_power(wind)[:ISSUE]
    power[interval_means(wind.speed)[:ISSUE] > 24] = stormy_mw
    scratch = Scratch.farm(tmp_path).weather(weather_runs(wind, 13, error_ms=0)).measured(power)
    assert least <= shutdown_chance(scratch.replay().view("a", seconds([ISSUE])))[0, 4] <= most
