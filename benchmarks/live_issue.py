"""Live issues under `serve` with the default models: `python -m benchmarks.live_issue FARMS [--beside FOLDER]`.

The data is synthetic, and it arrives at the last moment, so that its ingest is timed too. `--help` has the options.
The issue times are past ones, so none is ever an interim issue: `benchmarks.interim` times those.
"""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import sleep
from typing import Any, NamedTuple

import httpx
import pandas as pd
import psutil

from benchmarks import live_fleet
from benchmarks.command import COMMAND, yardstick_ms
from benchmarks.live_fleet import EVERY, PREPARED
from data_contracts.times import format_time
from tasks.runtime.pause import note_pause
from tasks.store import Store

_CHECKOUT = Path(__file__).parent.parent
# Prefect's runner starts a flow's process this long before its time.
_NOTICE_S = 12

# Publishes an issue, after calling the function that brings its data, and returns the seconds that it took.
Timer = Callable[[pd.Timestamp, Callable[[], None]], float]


class Measured(NamedTuple):
    # The median of the issues after the first, which also loads the kernels and validates the history.
    seconds: float
    memory_gb: float


def _start(source: Path, words: list[Any], **options: Any) -> psutil.Popen:
    return psutil.Popen(list(map(str, words)), env=os.environ | {"PYTHONPATH": str(source)}, text=True, **options)


def prepared(source: Path, count: int, years: float, home: Path) -> Path:
    """Return the folder of a fleet that the Meltemi in `source` has prepared, now or in an earlier run."""
    folder = home / f"{source.name}-{count}-farms-{years:g}-years"
    if not folder.exists():
        shutil.rmtree(unfinished := folder.with_name("unfinished"), ignore_errors=True)
        if _start(source, [sys.executable, "-P", live_fleet.__file__, "prepare", unfinished, count, years]).wait():
            sys.exit(f"{source} could not prepare its fleet.")
        unfinished.rename(folder)
    return folder


@contextmanager
def served(source: Path, folder: Path, shows_tasks: bool) -> Iterator[tuple[psutil.Process, Timer]]:
    """Time flow runs under a real `serve`, from their scheduled time to their end."""
    # Paused, it publishes only what it is asked for, and not the present.
    note_pause(Store(folder / "store"), True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = [COMMAND, "serve", "--port", 0, "--prefect-port", port]
    service = _start(source, words, cwd=folder, stderr=subprocess.PIPE)
    prefect = httpx.Client(base_url=f"http://127.0.0.1:{port}/api", trust_env=False, timeout=60)

    def seconds_for(time: pd.Timestamp, arrive: Callable[[], None]) -> float:
        [deployed] = prefect.post("/deployments/filter", json={"flows": {"name": {"any_": ["meltemi-run"]}}}).json()
        due = pd.Timestamp.now("UTC") + pd.Timedelta(seconds=_NOTICE_S)
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due.isoformat()}}
        asked = {"parameters": {"at": format_time(time)}, "state": state}
        run = prefect.post(f"/deployments/{deployed['id']}/create_flow_run", json=asked).json()
        sleep(_NOTICE_S - 2)
        arrive()
        while not run["end_time"] and run["run_count"] < 2 and run["state_name"] != "AwaitingRetry":
            sleep(1)
            run = prefect.get(f"/flow_runs/{run['id']}").json()
        if run["state_name"] != "Completed":
            raise RuntimeError(run["state"]["message"])
        if shows_tasks:
            asked = {"flow_runs": {"id": {"any_": [run["id"]]}}, "sort": "END_TIME_DESC"}
            sleep(3)
            for task in [*reversed(prefect.post("/task_runs/filter", json=asked).json()), run]:
                span = ((pd.Timestamp(task[key] or due) - due).total_seconds() for key in ("start_time", "end_time"))
                print("    {:5.1f} to {:5.1f} s".format(*span), task["name"])
        return (pd.Timestamp(run["end_time"]) - due).total_seconds()

    try:
        next(line for line in service.stderr if "Prefect:" in line)
        threading.Thread(target=service.stderr.read, daemon=True).start()
        # An ingest between the issues would count their data as arriving today, years after them.
        for trigger in prefect.post("/automations/filter", json={}).json():
            prefect.delete(f"/automations/{trigger['id']}")
        for deployed in prefect.post("/deployments/filter", json={}).json():
            prefect.post(f"/deployments/{deployed['id']}/pause_deployment")
        yield service, seconds_for
    finally:
        service.terminate()
        service.wait()


