"""Upscaling, smoothing, references and scenarios: `python -m benchmarks.regions DATA`."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import public_data, synthetic
from benchmarks.public_data import CAPACITY_MW, at
from benchmarks.trial import DAY_AHEAD, TWICE_DAILY, Trial, band, farms, meter, real, rmse
from models.region.references import References
from models.region.scenarios import variogram_score
from models.replay.clock import DAY
from tasks.outputs.decisions.scenarios import scenario_array

UPSCALING = ("upscale_wppt", "upscale_linear", "upscale_fuzzy", "upscale_boosted", "upscale_neural")


def three_of_seven(folder: Path, delay: str) -> None:
    """The farms run `wppt` alone here, so `upscale_sum` is left out."""
    power = public_data.gefcom2012_power(folder)[: at("2011-01-01")]
    total, late = power.sum(axis=1).rename("total"), f', delay = "{delay}"'
    assets = f"{farms(power.columns, power.columns[:3])}[regions.total]\nfarms = {list(power)}\n{meter('total', late)}"
    settings = f"{TWICE_DAILY}models = {['wppt', *UPSCALING]}"
    trial = Trial(settings, assets, power.iloc[:, :3].join(total), public_data.gefcom2012_weather(folder))
    view = trial.replay().view("total", trial.issues(at("2010-07-01"), at("2010-12-29")))
    found = {stage: rmse(view.forecast(stage).mean - real(view, total)) for stage in (*UPSCALING, "combined")}
    print(f"Meter {delay} late, nRMSE:", ", ".join(f"{stage} {error:.4f}" for stage, error in found.items()))


def ten_farms(folder: Path) -> None:
    weather, power = public_data.gefcom2014(folder)
    names, total = list(power), power.sum(axis=1, skipna=False).rename("total")
    assets = f"{farms(names)}[regions.total]\nfarms = {names}\n"
    trial = Trial(f'{DAY_AHEAD}models = ["wppt"]', assets, power, weather)
    period, replay = (at("2013-01-01"), at("2013-12-31")), trial.replay()
    whole = replay.view("total", trial.issues(*period))
    mean, quantiles = whole.forecast("combined")
    alone = np.mean([rmse(whole.of(n).forecast("combined").mean - real(whole.of(n), power[n])) for n in names])
    together = rmse(mean - real(whole, total))
    print(f"Ten farms: nRMSE {alone:.4f} each, {together:.4f} together; smoothing {1 - together / alone:.0%}")
    summed = np.mean([whole.of(name).forecast("combined").quantiles for name in names], axis=0)
    for share in (0.5, 0.85, 0.95):
        held = [band(each, real(whole, total), share)[0] for each in (quantiles, summed)]
        print(f"  the {share:.0%} band held {held[0]:.1%}; a sum of quantiles would hold {held[1]:.1%}")
    references = References(replay.history("total", int(at("2014-01-01").timestamp()), 365 * DAY))
    print(f"  references: {references.count}; error by number:", np.round(references.errors, 4).tolist())

    trial.publish(at("2013-07-01"), period[1])
    scores, random = [], np.random.default_rng(0)
    for issue in pd.date_range(at("2013-09-01"), period[1], freq="4D"):
        rows, drawn = scenario_array(trial.project, trial.store, names, issue, 200, seed=0)
        observed = power.loc[rows["valid_end"].unique()].to_numpy().T.ravel() / CAPACITY_MW
        drawn = drawn.reshape(len(observed), -1) / CAPACITY_MW
        scores.append([variogram_score(each, observed) for each in (drawn, random.permuted(drawn, axis=1))])
    print("  variogram score: scenarios {:.5f}, independent draws {:.5f}".format(*np.mean(scores, axis=0)))


def two_hundred_farms() -> None:
    """Synthetic. The farms' own forecasts exist before a region is fitted, so they are timed apart."""
    weather, power = synthetic.fleet(200, 1)
    planted, names = ["farm7", "farm70", "farm170"], list(power)
    assets = (
        f"{farms(names, more=', guards = false')}[regions.total]\nfarms = {names}\ncapacity_mw = 300\n{meter('total')}"
    )
    weather = weather[weather["run_time"].dt.hour == 0]
    trial = Trial(DAY_AHEAD, assets, power.assign(total=power[planted].sum(axis=1)), weather)
    history, began = trial.replay().history("total", int(synthetic.END.timestamp()), 365 * DAY), time.perf_counter()
    for name in names:
        history.of(name).forecast("wppt")
    forecast_s, found = time.perf_counter() - began, References(history)
    chosen_s = time.perf_counter() - began - forecast_s
    print(f"200 synthetic farms: their forecasts {forecast_s:.0f} s, the choice {chosen_s:.1f} s")
    print(f"  planted {planted}, chosen {found.farms[: found.count]}")


if __name__ == "__main__":
    for lateness in ("0d", "30d"):
        three_of_seven(public_data.data_folder(), lateness)
    ten_farms(public_data.data_folder())
    two_hundred_farms()
