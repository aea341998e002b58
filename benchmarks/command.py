"""The `meltemi` command as users run it, with its time and memory."""

import os
import subprocess
import sys
import time
import timeit
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import NamedTuple

import psutil

from tasks.runtime.server import OwnServer

COMMAND = Path(sys.executable).with_name("meltemi")
CHECKOUT = Path(__file__).resolve().parents[1]


class Cost(NamedTuple):
    seconds: float
    # Of the largest process, be it the command or one of its workers.
    peak_mb: float
    # Of the command, its workers and its temporary server together.
    cpu_s: float


def cost_of(words: str, folder: Path, environment: Mapping[str, str] | None = None, may_fail: bool = False) -> Cost:
    began, peak, before = time.perf_counter(), 0, os.times()
    variables = {**os.environ, **(environment or {})}
    with TemporaryFile("w+") as printed:
        process = psutil.Popen([COMMAND, *words.split()], cwd=folder, env=variables, stdout=printed, stderr=printed)
        while True:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, *(_peak_bytes(each) for each in (process, *process.children())))
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.25)
                break
        if status and not may_fail:
            printed.seek(0)
            raise subprocess.SubprocessError(printed.read())
    after = os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(time.perf_counter() - began, peak / 1e6, cpu_s)


@contextmanager
def prefect_server() -> Iterator[dict[str, str]]:
    """A whole server, as `serve` starts it, and the variables that lead a command to it."""
    with TemporaryDirectory() as home:
        server = OwnServer(Path(home), port=0)
        try:
            yield {"PREFECT_API_URL": server.api().url}
        finally:
            server.stop()


def yardstick_ms() -> float:
    """A fixed piece of plain Python, by which to compare machines, and one shared machine's good and bad hours."""
    return 1000 * min(timeit.repeat("sum(range(1_000_000))", number=5, repeat=5)) / 5


def _peak_bytes(process: psutil.Process) -> int:
    """Linux keeps the highest level so far; elsewhere the present one must do."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return int(process.memory_info().rss)
