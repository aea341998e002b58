"""A default backfill by this checkout and by another: `python -m benchmarks.side_by_side DATA OTHER [ROUNDS]`.

OTHER is the folder of another version's source, which runs on the packages of this environment. Each backfill is a
whole command on an empty store: five GEFCom2012 farms over nine months, after half a year of measurements.
"""

import shutil
import sys
from pathlib import Path
from statistics import median

import pandas as pd

from benchmarks import public_data
from benchmarks.command import CHECKOUT, Cost, cost_of, yardstick_ms
from benchmarks.public_data import CAPACITY_MW, at
from benchmarks.trial import TWICE_DAILY, Trial, farms, rmse
from data_contracts.times import format_time

FIRST, LAST = at("2010-01-01"), at("2010-09-30")


def project(data: Path) -> tuple[Trial, pd.DataFrame]:
    end = LAST + pd.Timedelta(days=2)
    power, weather = public_data.gefcom2012_power(data).iloc[:, :5][:end], public_data.gefcom2012_weather(data)
    weather = weather[weather["site"].isin(power.columns) & (weather["run_time"] <= end)]
    return Trial(TWICE_DAILY, farms(power.columns), power, weather), power


def backfill(trial: Trial, source: Path, last: pd.Timestamp = LAST) -> Cost:
    shutil.rmtree(trial.store.root)
    words = f"backfill --start {format_time(FIRST)} --end {format_time(last)}"
    return cost_of(words, trial.folder, {"PYTHONPATH": str(source)})


def nrmse(trial: Trial, power: pd.DataFrame, first: pd.Timestamp = FIRST) -> float:
    rows = pd.concat(trial.store.forecasts(farm).read(first) for farm in power)
    measured = power.unstack()[list(zip(rows["asset"], rows["valid_end"], strict=True))]
    return rmse(rows["mean"].to_numpy() - measured.to_numpy()) / CAPACITY_MW


def main() -> None:
    if len(sys.argv) < 3 or not (Path(sys.argv[2]) / "meltemi" / "cli.py").is_file():
        sys.exit("After the folder of the data, give the folder of another version's source.")
    trial, power = project(public_data.data_folder())
    costs: dict[str, list[Cost]] = {"other": [], "this": []}
    sources = {"other": Path(sys.argv[2]).absolute(), "this": CHECKOUT}
    for source in sources.values():
        # Not timed: it compiles the bytecode and the kernels, which a user does only once.
        backfill(trial, source, FIRST)
    for _ in range(int(sys.argv[3]) if len(sys.argv) > 3 else 1):
        for name, source in sources.items():
            costs[name].append(cost := backfill(trial, source))
            print(
                f"{source}: {cost.seconds:.1f} s, {cost.cpu_s:.1f} s of CPU, nRMSE {nrmse(trial, power):.4f}",
                flush=True,
            )
    other_s, this_s = (median(cost.seconds for cost in found) for found in costs.values())
    print(f"This checkout is {other_s / this_s:.2f} times as fast; yardstick {yardstick_ms():.0f} ms")


if __name__ == "__main__":
    main()
