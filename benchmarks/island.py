"""Load models and reserve on real data: `python -m benchmarks.island DATA`."""

from pathlib import Path

import numpy as np
import pandas as pd

import meltemi
from benchmarks import public_data
from benchmarks.public_data import at
from benchmarks.trial import DAY_AHEAD, Trial, meter, real

LOAD_MODELS = ("day1", "day7", "day_choice", "load_ar", "load_fuzzy", "load_boosted", "load_neural", "combined")
IRELAND = 'timezone = "Europe/Dublin"\nholidays = "IE"\n'
EL_HIERRO = 'timezone = "Atlantic/Canary"\nholidays = "ES-CN"\n'
FRANCE = 'site = "france"\ntimezone = "Europe/Paris"\nholidays = "FR"\n'
# A round figure above 2019's highest output.
IRISH_WIND_MW = 5000


def day_ahead(name: str, demand: pd.Series, place: str, year: int) -> None:
    found = {}
    for detrending, models in (("full", LOAD_MODELS), ("daily", ("load_ar",))):
        trial = Trial(DAY_AHEAD, f'[loads.a]\n{place}detrending = "{detrending}"\n{meter("a")}', demand.to_frame("a"))
        view = trial.replay().view("a", trial.issues(at(f"{year}-01-01"), at(f"{year}-12-31")))
        for model in models:
            error = np.nanmean(np.abs(view.forecast(model).mean / real(view, demand) - 1))
            found[model + " (daily)" * (detrending == "daily")] = error
    print(f"{name} {year}, MAPE:", ", ".join(f"{model} {error:.2%}" for model, error in found.items()), flush=True)


def heated(folder: Path) -> None:
    """France's next day, 13 to 36 h after the issue at noon UTC."""
    weather, demand = public_data.france(folder)
    trial = Trial('every = "12h"\nhorizon = "36h"', f"[loads.a]\n{FRANCE}{meter('a')}", demand.to_frame("a"), weather)
    view = trial.replay().view("a", trial.issues(at("2022-12-31T12:00"), at("2023-12-30T12:00")))
    found = {m: np.nanmean(np.abs(view.forecast(m).mean / real(view, demand) - 1)[::2, 12:]) for m in LOAD_MODELS}
    print("France 2023, MAPE:", ", ".join(f"{model} {error:.2%}" for model, error in found.items()), flush=True)


def reserve(folder: Path) -> None:
    power = pd.DataFrame({what: public_data.eirgrid(folder, what) for what in ("demand", "wind")})[at("2018-01-01") :]
    assets = f"[loads.demand]\n{IRELAND}{meter('demand')}[farms.wind]\ncapacity_mw = {IRISH_WIND_MW}\n{meter('wind')}"
    trial = Trial('every = "4h"\nhorizon = "8h"', f'{assets}[systems.grid]\nload = "demand"\nwind = "wind"', power)
    trial.publish(at("2019-01-01"), at("2019-12-31T12:00"))
    print(meltemi.reserve_backtest(project=trial.folder).to_string(index=False), flush=True)


if __name__ == "__main__":
    data = public_data.data_folder()
    reserve(data)
    day_ahead("Ireland", public_data.eirgrid(data, "demand"), IRELAND, 2019)
    day_ahead("El Hierro", public_data.el_hierro(data), EL_HIERRO, 2018)
    heated(data)
