"""Lost power in frost is flagged as icing from when that is known, and the forecast follows. All is synthetic."""

import numpy as np
import pandas as pd
import pytest

from data_contracts.flags import Flag
from data_contracts.project.scada import ScadaSource
from models.quality.flagging import flag_farm
from models.quality.samples import NEVER, Samples
from tasks.monitoring.checking import check_project
from tasks.scada.ingest import ingest_measurements
from tasks.scada.manifest import MeterManifest
from tasks.scada.proposal import propose
from tests.made_up import HOUR, METER, Scratch, day, farm_power, interval_means, seconds, true_wind, weather_runs

WIND = true_wind(120)
SPEED = interval_means(WIND.speed)[: day(120)] * 1.2
FREE = (farm_power(WIND, gain=1.2)[: day(120)] * np.random.default_rng(0).normal(1, 0.02, len(SPEED))).clip(0, 10)
RUNS = weather_runs(WIND, 60)
# Eighteen hours of good wind, of which the first twelve are iced.
WINDY = pd.date_range(end=(SPEED.between(8, 16).rolling(18).sum() == 18)[day(30) :].idxmax(), periods=18, freq="h")
ICED = WINDY[:12]
ANEMOMETER, THERMOMETER = ', wind_speed = "speed"', ', temperature = "air"'


def iced(left=0.4, when=ICED):
    return FREE.mask(FREE.index.isin(when), FREE * left)


def air(mean_c):
    return pd.Series(mean_c + 0.5 * np.sin(np.arange(len(FREE))), FREE.index)


def flagged(power, temperature_c, setpoint_mw=np.nan, available_mw=np.nan):
    """Return the hours that are flagged as iced, and the tests."""
    ends, count = seconds(power.index), len(power)
    none, ten = np.full(count, np.nan), np.full(count, 10.0)
    speed, temperature = (each.to_numpy()[:count] for each in (SPEED, temperature_c))
    clocks = np.zeros(count, np.int64), np.full(count, NEVER)
    limits = np.full(count, available_mw, float), np.full(count, setpoint_mw, float)
    samples = Samples(ends - 3600, ends, power.to_numpy(), *clocks, speed, none, temperature, *limits)
    tests = flag_farm(samples, ten, ten, None)
    return power.index[tests.deciders[Flag.ICING] != NEVER], tests


def farm(folder, power, signals=ANEMOMETER, measured=None, more="", until=None, **weather):
    scratch = Scratch.farm(
        folder,
        'models = ["wppt"]\nhorizon = "24h"',
        METER.replace("none.csv", "s*.csv").replace(" }", f"{signals} }}"),
        more,
    )
    scratch.weather(RUNS.assign(**weather))
    deliver(scratch, power[: until or day(60)], "s1.csv", measured)
    return scratch


def deliver(scratch, power, name, measured=None):
    table = pd.DataFrame({"power": power, "speed": SPEED, "air": measured}, power.index)
    table.to_csv(scratch.project.folder / name, index_label="time")
    return " ".join(found.message for found in ingest_measurements(scratch.project, scratch.store))


def stored(scratch):
    return scratch.store.measurements("a").read().set_index("end")


def iced_hours(scratch):
    rows = stored(scratch)
    return list(rows.index[rows["flags"] & int(Flag.ICING) > 0])


def issue(scratch, time, asset="a"):
    scratch.backfill(time)
    return scratch.published(asset).query("issue_time == @time").reset_index()


def test_a_loss_is_icing_in_frost_and_not_in_warm_weather():
    assert flagged(iced(), air(-4))[0].equals(ICED)
    assert flagged(iced(), air(6))[0].empty
    # Just above freezing, ice stays but does not form.
    assert flagged(iced(), air(2))[0].empty
    assert flagged(iced(), air(2).where(FREE.index > ICED[2], air(-4)))[0].equals(ICED)


def test_a_cold_calm_a_plain_stop_and_a_limit_are_no_icing():
    assert (FREE < 0.03).sum() > 50 and flagged(FREE, air(-4))[0].empty
    assert flagged(iced(0), air(-4))[0].empty
    assert flagged(FREE.mask(FREE.index.isin(ICED), 2 + FREE / 1000), air(-4))[0].empty
    assert flagged(iced(), air(-4), np.where(FREE.index.isin(ICED), iced(), np.nan))[0].empty


