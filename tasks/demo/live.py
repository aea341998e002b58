"""The island in the present: its files as they would stand at a time of the clock."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from data_contracts.errors import MeltemiError
from data_contracts.project import FILE_NAME, Project
from data_contracts.project.forecast import floor_time
from tasks.demo.island import LIVE_MARK, LOAD, NWP_DELAY_HOURS, RUNS_EVERY, Island, check_folder, run_path
from tasks.runtime.errors import describe
from tasks.store.files import atomic
from tasks.store.project_file import load_project

READINGS_EVERY = timedelta(minutes=10)
HISTORY = timedelta(days=28)
_DAY = timedelta(days=1)
# A run is in use until it is 11 hours old, and must then still cover the horizon of 24.
_ISLAND = Island(horizon_hours=30, faults=False, load=True, solar=True)
_TOWN = f"[loads.{LOAD}]\n"
_ASSETS = _ISLAND.asset_tables().replace(_TOWN, f"{_TOWN}latitude = 35.87\nlongitude = 24.47\n")

_PROJECT = f"""\
{LIVE_MARK} Its weather and measurements are made up.
synthetic = true

[forecast]
every = "10min"
horizon = "24h"
step = "10min"

[operations]
# After a stop, the demo backfills the last day before it serves.
catch_up = "1h"

[nwp.synthetic]
path = "nwp/*.grib2"
delay = "{NWP_DELAY_HOURS}h"
# An hour after the next run is due. By default, a run is stale from that very second.
stale_after = "{NWP_DELAY_HOURS + RUNS_EVERY // timedelta(hours=1) + 1}h"
{_ASSETS}"""


def open_island(folder: Path) -> Project:
    """Return the live island's project in `folder`, and write its file if the folder is new."""
    check_folder(folder, live=True)
    if not (file := folder / FILE_NAME).exists():
        with atomic(file) as scratch:
            scratch.write_text(_PROJECT, encoding="utf-8")
    if not (project := load_project(folder)).synthetic:
        raise MeltemiError(f"{file} has lost `synthetic = true`, but the demo's data is made up. Put that line back.")
    return project


def feed(folder: Path, now: datetime) -> list[Path]:
    """Write what has come by `now` and the folder lacks, as far back as `HISTORY`, and return those files.

    The contents depend only on the time, so it makes no difference how often this is called.
    """
    first = floor_time(now - HISTORY, _DAY)
    return [*_write_runs(folder, first, now), *_write_readings(folder, first, floor_time(now, READINGS_EVERY))]


def _write_runs(folder: Path, first: datetime, now: datetime) -> Iterator[Path]:
    run_time = first - RUNS_EVERY
    while run_time + timedelta(hours=NWP_DELAY_HOURS) <= now:
        if not run_path(folder, run_time).exists():
            yield _ISLAND.write_run(folder, run_time)
        run_time += RUNS_EVERY


def _write_readings(folder: Path, first: datetime, last: datetime) -> Iterator[Path]:
    """Write a file a day for each meter, so that an ingest reads little however long the demo has run."""
    day = first
    while day < last:
        end = min(day + _DAY, last)
        for name, table in _ISLAND.meters().items():
            path = folder / "scada" / f"{name}_{day:%Y-%m-%d}.csv"
            # A file only grows, also if the clock is set back.
            if not path.exists() or path.read_bytes().count(b"\n") - 1 < (end - day) // READINGS_EVERY:
                with atomic(path) as scratch:
                    table(day, end, faults=False, part=day.toordinal()).to_csv(scratch, index=False)
                yield path
        day += _DAY


@contextmanager
def feeding(
    folder: Path,
    warn: Callable[[str], None],
    clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    look_every_s: float = 1.0,
) -> Iterator[None]:
    """Keep feeding the folder from a thread. It watches the clock, since one long sleep would outlast a suspend."""
    done = threading.Event()

    def keep_feeding() -> None:
        fed_to = None
        while not done.wait(look_every_s):
            if (time := floor_time(clock(), READINGS_EVERY)) != fed_to:
                fed_to = time
                try:
                    feed(folder, time)
                except Exception as error:
                    warn(f"The island's new data could not be written, and will be tried again. {describe(error)}")

    thread = threading.Thread(target=keep_feeding, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
