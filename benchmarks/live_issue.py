"""Live issues with the default models: `python -m benchmarks.live_issue FARMS YEARS`. The data is synthetic."""

import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from time import sleep

import httpx
import pandas as pd

from benchmarks.command import COMMAND, cost_of, prefect_server, yardstick_ms
from benchmarks.synthetic import END, fleet
from benchmarks.trial import Trial, farms
from data_contracts.times import format_time
from models.replay.clock import DAY
from models.wind import learned, neural
from tasks.forecasting import jobs, planning
from tasks.runtime.pause import note_pause

EVERY = pd.Timedelta(hours=6)
# Two days of issues. The first of each also checks every farm's skill.
LIVE = pd.date_range(end=END, periods=8, freq=EVERY)


def warm_up(job: jobs.Job) -> None:
    """Fits are not what is timed, so they are made quickly, on few rows. The models keep their full size."""
    learned.Learned.history_s, learned._MOST_ROWS, neural._STEPS = 45 * DAY, 2000, ((0,), (20,))
    jobs.compute_intervals(job)
    jobs.publish(job)


def prepared(weather: pd.DataFrame, power: pd.DataFrame) -> Trial:
    """With the issue before the live ones published."""
    last = LIVE[0] - EVERY
    trial = Trial("", farms(power.columns), power[:last], weather[weather["run_time"] <= last])
    with ProcessPoolExecutor() as pool:
        list(pool.map(warm_up, planning.plan(trial.project, trial.store, [last])))
    return trial


def deliver(trial: Trial, weather: pd.DataFrame, power: pd.DataFrame, time: pd.Timestamp) -> None:
    weather[weather["run_time"] == time].to_parquet(trial.folder / f"nwp_{time:%d%H}.parquet")
    power[:time].tail(6).rename_axis("time").to_csv(trial.folder / f"scada/{time:%d%H}.csv")


@contextmanager
def served(trial: Trial) -> Iterator[Callable[..., float]]:
    """Times issues under a real `serve`, from their scheduled time. The data comes at the last moment."""
    # Paused, it publishes only what it is asked for, and not the present.
    note_pause(trial.store, True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = [COMMAND, "serve", "--port", "0", "--prefect-port", str(port)]
    service = subprocess.Popen(words, cwd=trial.folder, stderr=subprocess.PIPE, text=True)
    prefect = httpx.Client(base_url=f"http://127.0.0.1:{port}/api", trust_env=False, timeout=60)

    def seconds_for(time: pd.Timestamp, arrive: Callable[[], None]) -> float:
        [deployed] = prefect.post("/deployments/filter", json={"flows": {"name": {"any_": ["meltemi-run"]}}}).json()
        due = pd.Timestamp.now("UTC") + pd.Timedelta(seconds=12)
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due.isoformat()}}
        asked = {"parameters": {"at": format_time(time)}, "state": state}
        run = prefect.post(f"/deployments/{deployed['id']}/create_flow_run", json=asked).json()
        sleep(11)
        arrive()
        next(line for line in service.stderr if f"{format_time(time)}: published" in line)
        sleep(10)
        return (pd.Timestamp(prefect.get(f"/flow_runs/{run['id']}").json()["end_time"]) - due).total_seconds()

    try:
        next(line for line in service.stderr if "Prefect:" in line)
        # The service's first ingest, and its workers' start.
        sleep(45)
        yield seconds_for
    finally:
        service.terminate()
        service.wait()


def main() -> None:
    count, years = int(sys.argv[1]), float(sys.argv[2])
    weather, power = fleet(count, years)
    trial = prepared(weather, power)
    print(f"{count} farms, {years:g} years; yardstick {yardstick_ms():.0f} ms", flush=True)
    with prefect_server() as server:
        for time in LIVE[:4]:
            deliver(trial, weather, power, time)
            cost = cost_of(f"run --at {format_time(time)}", trial.folder, server)
            print(f"{format_time(time)}, as a command: {cost.seconds:.1f} s, {cost.peak_mb:.0f} MB", flush=True)
    with served(trial) as seconds_for:
        for time in LIVE[4:]:
            seconds = seconds_for(time, partial(deliver, trial, weather, power, time))
            print(f"{format_time(time)}, under serve: {seconds:.1f} s", flush=True)
    status, usage = (cost_of(words, trial.folder, may_fail=True).seconds for words in ("status", "--help"))
    print(f"status {status:.2f} s, --help {usage:.2f} s; yardstick {yardstick_ms():.0f} ms")


if __name__ == "__main__":
    main()
