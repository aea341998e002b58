"""La Haute Borne's stops in 2015, against the operator's figure of the loss: `python -m benchmarks.held_down DATA`.

ERA5 stands in for weather forecasts, which flatters every error alike. The data has no count of available turbines, so
one is derived: a turbine is off from a sample without power in good wind until its next one with power.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.public_data import at, data_folder
from benchmarks.trial import Trial, meter, rmse

CAPACITY_MW, GOOD_WIND_MS = 8.2, 5.0
FIRST, LAST = at("2015-01-01"), at("2015-12-30")
# An interval counts as a loss if the operator puts it at this share of the capacity, or more.
LEAST_LOSS = 0.05
FORECAST = 'every = "3h"\nhorizon = "24h"\nmodels = ["wppt"]\n'


def measurements(folder: Path) -> pd.DataFrame:
    """Return ten-minute `power` and `loss` in MW, `speed` and `running`, by the end of the interval."""
    energy = pd.read_parquet(folder / "meter.parquet")
    energy = energy.set_index(pd.to_datetime(energy.pop("time_utc"), utc=True)) * 6 / 1000
    turbines = pd.read_parquet(folder / "turbines.parquet")
    turbines["Date_time"] = pd.to_datetime(turbines["Date_time"], utc=True)
    each = turbines.groupby(["Date_time", "Wind_turbine_name"]).mean().unstack()
    running = (each["P_avg"] > 0).astype(float).where((each["P_avg"] > 0) | (each["Ws_avg"] >= GOOD_WIND_MS))
    columns = {
        "power": energy["net_energy_kwh"],
        "loss": energy["availability_kwh"] + energy["curtailment_kwh"],
        "speed": each["Ws_avg"].mean(axis=1),
        "running": running.ffill().fillna(1).sum(axis=1),
    }
    return pd.concat(columns, axis=1, sort=True).shift(freq="10min")


def weather(folder: Path) -> pd.DataFrame:
    """Return ERA5 cut into a run of 48 hours each midnight."""
    wind = pd.read_parquet(folder / "era5.parquet").rename(columns={"u_100": "u100", "v_100": "v100"})
    wind = wind[["u100", "v100"]].assign(site="farm", valid_time=pd.to_datetime(wind["datetime"], utc=True))
    return pd.concat(wind.assign(run_time=wind["valid_time"].dt.floor("D") - pd.Timedelta(days=n)) for n in (0, 1))


def main() -> None:
    folder = data_folder() / "la_haute_borne"
    samples = measurements(folder)
    hours = samples.resample("h", closed="right", label="right").mean()
    for name, more in (("anemometer", ""), ("and available turbines", ', available_turbines = "running"')):
        scada = meter("power", f', wind_speed = "speed"{more}')
        trial = Trial(
            FORECAST, f"[farms.farm]\ncapacity_mw = {CAPACITY_MW}\nturbines = 4\n{scada}", samples, weather(folder)
        )
        view = trial.replay().view("farm", trial.issues(FIRST, LAST))
        ends = pd.to_datetime(view.ends.ravel(), unit="s", utc=True)
        power, loss = (hours[column].reindex(ends).to_numpy().reshape(view.shape) for column in ("power", "loss"))
        mean, possible = (CAPACITY_MW * view.forecast(stage).mean for stage in ("combined", "possible"))
        losing = hours["loss"].reindex(pd.to_datetime(view.issues, unit="s", utc=True)) >= LEAST_LOSS * CAPACITY_MW
        print(f"{name}: RMSE of all issues {rmse(mean - power):.3f} MW")
        soon = np.ix_(losing.to_numpy(), view.config.leads_h <= 6)
        print(
            f"  the first 6 h of the {losing.sum()} issues made during a loss:"
            f" RMSE {rmse((mean - power)[soon]):.3f} MW, and {rmse((possible - power)[soon]):.3f} MW if not held down;"
            f" forecast / output {mean[soon].sum() / power[soon].sum():.2f};"
            f" possible / the operator's {possible[soon].sum() / (power + loss)[soon].sum():.2f}"
        )


if __name__ == "__main__":
    main()
