"""The published wind, and what an anemometer adds to the power forecast: `python -m benchmarks.wind DATA`.

On the second half of the first year of BARAM and of La Haute Borne. `--quick` after `DATA` leaves out the default
members, and so runs only the Kalman filter alone and the forecasts without NWP.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import public_data
from benchmarks.ablation import KalmanAlone, RawSpeed, instead
from benchmarks.public_data import at
from benchmarks.trial import Trial, band, farms, real, rmse
from models.replay.model import Model
from models.replay.view import AsOfView, TrainingBatch
from models.weather.generic_curve import generic_share
from models.weather.kalman import AnemometerKalman

# Each site's reader, year, hub height in m and horizon in hours.
SITES = {"BARAM": (public_data.baram, 2022, 117, 39), "La Haute Borne": (public_data.la_haute_borne, 2014, 80, 24)}
LAST_DAY, FIRST_HOURS = np.s_[:, -24:], np.s_[:, :12]
WITHOUT_SPEED_FIRST = 'models = ["wppt", "boosted", "neural"]'


class Site:
    """A site's farms as one array of issues, with the power and the speed that were measured."""

    def __init__(
        self, folder: Path, name: str, anemometer: bool = True, nwp: bool = True, more: str = "", **stages: type[Model]
    ) -> None:
        read, year, hub_m, horizon_h = SITES[name]
        weather, measured = read(folder)
        names = list(weather["site"].unique())
        speeds = {farm: f', wind_speed = "{farm}_wind"' * anemometer for farm in names}
        assets = "".join(farms([farm], more=speeds[farm]) + f"hub_height_m = {hub_m}\n" for farm in names)
        forecast = f'every = "24h"\nhorizon = "{horizon_h}h"\n{more}'
        trial = Trial(forecast, assets, measured[: at(f"{year + 1}-01-01")], weather if nwp else None)
        issues, replay = trial.issues(at(f"{year}-07-01"), at(f"{year}-12-29")), trial.replay(instead(**stages))
        self.views = [replay.view(farm, issues) for farm in names]
        self.power = self.each(lambda view: real(view, measured[view.config.asset]))
        self.speed = self.each(lambda view: real(view, measured[f"{view.config.asset}_wind"]) * view.capacity_mw())

    def each(self, find: Callable[[AsOfView], np.ndarray]) -> np.ndarray:
        return np.concatenate([find(view) for view in self.views])

    def mean(self, stage: str) -> np.ndarray:
        return self.each(lambda view: view.forecast(stage).mean)

    def held(self, leads: tuple[slice, slice]) -> str:
        quantiles = self.each(lambda view: view.forecast("wind").quantiles)[leads]
        return ", ".join(f"{s:.0%} band held {band(quantiles, self.speed[leads], s)[0]:.1%}" for s in (0.8, 0.95))


def show(
    title: str, forecasts: dict[str, np.ndarray], truth: np.ndarray, leads: tuple[slice, slice] = LAST_DAY
) -> None:
    for name, forecast in forecasts.items():
        errors = (forecast - truth)[leads]
        print(f"{title:42} {name:32} RMSE {rmse(errors):.4f}  MAE {np.nanmean(np.abs(errors)):.4f}", flush=True)


def kalman_alone(folder: Path, name: str) -> None:
    """Nielsen's claim is of the MAE of power, with the filter before a model that learns its own curve."""
    site = Site(folder, name, kalman=AnemometerKalman, downscaled=KalmanAlone)
    speeds = {
        "raw, at the hub": site.each(lambda view: view.weather("speed", "nwp")),
        "Kalman": site.mean("kalman:nwp"),
    }
    if np.isfinite(low := site.each(lambda view: view.weather("speed_10m", "nwp"))).any():
        speeds["raw, at 10 m"] = low
    show(f"{name}, the filter alone, m/s", speeds, site.speed)
    show(f"{name}, before a fixed curve", {key: generic_share(speed) for key, speed in speeds.items()}, site.power)
    raw = Site(folder, name, kalman=RawSpeed, downscaled=RawSpeed)
    show(f"{name}, before wppt", {"raw": raw.mean("wppt"), "Kalman": site.mean("wppt")}, site.power)


def without_weather(folder: Path, name: str) -> None:
    site = Site(folder, name, nwp=False)
    speeds = {"persistence": site.each(lambda view: view.latest_wind())}
    speeds |= {stage: site.mean(stage) for stage in ("speed_ar", "speed_fuzzy", "wind")}
    show(f"{name}, no NWP, 1 to 12 h, m/s", speeds, site.speed, FIRST_HOURS)
    print(f"{name}, no NWP: {site.held(FIRST_HOURS)}")


def default(folder: Path, name: str) -> None:
    for anemometer in (False, True):
        site, title = Site(folder, name, anemometer), f"{name}, {'with an' if anemometer else 'no'} anemometer"
        show(f"{title}, m/s", {"wind": site.mean("wind")}, site.speed)
        print(f"{title}: {site.held(LAST_DAY)}")
        show(title, {stage: site.mean(stage) for stage in ("wppt", "blend", *["speed_first"] * anemometer)}, site.power)
    site = Site(folder, name, False, kalman=RawSpeed, downscaled=RawSpeed)
    show(f"{name}, no Kalman, no MOS", {stage: site.mean(stage) for stage in ("wppt", "blend")}, site.power)
    with patch("models.weather.downscaling.observed_speed_ms", measured_speed_ms):
        site = Site(folder, name, more=WITHOUT_SPEED_FIRST, kalman=AnemometerKalman)
        show(f"{name}, both learn measured speed", {stage: site.mean(stage) for stage in ("wppt", "blend")}, site.power)


def measured_speed_ms(batch: TrainingBatch, *_: object) -> np.ndarray:
    return batch.answers("wind_speed_ms")


def main() -> None:
    folder = public_data.data_folder()
    for part in (kalman_alone, without_weather, *[default] * ("--quick" not in sys.argv)):
        for name in SITES:
            part(folder, name)


if __name__ == "__main__":
    main()
