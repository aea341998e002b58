"""The headline figures, with default settings: `python -m benchmarks.contests DATA [FARMS]`."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import public_data
from benchmarks.public_data import CAPACITY_MW, at
from benchmarks.trial import DAY_AHEAD, PERCENTILES, TWICE_DAILY, Trial, farms, real, rmse
from data_contracts.tables import quantile_column

HOUR = pd.Timedelta(hours=1)


def gefcom2012(folder: Path, count: int) -> str:
    """The 156 windows of 48 hours. Their answers are never delivered."""
    power, answers = (public_data.gefcom2012_power(folder, file).iloc[:, :count] for file in ("train", "solution"))
    trial = Trial(TWICE_DAILY, farms(power.columns), power, public_data.gefcom2012_weather(folder))
    origins, errors, naive = answers.index[::48] - HOUR, [], []
    for farm in power:
        view = trial.replay().view(farm, origins.as_unit("s").asi8)
        errors.append(view.forecast("combined").mean - real(view, answers[farm]))
        naive.append(view.forecast("persistence").mean - real(view, answers[farm]))
    skill = 1 - rmse(np.array(errors)[..., 0]) / rmse(np.array(naive)[..., 0])
    return f"GEFCom2012: nRMSE {rmse(np.array(errors)):.4f}, skill over persistence at 1 h {skill:.3f}"


def gefcom2014(folder: Path, count: int) -> str:
    """The twelve scored months. Each month's power is delivered only after it was forecast."""
    weather, power = public_data.gefcom2014(folder)
    power, months = power.iloc[:, :count], pd.date_range(at("2013-01-01"), periods=13, freq="MS")
    trial = Trial(f"{DAY_AHEAD}quantiles = {PERCENTILES.tolist()}", farms(power.columns), power[: months[0]], weather)
    scores = []
    for first, following in pairwise(months):
        trial.publish(first, following - 24 * HOUR)
        trial.deliver(power[first + HOUR : following])
        rows = pd.concat([trial.store.forecasts(farm).read(first) for farm in power])
        observed = power.unstack()[list(zip(rows["asset"], rows["valid_end"], strict=True))].to_numpy()
        errors = observed[:, None] - rows[list(map(quantile_column, PERCENTILES))].to_numpy()
        scores.append(np.nanmean(np.maximum(PERCENTILES * errors, (PERCENTILES - 1) * errors)) / CAPACITY_MW)
    return f"GEFCom2014: pinball {np.mean(scores):.5f}"


if __name__ == "__main__":
    arguments = public_data.data_folder(), int(sys.argv[2]) if len(sys.argv) > 2 else 10
    with ProcessPoolExecutor(2) as pool:
        for result in [pool.submit(contest, *arguments) for contest in (gefcom2014, gefcom2012)]:
            print(result.result())
