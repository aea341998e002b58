"""A solar plant's published forecast, on synthetic sunshine whose true power is known."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from data_contracts.errors import MeltemiError
from models.solar.sun import Position, sun_between
from tasks.forecasting.reading import fitted_plant
from tasks.scada.ingest import ingest_measurements
from tests.made_up import HOUR, METER, Scratch, day, seconds
from tests.sunshine import Sunshine

SUNSHINE = Sunshine(day(120), 45)
POWER = SUNSHINE.power_mw(tilt=35, azimuth=130)
PLACE, FACING = "latitude = 38\nlongitude = 25\n", "tilt = 35\nazimuth = 130\n"
PHYSICAL = 'models = ["solar_physical"]'
FIRST, LAST = day(143), day(150)


def plant(folder, keys="", power=None, runs=(0.05,), forecast=PHYSICAL):
    """`runs` has each source's table, or its error."""
    folder.mkdir(exist_ok=True)
    sources = "".join(f'[nwp.nwp{at}]\npath = "none.csv"\n' for at in range(len(runs)))
    own = f"[solar.a]\ncapacity_mw = 10\n{keys}\n" + f"scada = {METER}" * (power is not None)
    scratch = Scratch.of(folder, f'[forecast]\nevery = "24h"\nhorizon = "24h"\n{forecast}\n{sources}{own}')
    for at, each in enumerate(runs):
        scratch.weather(SUNSHINE.runs(each) if isinstance(each, float) else each, source=f"nwp{at}")
    return scratch if power is None else scratch.measured(power)


def published(scratch, first=FIRST, last=LAST, model="combined"):
    assert not any(outcome.warnings for outcome in scratch.backfill(first, last))
    return scratch.published(model=model).set_index("valid_end")


def error_mw(rows, power=POWER):
    return np.sqrt(((rows["mean"] - power[rows.index]) ** 2).mean())


def is_dark_at_night(rows):
    night = rows[SUNSHINE.is_night[rows.index].to_numpy()]
    return len(night) > len(rows) / 5 and (night.filter(regex="^(mean|q|possible)").fillna(0) == 0).all(axis=None)


def test_the_sun_is_where_nrels_algorithm_has_it():
    times = pd.date_range("2024-01-01", periods=600, freq="17h", tz="UTC")
    for position in (Position(38, 25), Position(-35, 209), Position(70, -20)):
        sun = sun_between(position, seconds(times) - 1, seconds(times) + 1)
        exact = pvlib.solarposition.spa_python(times, *position)
        assert np.abs(sun.zenith_deg - exact["zenith"]).max() < 0.25
        assert np.abs((sun.azimuth_deg - exact["azimuth"] + 180) % 360 - 180)[exact["zenith"] > 30].max() < 1


def test_without_history_the_stated_panels_give_the_forecast(tmp_path):
    keys = {"right": FACING, "west": "tilt = 35\nazimuth = 230", "flat": "tilt = 0", "big": "dc_capacity_mw = 20"}
    rows = {name: published(plant(tmp_path / name, PLACE + own)) for name, own in keys.items()}
    assert error_mw(rows["right"]) < 0.45 < 0.7 < error_mw(rows["flat"]) < error_mw(rows["west"])
    assert rows["right"]["mean"].max() < 9.5
    assert rows["big"]["mean"].max() == rows["big"]["q97_5"].max() == 10
    assert all(map(is_dark_at_night, rows.values()))
    assert set(rows["right"]["status"]) == {"cold_start"}


def test_without_history_or_position_the_panels_are_taken_as_level(tmp_path):
    rows = published(plant(tmp_path))
    assert error_mw(rows, SUNSHINE.power_mw(tilt=0)) < 0.45
    assert is_dark_at_night(rows)


