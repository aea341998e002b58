"""Asking Prefect about a project's deployments, and sending the events that trigger them."""

import hashlib
import os
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from uuid import UUID

import httpx
from prefect import get_client, states
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment

from data_contracts.project import Project
from tasks.runtime.pause import note_pause, read_pause
from tasks.runtime.service import read_service
from tasks.store import Store

INPUTS_ARRIVED, ISSUE_DUE, ISSUE_PUBLISHED = "meltemi.inputs.arrived", "meltemi.issue.due", "meltemi.issue.published"
HISTORY_MISSING, REBUILD_DUE = "meltemi.history.missing", "meltemi.rebuild.due"
# The name of `meltemi-run` in prefect.yaml.
WORKER_NAME = "scheduled"


def served_name(project: Project, store: Store) -> str:
    """Return the name of the deployments of `serve`. Projects that share a server may have folders of one name."""
    digest = hashlib.sha256(os.fsencode(str(store.root))).hexdigest()[:6]
    return f"{re.sub(r'[^A-Za-z0-9_.-]+', '-', project.folder.name)}-{digest}"


def own_name(project: Project, store: Store) -> str:
    """Return the name of the `meltemi-run` deployment that belongs to this flow run."""
    return served_name(project, store) if read_service() else WORKER_NAME


def is_deployed() -> bool:
    """Tell whether this flow run is one of `serve` or of a worker, whose events start other flows."""
    return bool(deployment.id or read_service())


def resource_of(name: str) -> dict[str, str]:
    """Return what the events of a project are about, by which its triggers know them."""
    return {"prefect.resource.id": f"meltemi.deployment.{name}"}


def read_deployment(flow: str, name: str) -> DeploymentResponse | None:
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        return client.read_deployment_by_name(f"{flow}/{name}")
    return None


def is_paused(name: str, store: Store, deployed: DeploymentResponse | None = None) -> bool:
    """Tell whether the deployment or its schedule is paused. A server that does not know it leaves the last answer."""
    if found := deployed or read_deployment("meltemi-run", name):
        note_pause(store, found.paused or (bool(found.schedules) and not any(each.active for each in found.schedules)))
    return bool(read_pause(store).since)


def emit(event: str, name: str) -> None:
    """Send an event now, where `emit_event` would queue it. If it is lost, the next ingest makes up for it."""
    body = {"id": str(uuid.uuid4()), "occurred": datetime.now(UTC).isoformat(), "event": event}
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        client.request("POST", "/events", json=[body | {"resource": resource_of(name)}])


def open_runs(deployments: Sequence[UUID]) -> list[FlowRun]:
    """Return the flow runs that have begun and not ended."""
    begun = filters.FlowRunFilterStateType(any_=[StateType.PENDING, StateType.RUNNING, StateType.CANCELLING])
    return _runs(deployments, filters.FlowRunFilterState(type=begun))


def close_abandoned_runs(deployments: Sequence[UUID]) -> None:
    """End the runs that an earlier runner left open, so that they hold no concurrency slot."""
    retrying = filters.FlowRunFilterState(name=filters.FlowRunFilterStateName(any_=["AwaitingRetry"]))
    with get_client(sync_client=True) as client:
        for run in open_runs(deployments) + _runs(deployments, retrying):
            client.set_flow_run_state(run.id, states.Crashed(message="`meltemi serve` ended."), force=True)


def _runs(deployments: Sequence[UUID], state: filters.FlowRunFilterState) -> list[FlowRun]:
    chosen = filters.FlowRunFilter(deployment_id=filters.FlowRunFilterDeploymentId(any_=list(deployments)), state=state)
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(flow_run_filter=chosen)
