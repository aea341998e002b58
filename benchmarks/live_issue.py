"""One live issue with the default models: `python -m benchmarks.live_issue FARMS YEARS`. The data is synthetic."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.synthetic import END, fleet
from benchmarks.trial import Trial, farms
from models.replay.clock import DAY
from models.wind import learned, neural
from tasks import forecasting
from tasks.runtime.server import OwnServer

COMMAND = Path(sys.executable).with_name("meltemi")
EVERY = pd.Timedelta(hours=6)


def warm_up(job: forecasting.Job) -> None:
    """Fits are not what is timed, so they are made quickly, on few rows. The models keep their full size."""
    learned.Learned.history_s, learned._MOST_ROWS, neural._STEPS = 45 * DAY, 2000, 20
    forecasting.forecast(job)


def prepared(count: int, years: float) -> Trial:
    """With the issue before `END` published, and the files for `END` waiting."""
    weather, power = fleet(count, years)
    trial = Trial("", farms(power.columns), power[: END - EVERY], weather[weather["run_time"] < END])
    [wave] = forecasting.plan(trial.project, trial.store, [END - EVERY])
    with ProcessPoolExecutor() as pool:
        list(pool.map(warm_up, [jobs[0] for jobs in wave.values()]))
    weather[weather["run_time"] == END].to_parquet(trial.folder / "nwp_new.parquet")
    power[power.index > END - EVERY].rename_axis("time").to_csv(trial.folder / "scada/new.csv")
    return trial


def timed(words: list[str], folder: Path, **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run(
        [COMMAND, *words], cwd=folder, env=os.environ | environment, check=words[0] != "status", capture_output=True
    )
    return time.perf_counter() - began


def main() -> None:
    count, years = int(sys.argv[1]), float(sys.argv[2])
    trial = prepared(count, years)
    server = OwnServer(trial.folder)
    try:
        api = server.api()
        reach = {"PREFECT_API_URL": api.url, "PREFECT_API_AUTH_STRING": str(api.credential)}
        seconds = timed(["run", "--at", END.isoformat()], trial.folder, **reach)
    finally:
        server.stop()
    print(f"{count} farms, {years:g} years: one issue {seconds:.1f} s")
    print(f"status {timed(['status'], trial.folder):.2f} s, --help {timed(['--help'], trial.folder):.2f} s")


if __name__ == "__main__":
    main()
