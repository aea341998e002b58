"""What the icing flags do to the forecast: `python -m benchmarks.icing DATA [MODEL ...]`.

No data set says when blades were iced, so the flags themselves cannot be scored. La Haute Borne has ERA5's temperature
and hardly any loss in frost. BARAM has deep losses in winter and no temperature, so frost is assumed from December to
March. Every hour is scored, flagged or not. Each farm is also flagged as if it froze all year, which shows what the
power alone would call icing.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks import held_down
from benchmarks.public_data import at, data_folder
from benchmarks.trial import Trial, meter, pinball, real, rmse
from data_contracts.flags import Flag
from models.replay import restrictions

FORECAST = f'every = "6h"\nhorizon = "18h"\nmodels = {sys.argv[2:]}\n'
ASSUMED_FROST = (12, 1, 2, 3)


def flagged_hours(trial: Trial) -> str:
    rows = trial.store.measurements("farm").read()
    months = rows["end"][rows["flags"] & int(Flag.ICING) > 0].dt.month
    return f"{len(months)} hours flagged, {months.isin(ASSUMED_FROST).sum()} of them from December to March"


def in_endless_frost(name: str, farm: str, samples: pd.DataFrame) -> None:
    """Print how much is flagged if the temperature never rules icing out."""
    assets = f"[farms.farm]\n{farm}\n" + meter("power", ', wind_speed = "speed", temperature = "air"')
    # A constant would be taken for a broken thermometer.
    trial = Trial(FORECAST, assets, samples.assign(air=np.sin(np.arange(len(samples))) - 4))
    print(f"{name}, in frost all year: {flagged_hours(trial)}", flush=True)


def compare(name: str, farm: str, samples: pd.DataFrame, weather: pd.DataFrame, period: tuple[str, str]) -> None:
    """Print the errors without and with the `temperature_k` of the weather."""
    assets = f"[farms.farm]\n{farm}\n" + meter("power", ', wind_speed = "speed"')
    power = samples["power"].resample("h", closed="right", label="right").mean()
    without, aware = (
        Trial(FORECAST, assets, samples, each) for each in (weather.drop(columns="temperature_k"), weather)
    )
    views = [trial.replay().view("farm", trial.issues(*map(at, period))) for trial in (without, aware)]
    iced = np.isfinite(views[1].restriction(restrictions.iced).size_mw[:, 0])
    print(f"{name}: {flagged_hours(aware)}; {iced.sum()} of {len(iced)} issues made while iced")
    soon = views[1].config.leads_h <= 6
    parts = {"all": np.s_[:], "iced, first 6 h": np.ix_(iced, soon), "not iced": ~iced}
    for label, view in zip(("without", "with"), views, strict=True):
        (mean, quantiles), observed = view.forecast("combined"), real(view, power)
        scores = (
            f"{part} {rmse((mean - observed)[rows]):.4f} and {pinball(quantiles[rows], observed[rows]):.4f}"
            for part, rows in parts.items()
        )
        print(f"  {label} temperature, nRMSE and pinball loss: {'; '.join(scores)}", flush=True)
    in_endless_frost(name, farm, samples)


def main() -> None:
    folder = data_folder() / "baram"
    scada = pd.read_parquet(folder / "scada.parquet").set_index("time")[: at("2023-01-01")]
    weather = pd.read_parquet(folder / "nwp.parquet").assign(site="farm")
    weather = weather[weather["run_time"] < at("2023-01-01")]
    weather["temperature_k"] = np.where(weather["valid_time"].dt.month.isin(ASSUMED_FROST), 271.0, 283.0)
    for group in (1, 2):
        samples = pd.DataFrame({"power": scada[f"group{group}"], "speed": scada[f"wind{group}"]})
        farm = "capacity_mw = 21.6\nhub_height_m = 117"
        compare(f"BARAM's group {group}", farm, samples, weather, ("2022-01-20", "2022-12-30"))

    folder = data_folder() / "la_haute_borne"
    era5, weather = pd.read_parquet(folder / "era5.parquet"), held_down.weather(folder)
    weather["temperature_k"] = era5["t_2m"][weather.index].to_numpy()
    farm = f"capacity_mw = {held_down.CAPACITY_MW}"
    compare("La Haute Borne", farm, held_down.measurements(folder), weather, ("2014-12-01", "2015-03-31"))

    rows = pd.read_csv(data_folder() / "scada" / "turkey_T1.csv")
    ends = pd.to_datetime(rows["Date/Time"], format="%d %m %Y %H:%M", utc=True) + pd.Timedelta("10min")
    samples = pd.DataFrame({"power": rows["LV ActivePower (kW)"] / 1000, "speed": rows["Wind Speed (m/s)"]})
    in_endless_frost("The Turkish turbine", "capacity_mw = 3.6", samples.set_index(ends))


if __name__ == "__main__":
    main()
