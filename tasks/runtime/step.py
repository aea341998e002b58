"""Functions as Prefect tasks, and what they tell Prefect. Outside a flow run they are plain calls."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from prefect import Task, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.events import emit_event

from tasks.runtime.faults import is_passing

Result = TypeVar("Result")

RETRY_DELAYS_S = [1.0, 5.0]


def step(kind: str, subject: str, work: Callable[[], Result]) -> Result:
    """Run `work` as a task named like "forecast ridge 2025-03-01T06:00Z". Passing faults are retried."""
    if FlowRunContext.get() is None:
        return work()
    result: Result = _task(kind)(subject, _Work(work))
    return result


def flow_run_id() -> str | None:
    context = FlowRunContext.get()
    return str(context.flow_run.id) if context and context.flow_run else None


def log(level: int, text: str) -> None:
    if FlowRunContext.get():
        get_run_logger().log(level, "%s", text)


def record_table(key: str, description: str, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows and FlowRunContext.get():
        try:
            create_table_artifact(
                [{name: _plain(cell) for name, cell in row.items()} for row in rows], key=key, description=description
            )
        except Exception as error:
            log(logging.WARNING, f"The artifact {key} was not recorded: {error!r}")


def record_event(event: str, resource: Mapping[str, str], payload: dict[str, Any]) -> None:
    if FlowRunContext.get():
        with suppress(Exception):
            emit_event(event, dict(resource), payload=payload)


def _plain(cell: Any) -> Any:
    """Prefect may render an artifact as Markdown, in which a user's text could be a link or a picture."""
    return re.sub(r"[\[\]<>`]", " ", cell) if isinstance(cell, str) else cell


class _Work:
    """Keeps Prefect from searching a closure's contents."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call = call


def _is_passing(task: object, task_run: object, state: Any) -> bool:
    return isinstance(state.data, BaseException) and is_passing(state.data)


@cache
def _task(kind: str) -> Task[..., Any]:
    def run(subject: str, work: _Work) -> Any:
        return work.call()

    return Task(
        run,
        name=kind,
        task_run_name=f"{kind} {{subject}}",
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS_S),
        retry_delay_seconds=RETRY_DELAYS_S,
        retry_condition_fn=_is_passing,
    )
