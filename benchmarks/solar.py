"""GEFCom2014's solar track, with default settings: `python -m benchmarks.solar DATA [FIRST_MONTH MONTHS]`."""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import public_data
from benchmarks.public_data import CAPACITY_MW, at
from benchmarks.trial import DAY_AHEAD, PERCENTILES, Trial, meter, rmse
from data_contracts.tables import quantile_column

HOUR = pd.Timedelta(hours=1)


def scores(folder: Path, first_month: str = "2013-07", count: str = "12") -> pd.DataFrame:
    """Each model's scores, as shares of capacity. A month's power is delivered only after it was forecast."""
    weather, power = public_data.gefcom2014_solar(folder)
    months = pd.date_range(at(first_month), periods=int(count) + 1, freq="MS")
    plants = "".join(f"[solar.{name}]\ncapacity_mw = {CAPACITY_MW}\n{meter(name)}" for name in power)
    trial = Trial(f"{DAY_AHEAD}quantiles = {PERCENTILES.tolist()}", plants, power[: months[0]], weather)
    for first, following in pairwise(months):
        trial.publish(first, following - 24 * HOUR)
        trial.deliver(power[first + HOUR : following])
    found = {}
    for model, rows in pd.concat(trial.store.forecasts(name).read(models=None) for name in power).groupby("model"):
        observed = power.unstack()[list(zip(rows["asset"], rows["valid_end"], strict=True))].to_numpy()
        errors = (observed[:, None] - rows[list(map(quantile_column, PERCENTILES))].to_numpy()) / CAPACITY_MW
        losses = pd.Series(np.maximum(PERCENTILES * errors, (PERCENTILES - 1) * errors).mean(axis=1))
        pinball = losses.groupby(rows["issue_time"].dt.strftime("%Y-%m").to_numpy()).mean().mean()
        found[model] = {"pinball": pinball, "nRMSE": rmse(observed - rows["mean"].to_numpy()) / CAPACITY_MW}
    return pd.DataFrame(found).T.sort_values("pinball")


if __name__ == "__main__":
    print(scores(public_data.data_folder(), *sys.argv[2:]).round(5).to_string())
