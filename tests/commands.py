"""The `meltemi` command in processes of its own, as users run it."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import pandas as pd
import psutil

from tasks.demo import Island
from tasks.store import Store
from tasks.store.paths import located
from tasks.store.project_file import load_project

PROGRAM = Path(sys.executable).with_name("meltemi")
ISLAND = Island(days=12, farms=2, horizon_hours=12, models=("wppt",))


class Command:
    def __init__(self, folder, api):
        self.folder, self.started = folder, []
        self.environment = os.environ | {"PREFECT_HOME": str(folder / ".prefect"), "no_proxy": "127.0.0.1"}
        self.environment |= {"PREFECT_API_URL": api.url, "PREFECT_API_AUTH_STRING": api.credential}

    def start(self, words, program=PROGRAM, environment=(), **options):
        variables = {name: value for name, value in (self.environment | dict(environment)).items() if value}
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        self.started.append(
            subprocess.Popen([program, *words.split()], cwd=self.folder, env=variables, text=True, **options)
        )
        return self.started[-1]

    def __call__(self, words, fails=False, **options):
        """What it printed, after a check of its exit code."""
        process = self.start(words, **options)
        printed = "".join(process.communicate(timeout=300))
        assert (process.returncode != 0, "Traceback" in printed) == (fails, False), printed
        return printed

    def end_all(self):
        for process in self.started:
            if process.poll() is None:
                for each in [*descendants(process), process]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()
            process.communicate()

    def store(self, name=None):
        return Store.open(load_project(self.folder), name and located(name, self.folder))

    def published(self, name=None):
        store = self.store(name)
        rows = pd.concat([store.forecasts(asset).read(models=None) for asset in store.published_assets()])
        return rows.drop(columns="published_at").reset_index(drop=True)


def descendants(process):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_for(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if found := condition():
                return found
        time.sleep(0.05)
    raise AssertionError("it did not happen in time")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def prefect_records(api, kind, **body):
    auth = tuple(api.credential.split(":", 1)) if api.credential else None
    return httpx.post(f"{api.url}/{kind}/filter", json=body, auth=auth, trust_env=False).json()
