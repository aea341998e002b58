"""Live issues between a change and its rebuild, on GEFCom2012 farms: `python -m benchmarks.interim DATA`.

It times the stages' work in this process. A whole issue adds the same start-up, ingest and validation to each figure.
"""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median
from unittest.mock import patch

import pandas as pd

from benchmarks import public_data
from benchmarks.public_data import at
from benchmarks.side_by_side import nrmse
from benchmarks.trial import TWICE_DAILY, Trial, farms
from models import registry
from tasks.forecasting import built, jobs, planning
from tasks.forecasting.workspace import Workspace
from tasks.store.project_file import load_project

ISSUES = pd.date_range(at("2010-09-10"), periods=15, freq="12h")
FARMS = 5


def live_issue_s(trial: Trial, issue: pd.Timestamp) -> float:
    began = time.process_time()
    for job in planning.plan(trial.project, trial.store, [issue], is_live=True):
        for stage in (jobs.correct_wind, jobs.run_members, jobs.compute_intervals, jobs.publish):
            stage(job)
    return time.process_time() - began


@contextmanager
def changed(trial: Trial, change: str, power: pd.DataFrame) -> Iterator[None]:
    """Put the store back as it was after the first issue, and make a change."""
    shutil.rmtree(trial.store.root)
    shutil.copytree(trial.folder / "kept", trial.store.root)
    if change == "an added farm":
        with (trial.folder / "meltemi.toml").open("a") as file:
            file.write(farms(power.columns[FARMS:]))
        trial.project = load_project(trial.folder)
        trial.deliver(power)
    newer = {"boosted": registry.MODELS["boosted"]._replace(version=0)} if change == "a new `boosted`" else {}
    inputs_version = registry.INPUTS_VERSION + (change == "all state lost")
    with patch.dict(registry.MODELS, newer), patch.object(registry, "INPUTS_VERSION", inputs_version):
        yield


def main() -> None:
    data, end = public_data.data_folder(), ISSUES[-1] + pd.Timedelta(days=2)
    power, weather = public_data.gefcom2012_power(data).iloc[:, : FARMS + 1][:end], public_data.gefcom2012_weather(data)
    trial = Trial(TWICE_DAILY, farms(power.columns[:FARMS]), power, weather[weather["run_time"] <= end])
    print(f"A first run: {live_issue_s(trial, ISSUES[0]):.1f} s of CPU", flush=True)
    built.note_built(Workspace.open(trial.project, trial.store), trial.project.assets)
    shutil.copytree(trial.store.root, trial.folder / "kept")
    for change in ("nothing", "a new `boosted`", "all state lost", "an added farm"):
        with changed(trial, change, power):
            costs_s = [live_issue_s(trial, issue) for issue in ISSUES[1:]]
        error = nrmse(trial, power.iloc[:, :FARMS], ISSUES[1])
        print(
            f"After {change}: {costs_s[0]:.2f} s, then a median of {median(costs_s):.2f} s; nRMSE {error:.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
