"""The child process in which `serve` does a run that was asked for through Prefect."""

import importlib
from contextlib import suppress
from uuid import UUID

from tasks.runtime.children import end_child, follow_parent
from tasks.runtime.orchestration import connected
from tasks.runtime.server import Api


def main() -> None:
    orders = follow_parent()
    from prefect import get_client
    from prefect.flow_engine import run_flow

    from tasks.runtime.deployments import FIXED

    module, _, name = orders["flow"].partition(":")
    flow = getattr(importlib.import_module(module), name)
    # Prefect has the failure, and the flow has raised its alarm.
    with suppress(Exception), connected(Api(*orders["api"])):
        with get_client(sync_client=True) as client:
            record = client.read_flow_run(UUID(orders["run"]))
        asked = {key: value for key, value in record.parameters.items() if key not in FIXED}
        run_flow(flow, flow_run=record, parameters=asked | orders["places"])
    end_child()


if __name__ == "__main__":
    main()
