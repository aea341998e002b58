"""What each stage adds, and error against days of history: `python -m benchmarks.ablation DATA`.

On three farms of each contest, in months before the scored ones. `--history` after `DATA` runs only the second.
"""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks import public_data
from benchmarks.public_data import at
from benchmarks.trial import DAY_AHEAD, TWICE_DAILY, Trial, farms, pinball, real, rmse
from models import registry
from models.replay.asset_config import AssetConfig, Neighbourhood
from models.replay.model import Model
from models.replay.results import Forecast
from models.replay.view import AsOfView

Make = Callable[[AssetConfig, str], Model]
STAGES = ("wppt_curve", "wppt", "boosted", "neural", "blend", "recent_errors:blend", "combined")
HISTORY_DAYS = (0, 7, 14, 30, 60, 120, 360)


class RawSpeed(Model):
    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(view.weather("speed", self.argument))


class KalmanAlone(Model):
    def predict(self, view: AsOfView) -> Forecast:
        return view.forecast(f"kalman:{self.argument}")


def instead(**classes: type[Model]) -> Make:
    def make(config: AssetConfig, stage: str) -> Model:
        name, _, argument = stage.partition(":")
        return classes[name](config, argument) if name in classes else registry.make(config, stage)

    return make


def scores(
    trial: Trial, power: pd.DataFrame, issues: np.ndarray, stages: tuple[str, ...], make: Make, alone: bool = False
) -> dict[str, str]:
    found: dict[str, list[tuple[float, float]]] = {stage: [] for stage in stages}
    for farm in power.columns[:3]:
        replay = trial.replay(make)
        if alone:
            replay.inputs._configs[farm] = replace(replay.inputs.config(farm), neighbourhood=Neighbourhood())
        view = replay.view(farm, issues)
        observed = real(view, power[farm])
        for stage in stages:
            mean, quantiles = view.forecast(stage)
            loss = np.nan if quantiles is None else pinball(np.clip(quantiles, 0, 1), observed)
            found[stage].append((rmse(mean - observed) ** 2, loss))
    means = {stage: np.mean(each, axis=0) for stage, each in found.items()}
    return {stage: f"nRMSE {np.sqrt(square):.4f}  pinball {loss:.4f}" for stage, (square, loss) in means.items()}


def ablate(name: str, trial: Trial, power: pd.DataFrame, issues: np.ndarray) -> None:
    variants = {
        "whole": (STAGES, instead(), False),
        "no Kalman, no MOS": (("wppt", "blend"), instead(kalman=RawSpeed, downscaled=RawSpeed), False),
        "Kalman, no MOS": (("wppt",), instead(downscaled=KalmanAlone), False),
        "no neighbours": (("blend",), instead(), True),
    }
    for variant, arguments in variants.items():
        for stage, text in scores(trial, power, issues, *arguments).items():
            print(f"{name}  {variant:18} {stage:20} {text}", flush=True)


def by_history(weather: pd.DataFrame, power: pd.DataFrame) -> None:
    """The same four weeks, with ever more days of measurements before them and none during them."""
    first, power = at("2010-09-02"), power.iloc[:, :3]
    for days in HISTORY_DAYS:
        known = power[first - pd.Timedelta(days=days) : first]
        trial = Trial(TWICE_DAILY, farms(power.columns, None if days else ()), known, weather)
        found = scores(trial, power, trial.issues(first, first + pd.Timedelta(days=27)), ("combined",), instead())
        print(f"GEFCom2012  {days:3} days of history  {found['combined']}", flush=True)


def main() -> None:
    folder = public_data.data_folder()
    if "--history" in sys.argv:
        by_history(public_data.gefcom2012_weather(folder), public_data.gefcom2012_power(folder)[: at("2011-01-01")])
        return
    weather, power = public_data.gefcom2014(folder)
    trial = Trial(DAY_AHEAD, farms(power.columns), power[: at("2013-01-01")], weather)
    ablate("GEFCom2014", trial, power, trial.issues(at("2012-09-01"), at("2012-12-31")))
    weather, power = public_data.gefcom2012_weather(folder), public_data.gefcom2012_power(folder)[: at("2011-01-01")]
    trial = Trial(TWICE_DAILY, farms(power.columns), power, weather)
    ablate("GEFCom2012", trial, power, trial.issues(at("2010-09-01"), at("2010-12-29")))
    by_history(weather, power)


if __name__ == "__main__":
    main()
