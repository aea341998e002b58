"""The deployments of one `serve`, and the runs that people ask of them through Prefect's UI or API."""

import hashlib
import os
import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import Flow, states
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType

from tasks.runtime.children import Child
from tasks.runtime.server import Api

POLL_S = 5
_DESCRIPTION = "Run by `meltemi serve`, which keeps the schedule itself, so that it holds while Prefect is down."
# The service decides these. Whoever can reach Prefect must not be able to aim it at other folders or machines.
FIXED = ("project", "store", "scheduler")


def deployment_name(project_folder: Path, store_root: Path) -> str:
    """Projects that share a server may have folders of the same name."""
    digest = hashlib.sha256(os.fsencode(store_root)).hexdigest()[:6]
    return f"{re.sub(r'[^A-Za-z0-9_.-]+', '-', project_folder.name)}-{digest}"


@contextmanager
def deployed(
    name: str, flows: Sequence["Flow[..., Any]"], places: Mapping[str, str], find_api: Callable[[], Api]
) -> Iterator[None]:
    """Register the flows, and run each request in a process of its own, so that a backfill holds up no issue."""
    desk, done = _Desk(name, flows, places), threading.Event()

    def attend() -> None:
        try:
            api = find_api()
            key = os.environ.get("PREFECT_API_KEY")
            with SyncPrefectClient(api.url, auth_string=api.credential, api_key=key) as client:
                desk.attend(client, api)
        except Exception:
            # The flows report a server that is out of reach. It may come back with another database.
            desk.deployments.clear()

    def keep_attending() -> None:
        while not done.wait(POLL_S):
            attend()

    attend()
    threading.Thread(target=keep_attending, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        for child, _ in list(desk.running.values()):
            child.stop()


class _Desk:
    def __init__(self, name: str, flows: Sequence["Flow[..., Any]"], places: Mapping[str, str]) -> None:
        self._name, self._flows, self._places = name, flows, places
        self._since = datetime.now(UTC)
        self.deployments: dict[UUID, Flow[..., Any]] = {}
        # One request at a time for each flow.
        self.running: dict[str, tuple[Child, UUID]] = {}

    def attend(self, client: SyncPrefectClient, api: Api) -> None:
        if not self.deployments:
            self.deployments = {self._register(client, flow): flow for flow in self._flows}
            self._close_abandoned(client)
        for name, (child, run_id) in list(self.running.items()):
            alive, state = child.alive, client.read_flow_run(run_id).state
            if state and (not alive or state.is_cancelling() or state.is_cancelled()):
                child.stop()
                del self.running[name]
                if not state.is_final():
                    ending: Any = (
                        states.Cancelled() if state.is_cancelling() else states.Crashed(message="Its process died.")
                    )
                    client.set_flow_run_state(run_id, ending, force=True)
        for request in client.get_scheduled_flow_runs_for_deployments(list(self.deployments), datetime.now(UTC)):
            flow = self.deployments.get(request.deployment_id) if request.deployment_id else None
            if flow and flow.name not in self.running:
                client.set_flow_run_state(request.id, states.Pending())
                orders = {
                    "flow": f"{flow.fn.__module__}:{flow.fn.__name__}",
                    "run": str(request.id),
                    "places": dict(self._places),
                    "api": [api.url, api.credential],
                }
                self.running[flow.name] = Child("flows.requested", orders, {}), request.id

    def _register(self, client: SyncPrefectClient, flow: "Flow[..., Any]") -> UUID:
        schema = flow.parameters.model_dump_for_openapi()
        schema["properties"] = {name: about for name, about in schema["properties"].items() if name not in FIXED}
        return client.create_deployment(
            client.create_flow(flow),
            self._name,
            description=f"{flow.description}\n\n{_DESCRIPTION}",
            parameter_openapi_schema=schema,
            enforce_parameter_schema=True,
        )

    def _close_abandoned(self, client: SyncPrefectClient) -> None:
        """Runs that an earlier `serve` left open when it was killed."""
        unfinished = filters.FlowRunFilterStateType(any_=[StateType.PENDING, StateType.RUNNING, StateType.CANCELLING])
        chosen = filters.FlowRunFilter(
            deployment_id=filters.FlowRunFilterDeploymentId(any_=list(self.deployments)),
            state=filters.FlowRunFilterState(type=unfinished),
        )
        for run in client.read_flow_runs(flow_run_filter=chosen):
            if run.updated and run.updated < self._since:
                client.set_flow_run_state(run.id, states.Crashed(message="`meltemi serve` ended."), force=True)
