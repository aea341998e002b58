"""What all of Meltemi's Prefect flows and tasks have in common: their options, their edges and their records."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, TypeVar

import httpx
from prefect import Task, allow_failure, get_client, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture
from prefect.task_runners import ThreadPoolTaskRunner

from data_contracts.times import format_period
from tasks.runtime.context import RunContext
from tasks.runtime.errors import is_transient

Result = TypeVar("Result")


def _failed_transiently(task: object, task_run: object, state: Any) -> bool:
    return isinstance(state.data, BaseException) and is_transient(state.data)


# A task's thread only hands work to Dask and waits. `DaskTaskRunner` would cost seconds a task.
FLOW: dict[str, Any] = {"persist_result": False, "task_runner": ThreadPoolTaskRunner(max_workers=32)}
# Results are handed on through the store. The time limit is for each asset: see `RunContext.call`.
TASK: dict[str, Any] = {
    "cache_policy": NO_CACHE,
    "persist_result": False,
    "retries": 2,
    "retry_delay_seconds": [1.0, 5.0],
    "retry_condition_fn": _failed_transiently,
}


def submit(
    task: Task[..., Result], run: RunContext, *arguments: Any, after: Iterable[PrefectFuture[Any]] = ()
) -> PrefectFuture[Result]:
    """Start a task once others have ended. One that failed for some assets does not hold back the rest."""
    edges = [allow_failure(each) for each in dict.fromkeys(after)]
    run.tasks.append((task.name, started := task.submit(run, *arguments, wait_for=edges, return_state=False)))
    return started


def name_run(kind: str, times: Sequence[datetime]) -> str:
    """Name this flow run for its issue times, once those are known, and return the name."""
    name, context = f"{kind} {format_period(times)}", FlowRunContext.get()
    if context and context.flow_run and context.flow_run.name != name:
        with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
            client.update_flow_run(context.flow_run.id, name=name)
    return name


def scheduled_for() -> datetime | None:
    """Return the time for which Prefect's scheduler planned this flow run, if it did."""
    context = FlowRunContext.get()
    return (
        context.flow_run.expected_start_time
        if context and context.flow_run and context.flow_run.auto_scheduled
        else None
    )


def is_last_try() -> bool:
    context = FlowRunContext.get()
    return not (context and context.flow and context.flow_run) or context.flow_run.run_count > context.flow.retries


def record_table(key: str, description: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Show a table in Prefect's UI. A forecast matters more than its record, so a failure is only logged."""
    if rows:
        try:
            create_table_artifact(
                [{name: _plain(cell) for name, cell in row.items()} for row in rows], key=key, description=description
            )
        except Exception as error:
            get_run_logger().warning("The artifact %s was not recorded: %r", key, error)


def _plain(cell: Any) -> Any:
    """Prefect may render an artifact as Markdown, in which a user's text could be a link or a picture."""
    return re.sub(r"[\[\]<>`]", " ", cell) if isinstance(cell, str) else cell
