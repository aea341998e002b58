"""The CPU time of a live issue's inputs, on synthetic data: `python -m benchmarks.live_inputs farms|files COUNT...`.

`farms` times the ingests and the validation for a fleet. `files` does so for one farm with a large archive, and also
times a poll of `serve`. The archive's older files are empty, and are entered in the manifest as if they had been read.
"""

import shutil
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial

import pandas as pd

from benchmarks.command import yardstick_ms
from benchmarks.synthetic import END, fleet
from benchmarks.trial import Trial, farms
from tasks.contracts import inputs
from tasks.monitoring.new_files import NewFiles
from tasks.nwp.ingest import ingest_weather
from tasks.nwp.manifest import READER_VERSION, WeatherFile, WeatherManifest, file_version
from tasks.scada.ingest import ingest_measurements

LIVE = pd.date_range(end=END, periods=6, freq="6h")
FILES_A_RUN, RUN_S = 20, 6 * 3600


def cpu_s(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def validate(trial: Trial) -> None:
    for group in inputs.unvalidated(trial.project, trial.store):
        inputs.validate(trial.project, trial.store, group)


def add_archive(trial: Trial, count: int) -> None:
    manifest = WeatherManifest.load(trial.store, "nwp")
    (first,) = manifest.files.values()
    for number in range(count):
        (path := trial.folder / f"nwp_old{number}.parquet").touch()
        runs, version = [first.runs[0] - RUN_S * (1 + number // FILES_A_RUN)], file_version(path, first.read_with)
        manifest.files[path.name] = WeatherFile(str(version), runs, first.sites, reader=READER_VERSION)
    manifest.save(trial.store, "nwp")


def measure(farm_count: int, file_count: int) -> dict[str, float]:
    """Return each step's median over some issues, in seconds."""
    (weather, power), last = fleet(farm_count, 0.25), LIVE[0] - LIVE.freq
    trial = Trial("", farms(power.columns), power[:last], weather[weather["run_time"] <= last])
    project, store, watch, costs = trial.project, trial.store, NewFiles(), []
    add_archive(trial, file_count)
    validate(trial)
    for number, issue in enumerate(LIVE):
        # An issue takes these notes away.
        shutil.rmtree(store.folder("changes"))
        weather[weather["run_time"] == issue].to_parquet(trial.folder / f"nwp_{issue:%d%H}.parquet")
        power[:issue].tail(6).rename_axis("time").to_csv(trial.folder / f"scada/{issue:%d%H}.csv")
        polls = [cpu_s(partial(watch.look, project, store, 1000 * number + 2 * poll)) for poll in range(30)]
        costs.append(
            {
                "ingest_nwp": cpu_s(partial(ingest_weather, project, store, "nwp", arrived_at=issue)),
                "ingest_scada": cpu_s(partial(ingest_measurements, project, store, arrived_at=issue)),
                "validate_inputs": cpu_s(partial(validate, trial)),
                "a poll": statistics.median(polls),
                "a poll that finds a file": polls[0],
            }
        )
    return {step: statistics.median(each[step] for each in costs) for step in costs[0]}


def main() -> None:
    for count in map(int, sys.argv[2:]):
        costs = measure(count, 0) if sys.argv[1] == "farms" else measure(1, count)
        steps = ", ".join(f"{step} {1000 * seconds:,.1f} ms" for step, seconds in costs.items())
        print(f"{count:,} {sys.argv[1]}: {steps}; yardstick {yardstick_ms():.0f} ms", flush=True)


if __name__ == "__main__":
    main()
