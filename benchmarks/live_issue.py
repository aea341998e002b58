"""Live issues with the default models: `python -m benchmarks.live_issue FARMS YEARS`. The data is synthetic."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from time import perf_counter

import pandas as pd
from tasks.runtime.session import Session

from benchmarks.command import cost_of, prefect_server, yardstick_ms
from benchmarks.synthetic import END, fleet
from benchmarks.trial import Trial, farms
from data_contracts.times import format_time
from models.replay.clock import DAY
from models.wind import learned, neural
from tasks import forecasting
from tasks.runtime.client import orchestrator
from tasks.runtime.workers import Workers

EVERY = pd.Timedelta(hours=6)
# Two days of issues. The first of each also checks every farm's skill.
LIVE = pd.date_range(end=END, periods=8, freq=EVERY)


def warm_up(job: forecasting.Job) -> None:
    """Fits are not what is timed, so they are made quickly, on few rows. The models keep their full size."""
    learned.Learned.history_s, learned._MOST_ROWS, neural._STEPS = 45 * DAY, 2000, 20
    forecasting.forecast(job)


def prepared(weather: pd.DataFrame, power: pd.DataFrame) -> Trial:
    """With the issue before the live ones published."""
    last = LIVE[0] - EVERY
    trial = Trial("", farms(power.columns), power[:last], weather[weather["run_time"] <= last])
    [wave] = forecasting.plan(trial.project, trial.store, [last])
    with ProcessPoolExecutor() as pool:
        list(pool.map(warm_up, [jobs[0] for jobs in wave.values()]))
    return trial


def deliver(trial: Trial, weather: pd.DataFrame, power: pd.DataFrame, time: pd.Timestamp) -> None:
    weather[weather["run_time"] == time].to_parquet(trial.folder / f"nwp_{time:%d%H}.parquet")
    power[:time].tail(6).rename_axis("time").to_csv(trial.folder / f"scada/{time:%d%H}.csv")


@contextmanager
def lasting_process(trial: Trial) -> Iterator[Callable[[pd.Timestamp], float]]:
    """Times issues as `serve` makes them, whose imports and workers outlast each."""
    workers = Workers(trial.folder, trial.store.root, None, None)
    with orchestrator(trial.folder, print) as prefect, closing(workers):
        from flows.run import run

        def seconds_for(time: pd.Timestamp) -> float:
            began = perf_counter()
            with Session(trial.project, trial.store, workers).holding():
                summary = prefect.run(run, {"project": str(trial.folder), "at": format_time(time)})
            assert summary.published == len(trial.project.assets)
            return perf_counter() - began

        yield seconds_for


def main() -> None:
    count, years = int(sys.argv[1]), float(sys.argv[2])
    weather, power = fleet(count, years)
    trial = prepared(weather, power)
    print(f"{count} farms, {years:g} years; yardstick {yardstick_ms():.0f} ms", flush=True)
    with prefect_server() as server:
        os.environ.update(server)
        for time in LIVE[:4]:
            deliver(trial, weather, power, time)
            cost = cost_of(f"run --at {format_time(time)}", trial.folder)
            print(f"{format_time(time)}, as a command: {cost.seconds:.1f} s, {cost.peak_mb:.0f} MB", flush=True)
        with lasting_process(trial) as seconds_for:
            for time in LIVE[4:]:
                deliver(trial, weather, power, time)
                print(f"{format_time(time)}, as under serve: {seconds_for(time):.1f} s", flush=True)
    status, usage = (cost_of(words, trial.folder, may_fail=True).seconds for words in ("status", "--help"))
    print(f"status {status:.2f} s, --help {usage:.2f} s; yardstick {yardstick_ms():.0f} ms")


if __name__ == "__main__":
    main()
