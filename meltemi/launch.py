"""Starting a flow from a command or a script, with all that it runs in."""

import importlib
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from data_contracts.project import Project
from meltemi.console import shown_progress
from tasks.runtime.orchestration import orchestrator
from tasks.runtime.session import PATIENCE_S, Session
from tasks.runtime.turns import is_served, served_api
from tasks.runtime.workers import Workers
from tasks.store import Store


def launch(
    flow: str,
    parameters: Mapping[str, Any],
    project: Project,
    *,
    store: Path | str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    urgent: bool = False,
) -> Any:
    """The result of a flow, named like "flows.run:run" so that it is imported while Prefect's server starts.

    The flow gets `project` and `store` as text beside `parameters`, and opens `session_of(project, store)`.
    An `urgent` flow waits for another writer, which gives way if it can.
    """
    opened = Store.open(project, store)
    with ExitStack() as stack:
        pool = stack.enter_context(closing(Workers(project.folder, opened.root, scheduler, workers)))
        shown = stack.enter_context(shown_progress(progress))
        session = Session(project, opened, pool, shown)
        shown.stage("Starting")
        prefect = stack.enter_context(orchestrator(project.folder, session.warn, served_api(opened)))
        from tasks.forecasting import check_models

        check_models(project)
        if scheduler:
            shown.stage(f"Connecting to {scheduler}")
            pool.connect()
        stack.enter_context(session.holding(PATIENCE_S if urgent or is_served(opened) else 0, urgent))
        # The workers must be gone before the next writer comes.
        stack.callback(pool.close)
        module, _, name = flow.partition(":")
        loaded = getattr(importlib.import_module(module), name)
        return prefect.run(loaded, {"project": str(project.folder), "store": str(opened.root), **parameters})
