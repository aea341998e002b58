"""The five papers' claims beside what is measured: `python -m benchmarks.papers DATA`."""

import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import public_data
from benchmarks.ablation import RawSpeed, instead
from benchmarks.public_data import at
from benchmarks.trial import TWICE_DAILY, Trial, band, farms, pinball, real, rmse
from models import registry
from models.replay.model import Model
from models.replay.results import Forecast
from models.replay.view import AsOfView
from models.weather.generic_curve import generic_share
from models.wind.systems.ar import autoregressed

SYSTEMS = ("wppt", "fuzzy", "fuzzy_ar", "ar", "mos", "mosp", "forecas", "sgp", "corrector")
PERIOD = at("2010-07-01"), at("2010-12-29")


class BiasedVendor(Model):
    """What a vendor without the farm's data might send: a generic curve on the wind, brought from 100 m to 80 m."""

    def predict(self, view: AsOfView) -> Forecast:
        return Forecast(generic_share(view.weather("speed", "nwp") * 0.8 ** (1 / 7)))


def errors_of(
    trial: Trial, power: pd.DataFrame, stages: tuple[str, ...], **classes: type[Model]
) -> dict[str, np.ndarray]:
    errors, seconds = defaultdict(list), defaultdict(float)
    for farm in power:
        view = trial.replay(instead(**classes)).view(farm, trial.issues(*PERIOD))
        for stage in stages:
            began = time.process_time()
            errors[stage].append(np.clip(view.forecast(stage).mean, 0, 1) - real(view, power[farm]))
            seconds[stage] += (time.process_time() - began) / power.shape[1]
    print("  CPU seconds a farm:", ", ".join(f"{stage} {spent:.1f}" for stage, spent in seconds.items()))
    return {stage: np.concatenate(each) for stage, each in errors.items()}


def systems(trial: Trial, power: pd.DataFrame) -> None:
    errors = errors_of(trial, power, ("persistence", *SYSTEMS))
    naive = errors.pop("persistence")
    for name, own in errors.items():
        by_lead = 1 - np.sqrt(np.nanmean(own**2, axis=0) / np.nanmean(naive**2, axis=0))
        near, far = (1 - rmse(own[:, leads]) / rmse(naive[:, leads]) for leads in (slice(6), slice(11, None)))
        print(
            f"{name:10} nRMSE {rmse(own):.4f}; over persistence: 1-6 h {near:.1%}, 12-48 h {far:.1%}, "
            f"mean {by_lead.mean():.1%}, best {by_lead.max():.1%}, best within 10 h {by_lead[:10].max():.1%}"
        )


def intervals(trial: Trial, power: pd.DataFrame) -> None:
    methods = [name for name in registry.INTERVAL_METHODS if name not in ("ensemble", "calibrated")]
    found = defaultdict(list)
    for farm in power:
        view = trial.replay().view(farm, trial.issues(*PERIOD))
        observed = real(view, power[farm])
        for stage in (*(f"{method}:wppt" for method in methods), "narrowed:resampling:wppt"):
            quantiles = np.clip(view.forecast(stage).quantiles, 0, 1)
            found[stage].append([pinball(quantiles, observed), *band(quantiles[:, :24], observed[:, :24], 0.95)])
    for stage, rows in found.items():
        print("{:28} pinball {:.4f}; day 1, 95%: held {:.1%}, width {:.3f}".format(stage, *np.mean(rows, 0)))


def wind_speed(folder: Path) -> None:
    speed = public_data.turkish_wind_speed(folder).to_numpy()
    origins = [origin for origin in range(600, len(speed) - 12, 6) if np.isfinite(speed[origin - 1])]
    ahead = np.array([speed[origin + 7 : origin + 12] for origin in origins])
    own = np.array([autoregressed(speed[origin - 600 : origin], 12)[0][7:] for origin in origins])
    gain = 1 - rmse(own - ahead) / rmse(speed[np.array(origins) - 1, None] - ahead)
    print(f"ar on measured speed, 8 to 12 h: {gain:.1%}")


def main() -> None:
    folder = public_data.data_folder()
    weather, power = public_data.gefcom2012_weather(folder), public_data.gefcom2012_power(folder).iloc[:, :3]
    trial = Trial(f'{TWICE_DAILY}corrector_base = "fuzzy"', farms(power.columns), power[: at("2011-01-01")], weather)
    systems(trial, power)
    with_filter, without = errors_of(trial, power, ("wppt",)), errors_of(trial, power, ("wppt",), kalman=RawSpeed)
    print(f"Kalman filter before wppt: {1 - rmse(with_filter['wppt']) / rmse(without['wppt']):.1%} less error")
    fixed = []
    for farm in power:
        view = trial.replay().view(farm, trial.issues(*PERIOD))
        speeds = view.weather("speed", "nwp") * 0.8 ** (1 / 7), view.forecast("kalman:nwp").mean
        fixed.append([rmse(generic_share(speed) - real(view, power[farm])) for speed in speeds])
    print(f"Kalman filter before a fixed curve: {1 - np.divide(*np.mean(fixed, axis=0)[::-1]):.1%} less error")
    mended = errors_of(trial, power, ("fuzzy", "corrector"), fuzzy=BiasedVendor)
    print("MAE of a biased base {:.1%}, corrected {:.1%}".format(*(np.nanmean(np.abs(e)) for e in mended.values())))
    intervals(trial, power)
    wind_speed(folder)


if __name__ == "__main__":
    main()