def test_turbines_that_are_reported_off_are_no_icing():
    assert flagged(iced(), air(-4), available_mw=np.where(FREE.index.isin(ICED), 4, 10))[0].empty


def test_a_stop_that_ice_has_led_to_is_both():
    hours, tests = flagged(iced().mask(FREE.index.isin(ICED[6:]), 0), air(-4))
    assert hours.equals(ICED) and FREE.index[tests.deciders[Flag.OUTAGE] != NEVER].equals(ICED[6:])


def test_a_loss_that_lasts_all_winter_is_learned_after_some_weeks():
    hours = flagged(iced(0.6, FREE[day(40) :].index), air(-4))[0]
    assert len(hours) > 100 and hours[-1] < day(40 + 35)


def test_a_thermometer_that_is_stuck_at_zero_shows_no_frost():
    assert flagged(iced(), air(0) * 0)[0].empty


def test_no_flag_or_loss_depends_on_later_samples():
    rng = np.random.default_rng(1)
    power = FREE * np.repeat(rng.choice([1, 1, 0.6, 0.2, 0], 240), 12)
    temperature = air(0) + np.repeat(rng.normal(0, 3, 60), 48)
    whole = flagged(power, temperature)[1]
    deciders = whole.deciders[Flag.ICING]
    for cut in rng.choice(np.flatnonzero(deciders != NEVER), 12) + 1:
        early = flagged(power[:cut], temperature)[1]
        assert np.array_equal(early.deciders[Flag.ICING], np.where(deciders < cut, deciders, NEVER)[:cut])
        np.testing.assert_array_equal(early.columns["iced_mw"], whole.columns["iced_mw"][:cut])


@pytest.mark.parametrize(("unit", "values"), [("degC", air(-4)), ("K", air(269)), ("degF", air(25))])
def test_measured_temperature_is_read_in_its_unit_and_outranks_the_forecast(tmp_path, unit, values):
    signals = f'{ANEMOMETER}{THERMOMETER}, temperature_unit = "{unit}"'
    scratch = farm(tmp_path, iced(), signals, values, temperature_k=278.0)
    rows = stored(scratch)
    assert iced_hours(scratch) == list(ICED) and rows["temperature_c"].mean() == pytest.approx(-4, abs=0.2)
    assert list(rows["flagged_at"][ICED]) == [ICED[2]] * 2 + list(ICED[2:]) and rows["invalid_at"].isna().all()


def test_a_wrong_unit_is_pointed_out_and_init_proposes_the_right_one(tmp_path):
    scratch = farm(tmp_path, FREE, THERMOMETER, air(-4), until=day(2))
    assert "no air temperature in degC" in deliver(scratch, FREE[day(2) : day(4)], "s2.csv", air(269))
    pd.DataFrame({"Power (MW)": FREE, "Ambient Temp": air(269)})[:99].to_csv(tmp_path / "x.csv", index_label="time")
    assert 'temperature = "Ambient Temp"\ntemperature_unit = "K"' in propose(tmp_path / "x.csv", tmp_path)[0]


@pytest.mark.parametrize(
    ("weather", "is_iced"),
    [
        ({"temperature_k": 269.0}, True),
        ({"temperature_k": 269.0, "humidity_pct": 97.0}, True),
        ({"temperature_k": 269.0, "humidity_pct": 50.0}, False),
        ({"temperature_k": 280.0, "humidity_pct": 97.0}, False),
        ({}, False),
    ],
)
def test_without_a_thermometer_the_forecast_air_decides(tmp_path, weather, is_iced):
    assert iced_hours(farm(tmp_path, iced(), **weather)) == list(ICED) * is_iced


def test_forecast_wind_proves_only_a_deep_loss(tmp_path):
    assert len(iced_hours(farm(tmp_path / "deep", iced(0.2), "", temperature_k=269.0))) >= 10
    assert not iced_hours(farm(tmp_path / "slight", iced(0.7), "", temperature_k=269.0))


