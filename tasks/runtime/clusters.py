"""Dask clusters: one of local processes, or the user's own."""

import asyncio
import os
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask

from data_contracts.errors import MeltemiError
from tasks.runtime.children import ONE_THREAD, Child
from tasks.runtime.worker_process import DASK_SETTINGS
from tasks.store.files import write_json
from tasks.store.paths import in_bucket

CONNECT_LIMIT_S = 15
WORKER_LIMIT_S = 120
_KEYS = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
_PACKAGES = ("meltemi", "tasks", "models", "data_contracts")
_DEATHS_IN_A_ROW = 5


@contextmanager
def local_cluster(count: int, preload: Sequence[str]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield a client of `count` worker processes on loopback, and what another process needs to share them.

    A worker that dies is replaced, and its work is done again. They are plain child processes. Dask's
    own would import the caller's script anew, and run it if it has no guard.
    """
    with ExitStack() as stack:
        stack.enter_context(_settings())
        from distributed import Client, LocalCluster, Security

        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="meltemi-dask-", ignore_cleanup_errors=True))
        # A scheduler runs any code that it is sent, so it must not be open to the machine's other users.
        security = Security.temporary()
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                protocol="tls://",
                security=security,
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=50,
            )
        )
        orders = {
            "scheduler": cluster.scheduler_address,
            "keys": {key: getattr(security, key) for key in _KEYS},
            "folder": folder,
            "preload": list(preload),
        }
        client = Client(cluster, set_as_default=False)
        stack.enter_context(_kept_alive(count, orders, client))
        stack.callback(client.close)
        yield client, {"scheduler": orders["scheduler"], "keys": orders["keys"]}


@contextmanager
def shared_cluster(access: Mapping[str, Any]) -> Iterator[Any]:
    """Yield a client of another process's `local_cluster`."""
    with _settings():
        from distributed import Client, Security

        keys = {name.replace("worker", "client"): key for name, key in access["keys"].items()}
        security = Security(require_encryption=True, **keys)
        with Client(access["scheduler"], security=security, set_as_default=False) as client:
            yield client


def _settings() -> AbstractContextManager[Any]:
    # The import reads the logging setting, and adds defaults that undoing any other would remove again.
    with dask.config.set(logging=DASK_SETTINGS["logging"]):
        import distributed  # noqa: F401
    settings: AbstractContextManager[Any] = dask.config.set(DASK_SETTINGS)
    return settings


def stop_work(future: Any, is_local: bool) -> None:
    """Cancel a piece of work, and have the worker replaced that is stuck in it."""
    client = future.client
    with suppress(Exception):
        busy = [worker for worker, keys in client.processing().items() if future.key in keys]
        future.cancel()
        if not is_local:
            client.restart_workers(busy, timeout=CONNECT_LIMIT_S, raise_for_error=False)
        for worker in busy if is_local else ():
            # A local worker is named for its process.
            os.kill(client.scheduler_info(n_workers=-1)["workers"][worker]["name"], signal.SIGTERM)


@contextmanager
def _kept_alive(count: int, orders: dict[str, Any], client: Any) -> Iterator[None]:
    def start() -> Child:
        return Child("tasks.runtime.worker_process", orders, ONE_THREAD)

    children = [start() for _ in range(count)]
    done = threading.Event()

    def replace_the_dead() -> None:
        deaths = 0
        while not done.wait(0.5):
            deaths = 0 if client.cluster.scheduler.workers else deaths
            for index, child in enumerate(children):
                if not child.alive:
                    child.stop()
                    deaths += 1
                    children[index] = start()
            if deaths > _DEATHS_IN_A_ROW * count:
                # Workers cannot start at all. Closing fails the work that waits for them.
                client.close()
                return

    watcher = threading.Thread(target=replace_the_dead, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        for child in children:
            child.stop()


@contextmanager
def remote_cluster(address: str, project_folder: Path | None, store_root: Path) -> Iterator[Any]:
    """A client of the scheduler at `address`, once its workers have shown that they can do the work.

    They must see the `project_folder`, if one is given.
    """
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_LIMIT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise MeltemiError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, or drop --scheduler."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_LIMIT_S)
        except TimeoutError:
            raise MeltemiError(f"The scheduler at {address} has no workers. Run `dask worker {address}`.") from None
        _check_workers(client, project_folder, store_root)
        yield client


def _check_workers(client: Any, project_folder: Path | None, store_root: Path) -> None:
    # Defined here, so that it is sent as code and runs even where Meltemi is missing.
    def code_digest(packages: Sequence[str]) -> str | None:
        import hashlib
        import importlib.util
        import pathlib

        digest = hashlib.sha256()
        for name in packages:
            spec = importlib.util.find_spec(name)
            if spec is None or not spec.submodule_search_locations:
                return None
            for path in sorted(pathlib.Path(next(iter(spec.submodule_search_locations))).rglob("*.py")):
                digest.update(path.read_bytes())
        return digest.hexdigest()

    own_code = code_digest(_PACKAGES)
    for worker, code in client.run(code_digest, _PACKAGES).items():
        if code != own_code:
            raise MeltemiError(f"The Dask worker {worker} does not have this version of Meltemi. Install it there.")
    token = store_root / f".{uuid.uuid4().hex}.unfinished"
    write_json(token, "Shows that a worker sees this store.")
    try:
        answers = client.run(_what_it_lacks, project_folder, token)
    finally:
        token.unlink(missing_ok=True)
    for worker, lack in answers.items():
        if lack:
            raise MeltemiError(f"The Dask worker {worker} cannot {lack}")


async def _what_it_lacks(project_folder: Path | None, token: Path) -> str | None:
    """Run on a worker, which must go on answering its scheduler while a bucket keeps it waiting."""
    if in_bucket(token):
        return await asyncio.to_thread(_bucket_lack, token)
    cure = "Mount that folder there, at the same path, or keep the store in a bucket."
    if project_folder and not project_folder.is_dir():
        return f"see {project_folder}. {cure}"
    return None if token.exists() and os.access(token.parent, os.W_OK) else f"write to {token.parent}. {cure}"


def _bucket_lack(token: Path) -> str | None:
    cause = "It sees another bucket of that name."
    try:
        if token.is_file():
            write_json(token, "Shows that a worker may write to this store.")
            return None
    except MeltemiError as error:
        cause = str(error)
    return f"write to {token.parent}. {cause} Start it with the same AWS variables as this command."
