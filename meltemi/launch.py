"""Starting a flow from a command or a script."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from meltemi.console import shown_progress
from tasks.runtime.client import answers, connected, flow_server
from tasks.runtime.progress import current_progress
from tasks.runtime.service import served_api
from tasks.runtime.workers import Workers
from tasks.store import Store


def launch(
    flow: str,
    parameters: Mapping[str, Any],
    place: Path | str,
    project: Project,
    *,
    store: Path | str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Any:
    """Return the result of a flow, named like "flows.run:run" so that it is imported while Prefect's server starts."""
    opened = Store.open(project, store)
    Workers(project, opened.root, scheduler, workers)  # Refuses a bad choice before anything starts.
    places = {"project": str(Path(place).absolute()), "store": str(opened.root)}
    with shown_progress(progress) as shown:
        shown.stage("Starting")
        with flow_server(project.folder, shown.warn, served_api(opened), _import_contracts) as find_api:
            from models.registry import check_names

            check_names(project)
            module, _, name = flow.partition(":")
            loaded, api = getattr(importlib.import_module(module), name), find_api()
            token = current_progress.set(shown)
            try:
                with connected(api):
                    return loaded(**parameters, **places, scheduler=scheduler, workers=workers)
            except Exception as error:
                if isinstance(error, MeltemiError) or answers(api):
                    raise
                if shown.failure or not shown.summary:
                    cause = shown.failure or "Prefect's server went away as the flow began. Run the command again."
                    raise MeltemiError(cause) from None
                # The tasks need no server once they have begun.
                shown.warn("Prefect went out of reach. Its record of this run is incomplete.")
                return shown.summary
            finally:
                current_progress.reset(token)


def _import_contracts() -> None:
    """Great Expectations takes about as long to import as the server still needs, and the flow would wait for both."""
    from tasks.contracts.runner import library

    with library():
        pass
