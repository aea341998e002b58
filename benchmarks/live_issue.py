"""Live issues with the default models: `python -m benchmarks.live_issue FARMS YEARS`. The data is synthetic."""

import sys
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from benchmarks.command import cost_of, prefect_server
from benchmarks.synthetic import END, fleet
from benchmarks.trial import Trial, farms
from data_contracts.times import format_time
from models.replay.clock import DAY
from models.wind import learned, neural
from tasks import forecasting

EVERY = pd.Timedelta(hours=6)
# A day of issues. The first also checks every farm's skill, as one issue a day does.
LIVE = pd.date_range(end=END, periods=4, freq=EVERY)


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


def main() -> None:
    count, years = int(sys.argv[1]), float(sys.argv[2])
    weather, power = fleet(count, years)
    trial = prepared(weather, power)
    with prefect_server() as server:
        for time in LIVE:
            weather[weather["run_time"] == time].to_parquet(trial.folder / f"nwp_{time:%d%H}.parquet")
            power[:time].tail(6).rename_axis("time").to_csv(trial.folder / f"scada/{time:%d%H}.csv")
            cost = cost_of(f"run --at {format_time(time)}", trial.folder, server)
            print(f"{count} farms, {years:g} years, {format_time(time)}: {cost.seconds:.1f} s, {cost.peak_mb:.0f} MB")
    status, usage = (cost_of(words, trial.folder, may_fail=True).seconds for words in ("status", "--help"))
    print(f"status {status:.2f} s, --help {usage:.2f} s")


if __name__ == "__main__":
    main()
