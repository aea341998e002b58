"""The child process that is one local Dask worker."""

import asyncio
import gc
import importlib
import os
from typing import Any

from tasks.runtime.children import RARE_COLLECTION, end_child, follow_parent

# For the scheduler and its workers.
DASK_SETTINGS = {
    "logging": {"distributed": "critical"},
    # Compiled code holds the interpreter for long, which is no sign of death. A dead process closes its connection.
    "distributed.scheduler.worker-ttl": None,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.worker.profile.enabled": False,
    "distributed.comm.timeouts.connect": "120s",
}


async def _work(orders: dict[str, Any]) -> None:
    import dask

    dask.config.set(DASK_SETTINGS)
    from distributed import Security, Worker

    for module in orders["preload"]:
        importlib.import_module(module)
    gc.freeze()
    gc.set_threshold(*RARE_COLLECTION)
    gc.enable()
    async with Worker(
        orders["scheduler"],
        name=os.getpid(),
        nthreads=1,
        memory_limit=0,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=orders["folder"],
        security=Security(require_encryption=True, **orders["keys"]),
    ) as worker:
        await worker.finished()
    end_child()


if __name__ == "__main__":
    gc.disable()
    asyncio.run(_work(follow_parent()))
