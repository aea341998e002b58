"""Fixtures that all tests can use."""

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


@pytest.fixture
def command(prefect_api, tmp_path):
    from tests.commands import Command

    runner = Command(tmp_path, prefect_api)
    yield runner
    runner.end_all()
