"""Child processes that never outlive the command, however it ends.

Each child watches its standard input, a pipe that only the parent holds open. The system closes it even when the
parent is killed.
"""

import json
import os
import signal
import site
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

# More threads gain nothing beside one process a core, and would make sums depend on the machine.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
# Imports make millions of objects that live to the end. Collecting among them as often as by default costs seconds.
RARE_COLLECTION = (100_000, 20, 100)
_PACKAGES = Path(__file__).resolve().parents[2]


class Child:
    """Runs a module of Meltemi, which gets `orders` from `follow_parent`. Secrets stay off the command line."""

    def __init__(
        self, module: str, orders: Mapping[str, Any], environment: Mapping[str, str], log: IO[bytes] | None = None
    ) -> None:
        # A safe path keeps the working folder, which may have its own `models` or `tasks`, out of the imports.
        variables = {**os.environ, "PYTHONSAFEPATH": "1", **environment}
        if _PACKAGES not in {Path(folder).resolve() for folder in site.getsitepackages()}:
            variables["PYTHONPATH"] = os.pathsep.join(filter(None, [str(_PACKAGES), os.environ.get("PYTHONPATH")]))
        # In a session of its own, Ctrl-C reaches only the parent, which then ends its children in order.
        self.process = subprocess.Popen(
            [sys.executable, "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=variables,
            bufsize=0,
            start_new_session=True,
        )
        assert self.process.stdin and self.process.stdout
        self._lifeline, self._answers = self.process.stdin, self.process.stdout
        with suppress(BrokenPipeError):
            self._lifeline.write(json.dumps(orders).encode() + b"\n")

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def answer(self, timeout_s: float) -> str:
        """What the child said with `answer_parent`; nothing if it died or took too long, which ends it."""
        timer = threading.Timer(timeout_s, self.process.kill)
        timer.daemon = True
        timer.start()
        try:
            return self._answers.readline().decode().strip()
        finally:
            timer.cancel()

    def stop(self, grace_s: float = 0) -> None:
        self._lifeline.close()
        try:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(grace_s)
        finally:
            if self.alive:
                _kill_group(self.process.pid)
            self.process.wait()
            self._answers.close()


_to_parent = -1


def follow_parent(wind_down: Callable[[], None] = lambda: None, grace_s: float = 0) -> dict[str, Any]:
    """In a child: its orders. When the parent is gone or lets go, it gets `grace_s` to wind down and is then killed."""
    global _to_parent
    # Nobody reads the pipe after the answer, so stray output would fill it and block the child.
    _to_parent = os.dup(1)
    os.dup2(2, 1)
    line = b""
    while not line.endswith(b"\n"):
        if not (more := os.read(0, 65536)):
            sys.exit()
        line += more

    def watch() -> None:
        os.read(0, 1)
        try:
            wind_down()
            time.sleep(grace_s)
        finally:
            end_child()

    threading.Thread(target=watch, daemon=True).start()
    orders: dict[str, Any] = json.loads(line)
    return orders


def answer_parent(text: str) -> None:
    os.write(_to_parent, f"{text}\n".encode())


def end_child() -> None:
    """In a child: end at once, together with any processes of its own."""
    _kill_group(os.getpid())


def _kill_group(leader: int) -> None:
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)
