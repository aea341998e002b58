"""What a forecast is worth to an island's thermal units: `python -m benchmarks.worth DATA`.

No public data set has an island's demand with its wind and weather forecasts. So Ireland's demand of 2017 and 2018
meets a GEFCom2012 farm's 2009 and 2010, weekday on weekday, each scaled to Crete's in Katsigiannis 2006.
The units and their costs, in euros, are assumed.
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import meltemi
from benchmarks import public_data
from benchmarks.public_data import CAPACITY_MW, at
from benchmarks.trial import Trial, meter
from models.replay.wind_profile import speed_at_height
from models.weather.generic_curve import generic_share
from tasks.nwp.vendor import ingest_vendors

WIND_MW, MEAN_LOAD_MW = 67.35, 260
FIRST, LAST = at("2009-12-30"), at("2010-12-29")
# The demand in MWh and the mean wind in MW of the two days in the paper's table 5.
PAPERS_DAYS = ((5197.4, 1.3), (7396.5, 26.6))
FORECAST = 'every = "24h"\nhorizon = "36h"\nmodels = ["wppt", "corrector", "load_ar"]\ncorrector_base = "vendor"'
KEYS = ("min_mw", "max_mw", "cost_per_mwh", "cost_per_hour", "start_cost", "min_up", "min_down")
ASSUMED_UNITS = {
    "combined_cycle": (50, 130, 95, 1500, 9000, "8h", "6h"),
    "steam1": (45, 110, 100, 1300, 8000, "8h", "6h"),
    "steam2": (25, 60, 110, 700, 4000, "6h", "4h"),
    "steam3": (25, 55, 112, 650, 3800, "6h", "4h"),
    "diesel1": (20, 50, 105, 500, 1200, "3h", "2h"),
    "diesel2": (18, 45, 108, 450, 1100, "3h", "2h"),
    "gas1": (10, 60, 190, 1500, 900, "1h", "1h"),
    "gas2": (8, 45, 200, 1200, 700, "1h", "1h"),
    "gas3": (5, 35, 230, 1000, 500, "1h", "1h"),
    "gas4": (3, 20, 260, 700, 300, "1h", "1h"),
}


def worth(folder: Path) -> None:
    wind = public_data.gefcom2012_power(folder)["wp1"][: at("2011-01-01")] * WIND_MW / CAPACITY_MW
    demand = public_data.eirgrid(folder, "demand").shift(-418, freq="7D").reindex(wind.index)
    power = pd.DataFrame({"wp1": wind, "demand": demand * MEAN_LOAD_MW / demand.mean()})
    assets = f'[farms.wp1]\ncapacity_mw = {WIND_MW}\nvendor = {{ path = "vendor.parquet" }}\n{meter("wp1")}'
    assets += f'[loads.demand]\n{meter("demand")}[systems.grid]\nload = "demand"\nwind = "wp1"\n'
    for name, values in ASSUMED_UNITS.items():
        keys = (f"{key} = {value!r}\n" for key, value in zip(KEYS, values, strict=True))
        assets += f"[systems.grid.units.{name}]\n{''.join(keys)}"
    weather = public_data.gefcom2012_weather(folder).query("site == 'wp1'")
    trial = Trial(FORECAST, assets, power, weather)
    biased_forecasts(weather).to_parquet(trial.folder / "vendor.parquet")
    with trial.store.writing():
        ingest_vendors(trial.project, trial.store)
    trial.publish(FIRST, LAST)
    began = time.monotonic(), time.process_time()
    table = meltemi.reserve_backtest(project=trial.folder)
    print("The units and their costs are assumed.", table.to_string(index=False), sep="\n")
    print(f"It took {time.monotonic() - began[0]:.0f} s, and {time.process_time() - began[1]:.0f} s of CPU time.")
    print(f"The corrector saves {saving(table):.3%} over the year.")
    days = power.shift(-1, freq="h").resample("D").mean()[FIRST:LAST]
    for demand_mwh, wind_mw in PAPERS_DAYS:
        day = ((days - [wind_mw, demand_mwh / 24]) / days.std()).pow(2).sum(axis=1).idxmin()
        table = meltemi.reserve_backtest(project=trial.folder, start=day, end=day, max_lead_hours=24)
        wind_mw, load_mw = days.loc[day]
        print(f"{day:%Y-%m-%d}, with {24 * load_mw:.0f} MWh and {wind_mw:.1f} MW of wind: {saving(table):.3%}")


def biased_forecasts(weather: pd.DataFrame) -> pd.DataFrame:
    """The base of the paper was biased. So is this generic curve, which `benchmarks.papers` corrects too."""
    speed_ms = np.hypot(weather["u10"], weather["v10"]).to_numpy()
    hub_ms = speed_at_height({10.0: speed_ms}, 100) * 0.8 ** (1 / 7)
    ends = weather["run_time"] + pd.to_timedelta(weather["lead_hours"], unit="h")
    return pd.DataFrame({"issue_time": weather["run_time"], "valid_end": ends, "mean": WIND_MW * generic_share(hub_ms)})


def saving(table: pd.DataFrame) -> float:
    cost = table.set_index("rule")["cost"]
    return float(1 - cost["corrector, with its 85% band"] / cost["vendor, with its 85% band"])


if __name__ == "__main__":
    worth(public_data.data_folder())
