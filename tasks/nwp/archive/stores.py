"""The bytes of a Zarr store: from a folder or a bucket, over HTTP, or from an Icechunk repository."""

import asyncio
import json
import logging
import math
import time
from collections.abc import AsyncIterator
from functools import cache
from pathlib import Path
from typing import Any, cast

import httpx
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore, MemoryStore, WrapperStore

from data_contracts.errors import MeltemiError
from tasks.nwp.feeds.transfer import retry_after_s
from tasks.nwp.locations import is_url, shown
from tasks.store.paths import BucketPath, in_bucket, located

# Between the tries of one request.
WAITS_S: tuple[float, ...] = (0.5, 2, 8)
_LONGEST_WAIT_S = 120
_BUSY = (408, 429, 500, 502, 503, 504)
_METADATA = ("zarr.json", ".zarray", ".zmetadata", ".zgroup", ".zattrs")


class UnreachableStoreError(MeltemiError):
    """The store's host or disk failed, so a later try may succeed."""


class MeteredStore(WrapperStore[Store]):
    """Counts what is read, gives up at a deadline, and makes chunks that were never written read as missing."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.requests = self.bytes = 0
        # By the wall clock, since it is set in one process and kept in others.
        self.deadline = math.inf

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        try:
            if (left_s := self.deadline - time.time()) <= 0:
                raise TimeoutError
            async with asyncio.timeout(None if left_s == math.inf else left_s):
                found = await self._store.get(key, prototype, byte_range)
        except TimeoutError:
            raise UnreachableStoreError("it is too slow: its time was up. The next run goes on from here.") from None
        except OSError as error:
            raise UnreachableStoreError(f"it cannot be read ({error.strerror or error}). Mend that.") from None
        self.requests, self.bytes = self.requests + 1, self.bytes + (0 if found is None else len(found))
        if found is None or not key.endswith(_METADATA):
            return found
        return prototype.buffer.from_bytes(json.dumps(json.loads(found.to_bytes(), object_hook=_fill_missing)).encode())


def _fill_missing(node: dict[str, Any]) -> dict[str, Any]:
    """Many stores fill with 0, by which a run that is not written yet would read as a calm."""
    if "fill_value" in node and len(node.get("shape", ())) > 1:
        kind, declared = str(node.get("data_type") or node.get("dtype")), node.get("attributes", {}).get("_FillValue")
        if kind.startswith("float") or (kind[1:2] == "f" and node["fill_value"] is None):
            node["fill_value"] = "NaN"
        elif "int" in kind and isinstance(declared, int):
            node["fill_value"] = declared
    return node


class HttpStore(MemoryStore):
    """A store behind a URL, whose query goes with every request. It cannot be listed, so it seems empty."""

    def __init__(self, url: str) -> None:
        super().__init__(read_only=True)
        self._url = httpx.URL(url)
        # An object store that may not be listed answers 403 for what it lacks, such as the other format's metadata.
        self.refused_metadata = False

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        assert prototype
        header, part = _range(byte_range)
        reply = await self._reply(key, {"Range": f"bytes={header}"} if header else {})
        status = reply.status_code
        self.refused_metadata |= status == 403 and key.endswith(_METADATA)
        if status in (404, 410) or (status == 403 and self.refused_metadata):
            return None
        if status in (401, 403):
            raise refused(status)
        if not reply.is_success:
            raise UnreachableStoreError(f"its host answered {status} for {key}. Check path.")
        # A host that ignores the range sends the whole file.
        return prototype.buffer.from_bytes(reply.content if status == 206 else reply.content[part])

    async def _reply(self, key: str, headers: dict[str, str]) -> httpx.Response:
        url = self._url.copy_with(path=f"{self._url.path.rstrip('/')}/{key}")
        for wait_s in (*WAITS_S, math.inf):
            try:
                reply = await _client().get(url, headers=headers)
                if reply.status_code not in _BUSY:
                    return reply
                cause, wait_s = f"it answered {reply.status_code}", max(wait_s, retry_after_s(reply.headers))
            except httpx.HTTPError as error:
                # Its text may hold the address.
                cause = type(error).__name__
                if isinstance(error, httpx.ConnectError | httpx.TimeoutException) and wait_s > WAITS_S[0]:
                    break
            if wait_s > _LONGEST_WAIT_S:
                break
            await asyncio.sleep(wait_s)
        raise UnreachableStoreError(f"its host is out of reach ({cause}). The next run tries again.")


class BucketStore(MemoryStore):
    """A store in a bucket. Zarr's own `ObjectStore` would go without the retries and the wording of `request`."""

    def __init__(self, root: BucketPath) -> None:
        super().__init__(read_only=True)
        self._root = root

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        assert prototype
        try:
            return prototype.buffer.from_bytes(await asyncio.to_thread(self._read, self._root / key, byte_range))
        except FileNotFoundError:
            return None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for path in await asyncio.to_thread(list, (self._root / prefix).iterdir()):
            yield path.name

    @staticmethod
    def _read(path: BucketPath, asked: ByteRequest | None) -> bytes:
        if asked is None:
            return path.read_bytes()
        part = _range(asked)[1]
        start, stop = (part.start, part.stop) if part.stop else part.indices(path.stat().st_size)[:2]
        return path.read_range(start, stop - start)