@contextmanager
def served_by_first_release(source: Path, folder: Path) -> Iterator[tuple[psutil.Process, Timer]]:
    """That release ran its flows in one lasting process, and its own benchmark times them there."""
    words = [sys.executable, "-P", live_fleet.__file__, "serve", folder]
    service = _start(source, words, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def seconds_for(time: pd.Timestamp, arrive: Callable[[], None]) -> float:
        arrive()
        print(time, file=service.stdin, flush=True)
        return float(next(line for line in service.stdout if line.startswith("seconds")).split()[1])

    try:
        yield service, seconds_for
    finally:
        service.stdin.close()
        service.wait()


@contextmanager
def memory_of(service: psutil.Process) -> Iterator[list[float]]:
    """Yield a growing list of the GB that a process and its children hold, with shared pages counted once."""
    levels, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(2):
            with suppress(psutil.Error):
                sizes = [each.memory_full_info() for each in (service, *service.children(recursive=True))]
                levels.append(sum(getattr(size, "pss", size.rss) for size in sizes) / 1e9)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield levels
    finally:
        done.set()


def measure(source: Path, fleet: Path, options: argparse.Namespace) -> Measured:
    serve = (
        partial(served, shows_tasks=options.tasks)
        if (source / "flows" / "serve.py").exists()
        else served_by_first_release
    )
    with TemporaryDirectory(prefix="meltemi-benchmark-", dir=fleet.parent) as scratch:
        folder, count, times = Path(scratch, "fleet"), options.farms, []
        shutil.copytree(fleet, folder)
        with serve(source, folder) as (service, seconds_for), memory_of(service) as levels:
            for number in range(options.issues):
                time = PREPARED + (number + 1) * EVERY
                seconds = seconds_for(time, partial(live_fleet.deliver, folder, count, time))
                rows = live_fleet.delivered(folder, time)
                if rows["asset"].nunique() != count or rows["scada_age_hours"].max() > 0:
                    raise RuntimeError(f"The issue of {format_time(time)} lacks farms or their last measurements.")
                times += [seconds] * (number > 0)
                print(f"{source}, {format_time(time)}: {seconds:.1f} s", flush=True)
    print(f"{source}: {median(times):.1f} s for {options.farms} farms, and {max(levels):.2f} GB in all", flush=True)
    return Measured(median(times), max(levels))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("farms", type=int, help="11 or more")
    parser.add_argument("years", type=float, nargs="?", default=live_fleet.HISTORY_YEARS, help="of history, up to 5")
    parser.add_argument("--beside", type=Path, help="the source of another version, to time in the same run")
    parser.add_argument("--issues", type=int, default=3, choices=range(2, 8), help="the first is not in the median")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the prepared fleets for this version's next run")
    parser.add_argument("--tasks", action="store_true", help="show when each task began and ended")
    options = parser.parse_args()
    with TemporaryDirectory(prefix="meltemi-benchmark-") as scratch:
        (home := (options.keep or Path(scratch)).absolute()).mkdir(parents=True, exist_ok=True)

        def timed(source: Path) -> Measured:
            fleet = prepared(source.absolute(), options.farms, options.years, home)
            return measure(source.absolute(), fleet, options)

        this = timed(_CHECKOUT)
        if options.beside:
            print(f"This checkout is {timed(options.beside).seconds / this.seconds:.2f} times as fast.")
    print(f"Yardstick: {yardstick_ms():.0f} ms")


if __name__ == "__main__":
    main()
