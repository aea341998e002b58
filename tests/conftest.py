"""Fixtures that all tests can use."""

import os
import shutil
import uuid
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data sets beside the checkout. They are not part of the project."""
    folder = CHECKOUT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the real data sets are not in {folder}")
    return folder


@pytest.fixture(scope="session")
def object_store(tmp_path_factory):
    """One SeaweedFS for the tests of a process, since it takes seconds to start."""
    from tests.object_store import ObjectStore

    if not shutil.which("weed"):
        pytest.skip("SeaweedFS's `weed` is not on PATH; conda-forge has it, as seaweedfs")
    server = ObjectStore(tmp_path_factory.mktemp("weed"))
    try:
        server.start()
        yield server
    finally:
        server.kill()


@pytest.fixture
def bucket(object_store, monkeypatch):
    """The URL of an empty folder in a bucket, to which this process and those that it starts have the keys."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in object_store.variables.items():
        monkeypatch.setenv(name, value)
    return f"s3://meltemi/{uuid.uuid4().hex}"


@pytest.fixture
def command(prefect_api, tmp_path):
    from tests.commands import Command

    runner = Command(tmp_path, prefect_api)
    yield runner
    runner.end_all()