def refused(status: int) -> UnreachableStoreError:
    return UnreachableStoreError(f"its host refused access ({status}). Check path, and any password or token in it.")


def open_store(address: str) -> Store:
    """Return the store at a folder or URL, for reading only."""
    if not is_url(address):
        return _icechunk(address) if Path(address, "snapshots").is_dir() else LocalStore(address, read_only=True)
    if in_bucket(address) and address.rstrip("/").lower().endswith(".zarr"):
        return BucketStore(cast(BucketPath, located(address)))
    if not address.lower().startswith(("http://", "https://")):
        raise MeltemiError("it cannot be read by that kind of URL. Give its https address, or copy it to a folder.")
    try:
        return _icechunk(address) if shown(address).rstrip("/").endswith(".icechunk") else HttpStore(address)
    except httpx.InvalidURL:
        raise MeltemiError("it is not a valid URL. Correct it, and percent-encode any password.") from None


def _icechunk(address: str) -> Store:
    try:
        import icechunk
    except ImportError:
        raise MeltemiError("it is an Icechunk repository. Install Meltemi with its extra `icechunk`.") from None
    storage = getattr(icechunk, "http_storage", None) if is_url(address) else icechunk.local_filesystem_storage
    if storage is None:
        raise MeltemiError("Icechunk by URL needs icechunk 2. Install Meltemi with that extra on Python 3.12 or later.")
    try:
        store: Store = icechunk.Repository.open(storage(address)).readonly_session("main").store
    except icechunk.IcechunkError:
        cure = "Check path, and that icechunk is as new as the repository."
        raise UnreachableStoreError(f"Icechunk cannot open its branch `main`. {cure}") from None
    return store


def _range(asked: ByteRequest | None) -> tuple[str, slice]:
    if asked is None:
        return "", slice(None)
    if isinstance(asked, RangeByteRequest):
        return f"{asked.start}-{asked.end - 1}", slice(asked.start, asked.end)
    if isinstance(asked, OffsetByteRequest):
        return f"{asked.offset}-", slice(asked.offset, None)
    return f"-{asked.suffix}", slice(-asked.suffix, None)


@cache
def _client() -> httpx.AsyncClient:
    """Return the one client of this process. Zarr runs all requests on one event loop."""
    logging.getLogger("httpx").addFilter(_without_secrets)
    headers = {"User-Agent": "meltemi", "Accept-Encoding": "identity"}
    return httpx.AsyncClient(headers=headers, timeout=httpx.Timeout(60, connect=10), follow_redirects=True)


def _without_secrets(record: logging.LogRecord) -> bool:
    if isinstance(record.args, tuple):
        record.args = tuple(shown(str(each)) if isinstance(each, httpx.URL) else each for each in record.args)
    return True
