"""What a running `serve` tells other processes: its settings to its own flow runs, and its server to commands."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from data_contracts.project import Project
from tasks.runtime.locks import is_served
from tasks.runtime.server import CREDENTIAL_VARIABLE, Api
from tasks.store import Store
from tasks.store.files import read_record, write_json
from tasks.store.project_file import parse_project

SERVICE_VARIABLE = "MELTEMI_SERVICE"
_ADDRESS = ".serving.json"


class Service(BaseModel):
    """It holds the keys of the local Dask cluster, so it is kept in a folder that only its user can read."""

    project_file: Path
    # The last contents that were valid. A bad edit must not stop the forecasts.
    project_text: str
    store: str
    scheduler: str | None = None
    workers: int | None = None
    cluster: dict[str, Any] | None = None

    def project(self) -> Project:
        return parse_project(self.project_text, self.project_file)

    def save(self, path: Path) -> None:
        write_json(path, self.model_dump(mode="json"))


def read_service() -> Service | None:
    """Return the settings of the `serve` that started this process, if one did."""
    path = os.environ.get(SERVICE_VARIABLE)
    return Service.model_validate_json(Path(path).read_bytes()) if path else None


@contextmanager
def advertised(store: Store, api: Api | None) -> Iterator[None]:
    """Let commands record their runs on the server of this `serve`."""
    write_json(store.root / _ADDRESS, api and api.url)
    try:
        yield
    finally:
        (store.root / _ADDRESS).unlink(missing_ok=True)


def served_api(store: Store) -> Api | None:
    url = read_record(store.root / _ADDRESS, None) if is_served(store) else None
    return Api(url, os.environ.get(CREDENTIAL_VARIABLE)) if url else None