def test_measurements_overrule_the_stated_panels_and_show_the_inverters_limit(tmp_path):
    power = SUNSHINE.power_mw(tilt=35, azimuth=130, limit_mw=7)
    scratch = plant(tmp_path, PLACE + "tilt = 20\nazimuth = 200", power)
    rows = published(scratch)
    panels = fitted_plant(scratch.project, scratch.store, "a").panels
    assert (panels.tilt_deg, panels.azimuth_deg) == pytest.approx((35, 130), abs=8)
    assert error_mw(rows, power) < 0.3
    assert rows["mean"].max() == rows["q97_5"].max() == pytest.approx(7)


def test_a_cloudless_noon_is_no_limit(tmp_path):
    scratch = plant(tmp_path, PLACE, Sunshine(day(120), 45, cloudless=True).power_mw())
    assert scratch.replay().in_force("a", "clear_sky", int(LAST.timestamp())).plant.panels.limit == 1


def test_the_default_members_find_the_sun_and_beat_clear_sky_persistence(tmp_path):
    scratch = plant(tmp_path, power=POWER, runs=[0.15], forecast="")
    rows = published(scratch, day(153), day(162))
    assert fitted_plant(scratch.project, scratch.store, "a").position == pytest.approx((38, 25), abs=2)
    every = scratch.store.forecasts("a").read(models=None).set_index("valid_end")
    errors = every.groupby("model").apply(error_mw)
    assert (errors[["combined", "solar_physical", "solar_neural", "solar_boosted"]] < 0.6 * errors["persistence"]).all()
    assert is_dark_at_night(every)
    held = POWER[rows.index].between(rows["q7_5"], rows["q92_5"])[POWER[rows.index] > 0.5]
    assert 0.7 < held.mean() < 0.97
    assert (set(rows["status"]), set(rows["notes"])) == ({"full"}, {""})


@pytest.mark.parametrize("method", ["quantile_regression", "gaussian"])
def test_night_does_not_narrow_the_bands_of_the_day(tmp_path, method):
    scratch = plant(tmp_path, PLACE, POWER, [0.15], f'{PHYSICAL}\nintervals = "{method}"')
    rows = published(scratch, day(153), day(162))
    assert POWER[rows.index].between(rows["q25"], rows["q75"])[POWER[rows.index] > 0.5].mean() > 0.35
    assert is_dark_at_night(rows)


def test_persistence_carries_the_last_share_of_the_clear_sky(tmp_path):
    clear = Sunshine(day(120), 45, cloudless=True).power_mw()
    dimmed = clear.where(clear.index <= day(149), 0.4 * clear)
    scratch = plant(tmp_path, PLACE, dimmed, runs=())
    for issue in (day(149.5), day(150)):
        scratch.backfill(issue)
    rows = scratch.published(model="persistence").set_index("valid_end")
    assert error_mw(rows, dimmed) < 0.15


def test_without_weather_or_position_the_shape_comes_from_the_power_and_outlasts_it(tmp_path):
    rows = published(plant(tmp_path, power=POWER[: day(140)], runs=(), forecast=""), day(160), day(162))
    by_hour, real = (each.groupby(each.index.hour).mean() for each in (rows["mean"], POWER))
    assert by_hour.corr(real) > 0.99
    assert is_dark_at_night(rows)
    assert set(rows["status"]) == {"no_scada"}


@pytest.mark.parametrize("step_h", [3, 6])
def test_a_long_steps_radiation_is_shared_out_as_the_clear_sky_is(tmp_path, step_h):
    rows = published(plant(tmp_path, PLACE + FACING, runs=[SUNSHINE.runs(0.0, step_h)]))
    assert error_mw(rows) < 0.6
    assert is_dark_at_night(rows)


def test_cloud_stands_in_for_radiation_and_without_either_the_reference_goes_out(tmp_path):
    runs = SUNSHINE.runs().drop(columns="ghi_w_m2")
    sunny, overcast = (
        published(plant(tmp_path / str(cloud), PLACE, runs=[runs.assign(cloud_share=cloud)])) for cloud in (0.0, 1.0)
    )
    assert 0.3 < overcast["mean"].sum() / sunny["mean"].sum() < 0.45
    scratch = plant(tmp_path / "blind", PLACE, POWER, [runs.assign(temperature_k=290.0)])
    rows = published(scratch)
    assert list(rows["mean"]) == list(scratch.published(model="new_reference")["mean"])
    assert (set(rows["status"]), set(rows["notes"])) == ({"no_nwp"}, {"the weather has neither radiation nor cloud"})


