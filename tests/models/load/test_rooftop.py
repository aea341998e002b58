import pytest
from pytest import approx

from data_contracts.errors import MeltemiError
from tests.made_up import METER, Scratch, day
from tests.sunshine import Sunshine

LOAD = f'[forecast]\nevery = "24h"\nhorizon = "24h"\nmodels = ["load_boosted"]\n[loads.a]\nscada = {METER}\n'
WEATHER = 'site = "a"\n[nwp.nwp]\npath = "none.csv"'
ROOFTOPS = "rooftop_solar = true\n"


@pytest.fixture(scope="module")
def sun():
    return Sunshine(day(90), 42)


def published(folder, key, sun, runs):
    """A steady demand of 100 MW, of which rooftops meet up to 40."""
    real = 100 - sun.power_mw(peak_mw=40, limit_mw=40)
    scratch = Scratch.of(folder, LOAD + key + WEATHER).measured(real).weather(runs)
    scratch.backfill(day(120), day(128))
    rows = scratch.published()
    return rows.assign(error=(rows["mean"] - real[rows["valid_end"]].to_numpy()).abs())


def test_only_a_load_with_rooftops_follows_the_radiation(tmp_path, sun):
    runs = sun.runs(error=0.02, step_h=3).assign(temperature_k=290.0)
    seeing, blind = (published(tmp_path / str(len(key)), key, sun, runs) for key in (ROOFTOPS, ""))
    assert seeing["error"].mean() < 0.5 * blind["error"].mean()
    assert set(seeing["status"]) == {"full"}
    without = published(tmp_path / "dark", ROOFTOPS, sun, runs.drop(columns="ghi_w_m2"))
    assert without["error"].mean() == approx(blind["error"].mean(), rel=0.2)
    assert set(without["status"]) == {"no_nwp"} and set(without["notes"]) == {"the weather has no radiation"}


@pytest.mark.parametrize(("more", "cure"), [("", "Add latitude and longitude"), ('site = "a"', r"Add an \[nwp")])
def test_rooftops_without_weather_are_refused(tmp_path, more, cure):
    with pytest.raises(MeltemiError, match=f"loads.a: rooftop_solar needs .*{cure}"):
        Scratch.of(tmp_path, LOAD + ROOFTOPS + more)
