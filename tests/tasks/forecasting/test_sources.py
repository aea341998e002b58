"""Several weather sources at one synthetic farm: a sound one helps, and a faulty one does no harm."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from meltemi.pages.sections.sources import sources_section
from meltemi.pages.view import PageView
from models import pipeline
from models.replay.results import LEVELS
from models.weather.source_mix import DOWNSCALED, RAW, disagreement, weights_in_use
from tasks.forecasting.workspace import Workspace
from tests.made_up import HOUR, METER, Scratch, day, farm_power, seconds, true_wind, weather_runs
from tests.tasks.forecasting.reads import record_reads

WIND, WINDS = true_wind(60), ["u_100m", "v_100m", "speed_100m"]
POWER = farm_power(WIND)
# Weather models share a part of their errors, here about 1 m/s.
MODELLED = WIND + (true_wind(60, 4) - [2, 0, 0]) / 5.5
# The learned members are fitted once, on the day of the fault, so it is new to them.
MEASURED_FROM, FAULT = day(1), day(31)
ISSUES = pd.date_range(day(34), day(58), freq="6h")


def runs(error_ms, seed, wind=MODELLED):
    return weather_runs(wind, 59, error_ms, seed, leads=90)


def from_the_fault(before, after):
    return pd.concat([before[before["run_time"] < FAULT], after[after["run_time"] >= FAULT]])


FIRST, SOUND, UNRELATED = runs(1.2, 1), runs(1.2, 2), runs(1.2, 2, true_wind(60, 9))
SECONDS = {
    "added": from_the_fault(SOUND[:0], SOUND),
    "late": from_the_fault(SOUND, SOUND.assign(known_at=SOUND["known_at"] + 30 * HOUR)),
    "gone": from_the_fault(SOUND, SOUND[:0]),
    "worthless": UNRELATED,
    "noisy": runs(4, 2),
    "faster": from_the_fault(SOUND, SOUND.assign(**(1.4 * SOUND[WINDS]))),
    "broken": from_the_fault(SOUND, UNRELATED),
}


def project(folder, sources, forecast="", more=""):
    listed = "".join(f'[nwp.{name}]\npath = "none.csv"\n' for name in sources)
    farm = f"[farms.a]\ncapacity_mw = 10\nscada = {METER}\n"
    scratch = Scratch.of(folder, f'[forecast]\nevery = "6h"\nhorizon = "24h"\n{forecast}\n{listed}{farm}{more}')
    for name, table in sources.items():
        scratch.weather(table, source=name)
    return scratch.measured(POWER[MEASURED_FROM:])


def scored(scratch):
    return scratch.replay().view("a", seconds(ISSUES))


def rmse(view, *stages):
    measured = POWER[pd.to_datetime(view.ends.ravel(), unit="s", utc=True)].to_numpy().reshape(view.shape) / 10
    return np.sqrt(np.mean((np.mean([view.forecast(stage).mean for stage in stages], axis=0) - measured) ** 2))


@pytest.fixture(autouse=True)
def monthly_fits(monkeypatch):
    monkeypatch.setattr("models.replay.clock._YOUNG", 0)


@pytest.fixture(scope="module")
def beside_the_first(tmp_path_factory):
    @cache
    def view(name):
        second = {"second": (SECONDS | {"sound": SOUND})[name]} if name else {}
        return scored(project(tmp_path_factory.mktemp("sources"), {"first": FIRST, **second}))

    return view


@pytest.mark.parametrize("model", ["combined", "wppt"])
def test_a_second_sound_source_lowers_the_error(beside_the_first, model):
    assert rmse(beside_the_first("sound"), model) < 0.98 * rmse(beside_the_first(None), model)


@pytest.mark.parametrize("fault", SECONDS)
def test_a_faulty_source_does_not_hurt(beside_the_first, fault):
    # A young farm's default leans on its prior, so the members that take over later are tried too.
    # Chance moves a month's error by some percent. With equal weights, a worthless source adds a half.
    for stages, most in ((["combined"], 1.05), (["wppt"], 1.03), (["boosted", "neural"], 1.1)):
        assert rmse(beside_the_first(fault), *stages) < most * rmse(beside_the_first(None), *stages), stages


@pytest.mark.parametrize("speeds", [RAW, DOWNSCALED])
def test_weights_go_by_skill(beside_the_first, speeds):
    sound, noisy, worthless = (
        weights_in_use(beside_the_first(name), speeds)[..., 1].mean() for name in ("sound", "noisy", "worthless")
    )
    assert sound == pytest.approx(0.5, abs=0.12)
    assert worthless < 0.03 and noisy < 0.12


def test_a_source_counts_at_the_leads_where_it_is_good(tmp_path):
    early = (SOUND["valid_time"] - SOUND["run_time"] <= 18 * HOUR).to_numpy()
    fading = pd.concat([runs(0.5, 2)[early], runs(4, 2)[~early]])
    weights = weights_in_use(scored(project(tmp_path, {"first": FIRST, "second": fading})), RAW)[..., 1].mean(axis=0)
    assert weights[0] > 2 * weights[-1]


def test_two_sources_outvote_a_wild_run_of_a_third_before_any_measurement_tells(tmp_path):
    third = runs(1.2, 3)
    third.loc[third["run_time"] == ISSUES[-1], WINDS] += 12
    weights = weights_in_use(scored(project(tmp_path, {"first": FIRST, "second": SOUND, "third": third})), RAW)
    assert weights[-2, :, 2].min() > 0.15 and weights[-1, :, 2].max() < 0.02


@pytest.mark.parametrize("method", ["calibrated", "recent_errors"])
def test_bands_widen_when_sources_part_around_the_same_mean(tmp_path, method):
    widths = []
    for gap_ms in (0, 3):
        sources = {"first": FIRST.copy(), "second": SOUND.copy()}
        for table, sign in zip(sources.values(), (1, -1), strict=True):
            newest = table["run_time"] == ISSUES[-1]
            table.loc[newest, WINDS] = [8.0 + sign * gap_ms, 0, 8.0 + sign * gap_ms]
        (folder := tmp_path / str(gap_ms)).mkdir()
        view = scored(project(folder, sources, f'models = ["wppt"]\nintervals = "{method}"'))
        assert (disagreement(view)[-1] > 1).all() == bool(gap_ms)
        widths.append((view.forecast("combined").quantiles[-1, 6:] @ np.sign(LEVELS - 0.5)).mean())
    assert widths[1] > 1.15 * widths[0]


def test_stages_read_only_their_declared_feeds_and_live_issues_equal_a_backfill(tmp_path, monkeypatch):
    members = 'models = ["wppt", "boosted", "mos", "forecas", "upscale_boosted"]'
    more = f'[farms.b]\ncapacity_mw = 10\n[regions.r]\nfarms = ["a", "b"]\nscada = {METER}\n'
    sources = {"first": FIRST, "second": SECONDS["gone"]}
    scratch = project(tmp_path, sources, members, more).measured(2 * POWER[MEASURED_FROM:], "r")
    for name, table in sources.items():
        scratch.weather(table, "b", name)
    reads = record_reads(monkeypatch, scratch.project)
    for issue in ISSUES[:2]:
        assert not any(outcome.warnings for outcome in scratch.backfill(issue))
    configs = Workspace.open(scratch.project, scratch.store).configs
    for (asset, stage), read in ((node, read) for node, read in reads.items() if node):
        assert read <= {*pipeline.feeds(configs[asset], stage), *pipeline.settings(configs[asset], stage)}, stage
    live = scratch.published(model="wppt")["mean"]
    assert live.to_numpy() == pytest.approx(10 * scored(scratch).forecast("issued:wppt").mean[:2].ravel(), abs=1e-3)


def test_the_page_shows_the_error_and_weight_of_each_source(tmp_path):
    sources = {"first": FIRST, "second": SECONDS["noisy"], "third": SECONDS["gone"]}
    scratch = project(tmp_path, sources, 'models = ["wppt"]')
    scratch.backfill(FAULT, day(38))
    table, errors, weights = sources_section(PageView(scratch.project, scratch.store).asset("a")).blocks
    cells = pd.DataFrame(table.rows, columns=table.columns).set_index("source")
    rmse_ms = cells["RMSE, m/s"].astype(float)
    assert rmse_ms["first"] == pytest.approx(1.5, abs=0.3) and rmse_ms["second"] > 2
    assert cells["latest weight"]["third"] == "0%" and int(cells["latest weight"]["first"][:-1]) > 80
    assert [trace["name"] for trace in weights.traces] == [*sources] and len(errors.traces) == 4