def test_deliveries_in_pieces_give_the_same_rows_as_one_file(tmp_path):
    pieces = farm(tmp_path / "pieces", iced(), until=ICED[1], temperature_k=269.0)
    assert not iced_hours(pieces)
    deliver(pieces, iced()[ICED[2] : day(60)], "s2.csv")
    pd.testing.assert_frame_equal(stored(pieces), stored(farm(tmp_path / "whole", iced(), temperature_k=269.0)))


def test_a_project_without_the_keys_reads_as_the_first_release_did():
    manifest = MeterManifest()
    manifest.adopt(ScadaSource(path="a.csv", time="t", power="p", unit="MW", stamp="end"))
    assert manifest.reading == "59057073cc1ba458"


def test_an_iced_farm_is_forecast_low_and_recovers(tmp_path):
    scratch = farm(tmp_path, iced(), more='[regions.all]\nfarms = ["a"]', temperature_k=269.0, humidity_pct=97.0)
    free = issue(farm(tmp_path / "free", FREE, temperature_k=269.0), day(30))
    rows = issue(scratch, ICED[-1])
    # Ten hours since the proof, and the documented chance that the loss of 60% lasts.
    lasts = (10 + 6) / (10 + 6 + np.arange(24) + 0.5)
    assert rows["mean"].to_numpy() == pytest.approx(rows.possible_mw * (1 - 0.6 * lasts), abs=0.2)
    assert rows.possible_mw[0] > 0.75 * FREE[WINDY[12]]
    assert rows.notes[0].startswith("held down: iced for 10 h, losing ")
    assert rows.notes[0].endswith("; icing risk: 24 h of frost in humid air")
    assert free.notes[0] == "icing risk: 24 h of frost at unknown humidity"
    region = issue(scratch, ICED[-1], "all")
    assert region.notes[0].endswith("held down at a; icing risk at a") and region["mean"][0] < 0.5 * rows.possible_mw[0]
    after = issue(scratch, WINDY[12])
    assert after["mean"].equals(after.possible_mw) and "held down" not in after.notes[0]


def test_iced_hours_are_not_learned_from(tmp_path):
    def possible_mw(name, power, **weather):
        view = farm(tmp_path / name, power, **weather).replay().view("a", seconds(pd.date_range(day(46), day(50))))
        return 10 * view.forecast("wppt_curve").mean.mean()

    power = iced(0.4, FREE[day(38) : day(45)].index)
    free = possible_mw("free", FREE)
    assert possible_mw("cold", power, temperature_k=269.0) == pytest.approx(free, rel=0.03)
    assert possible_mw("warm", power, temperature_k=285.0) < 0.93 * free


def test_a_forecast_thaw_ends_the_loss(tmp_path):
    thaw = np.where(RUNS["valid_time"] > ICED[-1] + 3 * HOUR, 283.0, 269.0)
    rows = issue(farm(tmp_path, iced(), temperature_k=thaw), ICED[-1])
    assert rows["mean"][1] < 0.55 * rows.possible_mw[1] and rows["mean"][10:].equals(rows.possible_mw[10:])


@pytest.mark.parametrize(
    ("weather", "note"),
    [
        ({}, "icing risk: -4 °C measured"),
        ({"temperature_k": 269.0, "humidity_pct": 50.0}, ""),
        ({"temperature_k": 250.0}, ""),
    ],
)
def test_the_risk_needs_air_in_which_ice_can_grow(tmp_path, weather, note):
    measured = air(-4).clip(-4.4, -3.6)
    assert issue(farm(tmp_path, FREE, THERMOMETER, measured, **weather), day(30)).notes[0] == note


@pytest.mark.parametrize(("humidity", "is_iced"), [(0.97, True), (97, True), (0.5, False), (50, False)])
def test_check_finds_icing_by_the_humidity_in_a_weather_table(tmp_path, humidity, is_iced):
    scratch = farm(tmp_path, iced())
    runs = RUNS.rename(columns={"u_100m": "u100", "v_100m": "v100"})[["run_time", "valid_time", "u100", "v100"]]
    runs.assign(site="a", t2m=-4, rh2m=humidity).to_csv(tmp_path / "none.csv", index=False)
    assert ("icing 0.83%" in " ".join(found.message for found in check_project(scratch.project, None))) == is_iced
