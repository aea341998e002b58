"""The deployments, defined once for `meltemi serve` and for prefect.yaml, and the processes that run them."""

import asyncio
import importlib
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from prefect import get_client
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.client.schemas.schedules import IntervalSchedule
from prefect.events import DeploymentEventTrigger
from prefect.runner import Runner
from prefect.schedules import Interval
from prefect.types.entrypoint import EntrypointType

from data_contracts.project import Project
from tasks.monitoring import due
from tasks.runtime import deployments
from tasks.runtime.children import answer_parent, end_child, follow_parent
from tasks.runtime.client import connected, flow_server
from tasks.runtime.deployments import (
    HISTORY_MISSING,
    INPUTS_ARRIVED,
    ISSUE_DUE,
    ISSUE_PUBLISHED,
    REBUILD_DUE,
    WORKER_NAME,
)
from tasks.runtime.pause import read_pause
from tasks.runtime.progress import PrintedProgress
from tasks.runtime.schedule import INGEST_EVERY
from tasks.runtime.server import Api
from tasks.runtime.service import read_service
from tasks.store import Store
from tasks.store.paths import located

_MIDNIGHT = datetime(2020, 1, 1, tzinfo=UTC)
# `serve` decides these, whatever a run asks for.
_FIXED = ("project", "store", "scheduler", "workers")


def definitions(project: Project, name: str = WORKER_NAME) -> list[dict[str, Any]]:
    """Return the deployments as prefect.yaml has them. `name` is that of the one which publishes."""

    def every(period: timedelta, offset: timedelta = timedelta(0), **parameters: str) -> list[dict[str, Any]]:
        start = (_MIDNIGHT + offset).isoformat()
        return [{"interval": int(period.total_seconds()), "anchor_date": start, "parameters": parameters}]

    def on(event: str, **parameters: str) -> list[dict[str, Any]]:
        return [{"type": "event", "expect": [event], "match": deployments.resource_of(name), "parameters": parameters}]

    return [
        {
            "name": name,
            "entrypoint": "flows.run.unattended",
            "description": "Publishes on the schedule and on each new weather run. Pause it to pause publishing.",
            "schedules": every(project.forecast.every, project.operations.grace, at="due"),
            "triggers": on(ISSUE_DUE, at="due"),
            # A run that waits for its retry must not keep out the next. The store's lock puts them in a row.
            "concurrency_limit": 3,
        },
        {
            "name": "ingest",
            "entrypoint": "flows.ingest.ingest",
            "description": "Ingests between issues, renews the alarms, and triggers an issue for a new weather run.",
            "schedules": every(INGEST_EVERY, INGEST_EVERY / 2),
            "triggers": on(INPUTS_ARRIVED),
            "concurrency_limit": 1,
        },
        {
            "name": "maintenance",
            "entrypoint": "flows.maintenance.maintenance",
            "description": "After an issue: refits, and once a day the check of skill and pruning.",
            "triggers": on(ISSUE_PUBLISHED),
            "concurrency_limit": 1,
        },
        {
            "name": "history",
            "entrypoint": "flows.history.history",
            "description": "Fetches the past weather that a new project lacks, and trains and scores on it.",
            "triggers": on(HISTORY_MISSING),
            "concurrency_limit": 1,
        },
        {
            "name": "rebuild",
            "entrypoint": "flows.rebuild.rebuild",
            "description": "Works out new state after an upgrade, an edit or an added farm, while issues go on.",
            "triggers": on(REBUILD_DUE),
            "concurrency_limit": 1,
        },
        {
            "name": "on-request",
            "entrypoint": "flows.backfill.backfill",
            "description": "Publishes the scheduled issues of a past period.",
            "concurrency_limit": 1,
        },
        {
            "name": "search",
            "entrypoint": "flows.tune.tune",
            "description": "Searches for the best structure of the models that can be tuned.",
            "concurrency_limit": 1,
        },
    ]


