"""Planted faults are flagged, from the time at which they could be known, and ordinary behaviour is not."""

import numpy as np
import pandas as pd
import pytest

from data_contracts.flags import Flag
from tasks.contracts.verdicts import read_verdicts
from tasks.monitoring.checking import check_project
from tasks.scada.ingest import ingest_measurements
from tasks.scada.single_file import read_file, source_of
from tests.made_up import HOUR, METER, Scratch, day, farm_power, interval_means, true_wind, weather_runs

WIND = true_wind(60)
SPEED = interval_means(WIND.speed)[: day(60)]
POWER = (farm_power(WIND) * np.random.default_rng(0).normal(1, 0.02, len(WIND) - 1)).clip(0, 9.7).round(3)[: day(60)]


def windy(hours, after):
    strong = (SPEED.between(9.5, 16).rolling(hours).sum() == hours)[day(after) :]
    return pd.date_range(end=strong.idxmax(), periods=hours, freq="h")


def farm(folder, power, anemometer=False, speed=SPEED, name="none.csv", **options):
    meter = METER.replace("none.csv", "*.csv").replace(" }", ', wind_speed = "speed" }' if anemometer else " }")
    scratch = Scratch.farm(folder, meter=meter, **options).weather(weather_runs(WIND, 60))
    deliver(scratch, power, name, speed)
    return scratch


def deliver(scratch, power, name, speed=SPEED, **options):
    pd.DataFrame({"power": power, "speed": speed[power.index]}).to_csv(
        scratch.project.folder / name, index_label="time"
    )
    return " ".join(found.message for found in ingest_measurements(scratch.project, scratch.store, **options))


def stored(scratch):
    return scratch.store.measurements("a").read().set_index("end")


def planted():
    power, stop, plateau = POWER.copy(), windy(8, 30), windy(8, 42)
    power[stop], power[plateau] = -0.02, 3 + 0.01 * (np.arange(8) % 3)
    return power, stop, plateau


@pytest.mark.parametrize("anemometer", [False, True])
def test_stops_and_plateaus_are_found_by_measured_or_forecast_wind(tmp_path, anemometer):
    power, stop, plateau = planted()
    rows = stored(farm(tmp_path, power, anemometer))
    assert (rows["flags"][stop] == int(Flag.OUTAGE)).all()
    assert (rows["flags"][plateau] & int(Flag.CURTAILED) > 0).all()
    assert (rows["flags"].drop(stop.union(plateau)) == 0).all()
    assert rows["invalid_at"][stop].isna().all()
    assert (rows["flagged_at"][stop[0]] == stop[0]) == anemometer


def test_a_storm_shut_down_is_no_fault(tmp_path):
    power, speed, storm = POWER.copy(), SPEED.copy(), windy(6, 30)
    power[storm], speed[storm] = 0, 27
    assert (stored(farm(tmp_path, power, True, speed))["flags"][storm] == 0).all()


def test_stuck_impossible_and_spiked_values(tmp_path):
    power, stuck = POWER.copy(), windy(10, 20)
    calm = POWER[day(10) :].rolling(3, center=True).max().idxmin()
    power[stuck], power[calm], power[day(50)] = 7.123, 9, 55
    flags = stored(farm(tmp_path, power))["flags"]
    assert (flags[stuck] & int(Flag.STUCK) > 0).all()
    assert (flags[calm], flags[day(50)]) == (Flag.SPIKE, Flag.OUT_OF_RANGE)


def test_deliveries_in_pieces_give_the_same_rows_as_one_file(tmp_path):
    power, stop, plateau = planted()
    pieces = farm(tmp_path / "pieces", power[: stop[1]])
    assert stored(pieces)["flags"].iloc[-1] == 0
    deliver(pieces, power[stop[2] : plateau[2]], "second.csv"), deliver(pieces, power[plateau[0] :], "third.csv")
    pd.testing.assert_frame_equal(stored(pieces), stored(farm(tmp_path / "whole", power)))


def test_a_later_delivery_wins_and_the_change_is_remembered(tmp_path):
    scratch, hour = farm(tmp_path, POWER), windy(1, 30)[0]
    assert "changed 3 values" in deliver(scratch, POWER[hour - 2 * HOUR : hour] + 0.1, "corrected.csv")
    assert stored(scratch)["power_mw"][hour] == pytest.approx(POWER[hour] + 0.1)


