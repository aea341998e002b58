"""What the radiation adds to a load with rooftop PV: `python -m benchmarks.rooftop DATA`.

No public data set has such a load with its weather forecasts. So Ireland's demand is moved to Australia's clock and
seasons, and the mean of GEFCom2014's three solar plants is taken from it.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import public_data
from benchmarks.public_data import at
from benchmarks.trial import DAY_AHEAD, Trial, meter, real

# The panels' capacity over the mean demand.
PV_SHARE = 0.4
MODELS = ("load_boosted", "load_neural", "combined")


def rooftop(folder: Path) -> None:
    rows = pd.read_parquet(folder / "gefcom2014_solar" / "sites.parquet")
    pv = rows.groupby("valid_time")["power"].mean()
    weather = rows.query("site == 'site1'")[["site", "run_time", "valid_time", "u10", "v10", "t2m", "ssrd"]]
    irish = public_data.eirgrid(folder, "demand").tz_convert("Europe/Dublin").tz_localize(None)
    moved = irish[~irish.index.duplicated()].shift(-235, freq="7D").tz_localize("Etc/GMT-10").tz_convert("UTC")
    demand = moved.reindex(pv.index)
    load = demand - PV_SHARE * demand.mean() * pv
    for key in ("false", "true"):
        assets = f'[loads.a]\nsite = "site1"\ntimezone = "Etc/GMT-10"\nrooftop_solar = {key}\n{meter("a")}'
        trial = Trial(DAY_AHEAD, assets, load.to_frame("a"), weather)
        view = trial.replay().view("a", trial.issues(at("2013-01-01"), at("2013-06-30")))
        by_day = real(view, pv) > 0.1
        errors = {model: np.abs(view.forecast(model).mean / real(view, load) - 1) for model in MODELS}
        found = (f"{model} {np.nanmean(e):.2%}, by day {np.nanmean(e[by_day]):.2%}" for model, e in errors.items())
        print(f"rooftop_solar = {key}, MAPE:", "; ".join(found), flush=True)


if __name__ == "__main__":
    rooftop(public_data.data_folder())