def for_a_worker(project: Project) -> dict[str, Any]:
    """Return the contents of a prefect.yaml, for a Prefect worker in place of `serve`."""
    return {
        "name": "meltemi",
        "pull": [{"prefect.deployments.steps.set_working_directory": {"directory": "{{ $MELTEMI_PROJECT }}"}}],
        "deployments": [
            each | {"parameters": {"scheduler": "{{ $MELTEMI_SCHEDULER }}"}, "work_pool": {"name": "meltemi"}}
            for each in definitions(project)
        ],
    }


def reschedule(project: Project, store: Store) -> None:
    """Bring the schedule of issues in line with an edited project file."""
    name = deployments.served_name(project, store)
    [wanted] = definitions(project, name)[0]["schedules"]
    schedule = IntervalSchedule(interval=wanted["interval"], anchor_date=wanted["anchor_date"], timezone="UTC")
    if found := deployments.read_deployment("meltemi-run", name):
        with get_client(sync_client=True) as client:
            for old in found.schedules[:1]:
                client.update_deployment_schedule(found.id, old.id, schedule=schedule)


def _add(runner: Runner, definition: dict[str, Any], name: str, store: Store) -> Any:
    module, _, attribute = definition["entrypoint"].rpartition(".")
    flow = getattr(importlib.import_module(module), attribute)
    # A pause outlasts a restart, and also the loss of Prefect's database.
    known = deployments.read_deployment(flow.name, name)
    is_paused = known.paused if known else flow.name == "meltemi-run" and bool(read_pause(store).since)
    is_active = not (known and known.schedules) or any(each.active for each in known.schedules)
    schedules = [
        Interval(
            each["interval"],
            anchor_date=datetime.fromisoformat(each["anchor_date"]),
            timezone="UTC",
            parameters=each["parameters"],
            active=is_active,
        )
        for each in definition.get("schedules", ())
    ]
    added: Any = runner.add_flow(
        flow,
        name,
        schedules=schedules,
        triggers=[DeploymentEventTrigger(**each) for each in definition.get("triggers", ())],
        paused=is_paused,
        concurrency_limit=definition["concurrency_limit"],
        description=definition["description"],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    schema = flow.parameters.model_dump_for_openapi()
    schema["properties"] = {key: about for key, about in schema["properties"].items() if key not in _FIXED}
    with get_client(sync_client=True) as client:
        client.update_deployment(added, DeploymentUpdate(parameter_openapi_schema=schema))
    return added


def _run_deployments(project: Project, store: Store, api: Api) -> None:
    """Be Prefect's runner, which starts each flow run in a process of its own."""
    name = deployments.served_name(project, store)
    with connected(api):
        runner = Runner(name, query_seconds=2, limit=None, pause_on_shutdown=False)
        deployments.close_abandoned_runs([_add(runner, each, name, store) for each in definitions(project, name)])
        answer_parent("ready")
        asyncio.run(runner.start())


def _stand_in(project: Project, store: Store, api: Api | None, role: str) -> None:
    """For the watchdog: do what Prefect's schedules and triggers would, on a temporary server if need be."""
    from flows.history import history
    from flows.ingest import ingest
    from flows.rebuild import rebuild
    from flows.run import run

    with flow_server(project.folder, PrintedProgress().warn, api) as find_api, connected(find_api()):
        if role in ("history", "rebuild"):
            history() if role == "history" else rebuild()
            return
        if due.overdue_by(project, store, datetime.now(UTC)) < timedelta(0):
            ingest()
        if due.requests(project, store, datetime.now(UTC)) and not read_pause(store).since:
            run(at="due")


def main() -> None:
    """Be a child process of `meltemi serve`."""
    orders, service = follow_parent(), read_service()
    assert service
    api = Api(*orders["api"]) if orders["api"] else None
    # A flow has told of its own failure, and the watchdog tells of a server that is gone.
    with suppress(Exception):
        if api and orders["role"] == "runner":
            _run_deployments(service.project(), Store(located(service.store)), api)
        else:
            _stand_in(service.project(), Store(located(service.store)), api, orders["role"])
    end_child()


if __name__ == "__main__":
    main()
