"""How backfills scale, on a synthetic fleet: `python -m benchmarks.scaling`."""

import shutil
import time

import pandas as pd

from benchmarks.command import Cost, cost_of, prefect_server, yardstick_ms
from benchmarks.synthetic import END, fleet
from benchmarks.trial import Trial, farms
from data_contracts.times import format_time

WPPT = 'models = ["wppt"]'


def filled(count: int, years: int, settings: str = WPPT) -> tuple[Trial, pd.Timestamp]:
    weather, power = fleet(count, years)
    return Trial(settings, farms(power.columns), power, weather), power.index[0]


def farm_year() -> None:
    trial, first = filled(1, 1)
    for _ in ("cold", "warm"):
        began = time.perf_counter()
        trial.replay().forecast("farm0", "combined", trial.issues(first, END))
    seconds = time.perf_counter() - began
    print(
        f"wppt with Kalman, MOS and intervals, one farm-year: {seconds:.2f} s; yardstick {yardstick_ms():.0f} ms",
        flush=True,
    )


def backfill(name: str, trial: Trial, first: pd.Timestamp, workers: int, server: dict[str, str]) -> Cost:
    """Into an empty store, so the files are ingested too."""
    shutil.rmtree(trial.store.root)
    words = f"backfill --start {format_time(first)} --end {format_time(END)} --workers {workers}"
    cost = cost_of(words, trial.folder, server)
    print(f"{name}, --workers {workers}: {cost.seconds:.1f} s, {cost.peak_mb:.0f} MB", flush=True)
    return cost


def main() -> None:
    farm_year()
    wide = filled(20, 1)
    with prefect_server() as server:
        base = backfill("2 farms, 1 year", *filled(2, 1), 1, server)
        long = backfill("2 farms, 10 years", *filled(2, 10), 1, server)
        one, two = (backfill("20 farms, 1 year", *wide, workers, server) for workers in (1, 2))
        backfill(
            "Default models, 4 farms, a month after 10 years",
            filled(4, 10, "")[0],
            END - pd.Timedelta(days=30),
            2,
            server,
        )
    print(f"10 times the farms x{one.seconds / base.seconds:.1f}, the years x{long.seconds / base.seconds:.1f}")
    print(f"Two workers against one: {one.seconds / two.seconds:.2f} times as fast")


if __name__ == "__main__":
    main()