def test_a_verdict_covers_only_the_trailing_window(tmp_path):
    scratch = farm(tmp_path, POWER[: day(20)].drop(POWER[day(15) : day(18)].index))
    scratch.validate()
    assert read_verdicts(scratch.store)[0].state == "degrade"
    (tmp_path / "broken.csv").write_text("no,such\ncolumns,here\n")
    assert "quarantine" in deliver(scratch, POWER[day(20) : day(30)], "later.csv")
    scratch.validate()
    assert (read_verdicts(scratch.store)[0].state, stored(scratch).index[-1]) == ("quarantine", day(30))
    (tmp_path / "broken.csv").unlink()
    ingest_measurements(scratch.project, scratch.store)
    scratch.validate()
    assert read_verdicts(scratch.store)[0].state == "pass"


def test_a_farm_that_is_down_now_is_forecast_low_for_the_next_hours(tmp_path):
    power, stop = POWER.copy(), windy(10, 30)
    power[stop[:6]] = 0
    means = []
    for name, series in (("down", power), ("up", POWER)):
        scratch = farm(tmp_path / name, series, anemometer=True)
        scratch.backfill(stop[5])
        means.append(scratch.published()["mean"].to_numpy())
    assert means[0][0] < 0.3 * means[1][0]
    assert means[0][36:] == pytest.approx(means[1][36:], abs=1.2)


def test_planned_outages_and_capacity_changes_scale_the_forecast_and_its_bounds(tmp_path):
    changes = 'turbines = 5\noutages = "plan.txt"\ncapacity_changes = [{ since = 2021-02-11, capacity_mw = 20 }]'
    (tmp_path / "plan.txt").write_text("from,to,unavailable_turbines\n2021-02-10 06:00,2021-02-10 12:00,4\n")
    planned, plain = farm(tmp_path, POWER[: day(40)], more=changes), farm(tmp_path / "plain", POWER[: day(40)])
    planned.backfill(day(40)), plain.backfill(day(40))
    factors = np.repeat([1, 0.2, 1, 2], [6, 6, 12, 24])
    for column in ("mean", "q97_5"):
        assert planned.published()[column].to_numpy() == pytest.approx(plain.published()[column] * factors, abs=1e-4)


@pytest.mark.parametrize(
    ("power", "doubt"), [(POWER, None), (POWER * 1000, "unit really"), (POWER.shift(3, "h")[: day(60)], "3 h earlier")]
)
def test_check_points_out_a_wrong_unit_or_time_zone(tmp_path, power, doubt):
    runs = weather_runs(WIND, 60, error_ms=0.5).rename(columns={"u_100m": "u100", "v_100m": "v100"})
    runs[["run_time", "valid_time", "u100", "v100"]].assign(site="a").to_csv(tmp_path / "none.csv")
    power.rename("power").to_csv(tmp_path / "scada.csv", index_label="time")
    findings = check_project(Scratch.farm(tmp_path, meter=METER.replace("none", "scada")).project, None)
    warnings = " ".join(found.message for found in findings if found.level != "info")
    assert doubt in warnings if doubt else warnings == ""


@pytest.mark.parametrize(
    ("file", "times"),
    [
        ("Jan_Mar_16", ["2016-02-18 04:50", "2016-02-19 03:20"]),
        ("Apr_Jun_16", ["2016-06-01 13:20"]),
        ("Jul_Sep_16", ["2016-07-20 01:00"]),
        ("Oct_Dec_16", ["2016-12-30 10:20"]),
        ("Jul_Sep_17", ["2017-08-09 19:50"]),
    ],
)
def test_el_hierros_losses_of_load_are_found(shared_data, file, times):
    path = shared_data / "el_hierro" / f"{file}.csv"
    source = source_of(path, time="datetime", power="demand", unit="MW", stamp="start", timezone="Atlantic/Canary")
    series = read_file(path, source, "load")
    lost = series.samples.start_s[series.flags & Flag.DISCONNECTION > 0]
    assert {pd.Timestamp(time).timestamp() for time in times} <= set(lost)
