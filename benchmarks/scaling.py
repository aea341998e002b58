"""How backfills of `wppt` scale, on a synthetic fleet: `python -m benchmarks.scaling`."""

import resource
import shutil
import time

import pandas as pd

from benchmarks.live_issue import timed
from benchmarks.synthetic import END, fleet
from benchmarks.trial import Trial, farms
from tasks.runtime.server import OwnServer


def filled(count: int, years: int) -> tuple[Trial, pd.Timestamp]:
    weather, power = fleet(count, years)
    return Trial('models = ["wppt"]', farms(power.columns), power, weather), power.index[0]


def farm_year() -> None:
    trial, first = filled(1, 1)
    for _ in ("cold", "warm"):
        began = time.perf_counter()
        trial.replay().forecast("farm0", "combined", trial.issues(first, END))
    print(f"wppt with Kalman, MOS and intervals, one farm-year: {time.perf_counter() - began:.2f} s", flush=True)


def backfill(trial: Trial, first: pd.Timestamp, workers: int, reach: dict[str, str]) -> float:
    for part in ("state", "forecasts"):
        shutil.rmtree(trial.store.root / part, ignore_errors=True)
    words = ["backfill", "--start", first.isoformat(), "--end", END.isoformat(), "--workers", str(workers)]
    return timed(words, trial.folder, **reach)


def main() -> None:
    farm_year()
    small, wide, long = filled(2, 1), filled(20, 1), filled(2, 10)
    server = OwnServer(small[0].folder)
    try:
        reach = {"PREFECT_API_URL": server.api().url, "PREFECT_API_AUTH_STRING": str(server.api().credential)}
        base_s, wide_s, long_s = (backfill(*each, 1, reach) for each in (small, wide, long))
        peak_mb, two_s = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000, backfill(*wide, 2, reach)
    finally:
        server.stop()
    print(f"2 farms, 1 year: {base_s:.1f} s; 10 times the farms x{wide_s / base_s:.1f}, years x{long_s / base_s:.1f}")
    print(f"Peak memory {peak_mb:.0f} MB. Two workers against one, on 20 farms: {wide_s / two_s:.2f} times as fast")


if __name__ == "__main__":
    main()
