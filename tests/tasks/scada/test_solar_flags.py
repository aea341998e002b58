"""A solar plant's night, clouds and clipping are no faults. Planted faults are flagged."""

import numpy as np
import pandas as pd
import pytest

from data_contracts.flags import Flag
from tasks.monitoring.checking import check_measurements
from tasks.scada.ingest import ingest_measurements
from tests.made_up import HOUR, METER, Scratch, day
from tests.sunshine import Sunshine

SUNSHINE = Sunshine(day(120), 30, cloudless=True)
POWER = SUNSHINE.power_mw().round(3)


def plant(folder, power, keys="", meter="", step_h=1, **columns):
    source = '[nwp.nwp]\npath = "none.csv"\n' * bool(step_h)
    scada = METER.replace("none", "*").replace(" }", f"{meter} }}")
    scratch = Scratch.of(folder, f"{source}[solar.a]\ncapacity_mw = 10\n{keys}\nscada = {scada}")
    pd.DataFrame({"power": power, **columns}).to_csv(folder / "first.csv", index_label="time")
    return scratch.weather(SUNSHINE.runs(step_h=step_h)) if step_h else scratch


def stored(scratch):
    ingest_measurements(scratch.project, scratch.store)
    return scratch.store.measurements("a").read().set_index("end")


def hours(number, first, last):
    return pd.date_range(day(number) + first * HOUR, day(number) + last * HOUR, freq="h")


@pytest.mark.parametrize("step_h", [0, 1, 6])
def test_night_standby_clouds_and_clipping_are_not_flagged(tmp_path, step_h):
    power = Sunshine(day(120), 30).power_mw(limit_mw=6)
    fine = power.resample("10min").interpolate().shift(freq="-30min").round(2).replace(0, -0.01)
    fine[(np.arange(len(fine)) % 50 == 0) & (fine > 3)] = 0.5
    assert not stored(plant(tmp_path, fine, step_h=step_h))["flags"].iloc[1:-1].any()


@pytest.mark.parametrize("step_h", [0, 1])
def test_planted_faults_are_flagged_and_a_stops_night_is_not(tmp_path, step_h):
    stop, plateau, frozen, spike = hours(130, 8, 36), hours(135, 8, 13), hours(140, 12, 30), hours(144, 23, 23)
    power = POWER.copy()
    power[stop], power[plateau], power[frozen], power[spike] = 0, 3, POWER[frozen[0]], 9
    rows = stored(plant(tmp_path, power, step_h=step_h))

    def having(flag):
        return set(rows.index[rows["flags"] & int(flag) > 0])

    assert set(stop[POWER[stop] > 1.5]) <= having(Flag.OUTAGE) <= set(stop[POWER[stop] > 0])
    assert set(plateau) <= having(Flag.CURTAILED) | having(Flag.STUCK)
    assert set(frozen[SUNSHINE.is_night[frozen]]) <= having(Flag.STUCK)
    assert having(Flag.SPIKE) == set(spike)
    assert set(rows.index[rows["flags"] > 0]) <= {*stop, *plateau, *frozen, *spike}


def test_what_a_set_point_cost_is_estimated(tmp_path):
    setpoint = pd.Series(10.0, POWER.index)
    setpoint[limited := hours(140, 8, 13)] = 4
    rows = stored(plant(tmp_path, np.minimum(POWER, setpoint), meter=', setpoint = "limit"', limit=setpoint))
    assert list(rows.index[rows["flags"] > 0]) == list(limited)
    assert set(rows["flags"][limited]) == {Flag.CURTAILED}
    assert rows["curtailed_mw"].sum() == pytest.approx((POWER[limited] - 4).sum(), rel=0.25)


def test_flags_do_not_depend_on_how_the_files_came(tmp_path):
    power = POWER.copy()
    power[hours(144, 8, 60)] = 0
    (tmp_path / "whole").mkdir()
    scratch = plant(tmp_path, power[: hours(144, 8, 8)[0]])
    stored(scratch)
    power.to_frame("power").to_csv(tmp_path / "second.csv", index_label="time")
    pd.testing.assert_frame_equal(stored(scratch), stored(plant(tmp_path / "whole", power)))


@pytest.mark.parametrize(
    ("power", "keys", "warning"),
    [
        (POWER, "latitude = 38\nlongitude = 25", None),
        (POWER, "latitude = 38\nlongitude = -25", "of its energy comes at night"),
        (POWER.shift(freq="3h"), "", "of its energy comes at night"),
        (POWER[POWER > 0], "", "silent at night"),
    ],
)
def test_check_tells_of_power_and_of_silence_at_night(tmp_path, power, keys, warning):
    scratch = plant(tmp_path, power, keys)
    found = [each.message for each in check_measurements(scratch.project, scratch.store) if "night" in each.message]
    assert [warning in message for message in found] == [True] * bool(warning)
