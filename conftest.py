"""What the tests and the docstring examples share: one Prefect server, and the project that the examples use."""

import os
import re
import shutil

import pytest
from filelock import FileLock
from threadpoolctl import threadpool_limits

import meltemi
from tasks.runtime.client import client_environment


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Looking for examples imports the flows, and Prefect reads its switches, such as for statistics, on import."""
    with client_environment(None):
        return (yield)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since the tests of servers spend much of their time waiting."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """As in a flow. With the cores taken by other tests, a pool of threads spends most of its time waiting."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory):
    """One real Prefect server for the tests of a process, since each takes seconds to start."""
    from tasks.runtime.server import OwnServer

    server = OwnServer(tmp_path_factory.mktemp("prefect"))
    yield server.api()
    server.stop()


@pytest.fixture(autouse=True)
def _example_folder(request):
    """Run each example of the API and the outputs in a folder of its own.

    If it names "island", it finds a copy of that project there.
    """
    example = getattr(request.node, "dtest", None)
    if example is None or not example.name.startswith(("meltemi.", "tasks.outputs.")):
        return
    folder, patch = request.getfixturevalue("tmp_path"), request.getfixturevalue("monkeypatch")
    patch.chdir(folder)
    code = "".join(line.source for line in example.examples)
    if '"island"' in code:
        shutil.copytree(_island(request), folder / "island")
    if re.search(r"meltemi\.(run|backfill|rebuild|tune)\(", code):
        _use_server(request, patch)


def _island(request):
    """Return the synthetic project: two farms, their region, a load and a market, with issues from 28 to 30 April.

    The first process that needs it makes it for all.
    """
    from tasks.demo import Island

    base = request.getfixturevalue("tmp_path_factory").getbasetemp()
    shared = base.parent if hasattr(request.config, "workerinput") else base
    folder, done = shared / "example-island", shared / "example-island.done"
    with FileLock(shared / "example-island.lock"), pytest.MonkeyPatch.context() as patch:
        if not done.exists():
            # `tune` needs 60 days of measurements.
            Island(days=63, farms=2, models=("wppt", "day_choice"), faults=False, load=True).write(folder)
            _use_server(request, patch)
            meltemi.backfill("2025-04-28T00:00Z", "2025-04-30T18:00Z", project=folder, workers=1)
            done.touch()
    return folder


def _use_server(request, patch):
    api = request.getfixturevalue("prefect_api")
    patch.setenv("PREFECT_API_URL", api.url)
    patch.setenv("PREFECT_API_AUTH_STRING", api.credential)