def test_a_poor_second_source_does_no_harm(tmp_path):
    poor = Sunshine(day(120), 45, seed=5).runs()
    one, two = (published(plant(tmp_path / str(len(runs)), PLACE, POWER, runs)) for runs in ([0.05], [0.05, poor]))
    assert error_mw(two) < 1.1 * error_mw(one)


def test_the_first_leads_lean_on_the_last_measurement(tmp_path):
    morning = day(150) + 8 * HOUR
    means = []
    for factor in (1, 0.5):
        scratch = plant(tmp_path / str(factor), PLACE, POWER.where(POWER.index <= day(150), factor * POWER))
        means.append(published(scratch, morning, None)["mean"].to_numpy())
    assert means[1][0] < 0.8 * means[0][0]
    assert means[1][-1] == pytest.approx(means[0][-1], rel=0.05)


def test_an_outage_scales_and_a_limit_clips_what_is_possible(tmp_path):
    free = published(plant(tmp_path / "free", PLACE))
    limited = published(plant(tmp_path / "limited", PLACE + "export_limit_mw = 5"))
    assert limited["q50"].to_numpy() == pytest.approx(free["q50"].clip(upper=5), abs=1e-4)
    assert limited["possible_mw"].to_numpy() == pytest.approx(free["mean"], abs=1e-4)
    scratch = plant(tmp_path / "planned", PLACE + 'outages = "plan.csv"')
    (tmp_path / "planned/plan.csv").write_text("from,to,unavailable_mw\n2021-01-01T00:00Z,,4\n")
    assert published(scratch)["q50"].to_numpy() == pytest.approx(0.6 * free["q50"], abs=1e-4)
    grown = published(
        plant(tmp_path / "grown", PLACE + "capacity_changes = [{ since = 2021-02-01, capacity_mw = 30 }]")
    )
    assert grown["mean"].to_numpy() == pytest.approx(3 * free["mean"], abs=1e-4)


def test_a_stop_is_expected_to_last_through_the_night(tmp_path):
    scratch = plant(tmp_path, PLACE, POWER[:0])
    POWER.where(POWER.index < day(147), 0).to_frame("power").to_csv(tmp_path / "none.csv", index_label="time")
    ingest_measurements(scratch.project, scratch.store)
    rows = published(scratch, day(150), None)
    assert rows["q50"].max() == 0
    assert error_mw(rows.assign(mean=rows["possible_mw"])) < 0.5
    assert "held down: stopped" in rows["notes"].iloc[0]


def test_a_polar_night_is_no_stop(tmp_path):
    dark = Sunshine(day(340), 12, latitude=78)
    rows = published(plant(tmp_path, "latitude = 78\nlongitude = 25", dark.power_mw(), [dark.runs()]), day(350), None)
    assert rows["q97_5"].max() == 0
    assert "stopped" not in rows["notes"].iloc[0]


def test_a_position_with_a_lost_sign_is_noted(tmp_path):
    rows = published(plant(tmp_path, "latitude = 38\nlongitude = -25", POWER))
    assert rows["notes"].str.contains("power was measured at night").all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("azimuth = -30", "solar.a.azimuth: input should be greater than or equal to 0"),
        ("dc_capacity_mw = 12000", "Give both in MW"),
        ("latitude = 38", "both latitude and longitude"),
        ("hub_height_m = 80", "hub_height_m"),
        ("[loads.A]\nscada = " + METER, "used twice"),
    ],
)
def test_a_slip_in_the_table_gets_a_message(tmp_path, keys, message):
    with pytest.raises(MeltemiError, match=message):
        plant(tmp_path, keys)
