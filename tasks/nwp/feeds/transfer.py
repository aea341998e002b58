"""Fetching parts of files over HTTP, from hosts that are busy, cut replies short or ignore ranges."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import httpx

from data_contracts.errors import MeltemiError

WAITS_S: tuple[float, ...] = (1, 2, 5, 15, 30)
_LONGEST_WAIT_S = 120
_CONNECTION_TRIES = 2
_BUSY = (408, 429, 500, 502, 503, 504)
# Object stores answer 403 for a file that they lack, unless they may be listed.
_ABSENT = (403, 404, 410)
LARGEST_INDEX_BYTES, LARGEST_PART_BYTES = 20 * 10**6, 200 * 10**6

Span = tuple[int, int | None]
Result = TypeVar("Result")


class AbsentError(MeltemiError):
    """The host lacks the file: not yet, or no longer."""


class HostError(MeltemiError):
    """The host does not answer as it should, so there is no use in asking for more now."""


class _AgainError(Exception):
    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


def new_client() -> httpx.Client:
    # Offsets count in the file as it is stored, so it must not be packed on the way.
    headers = {"User-Agent": "meltemi", "Accept-Encoding": "identity"}
    return httpx.Client(headers=headers, timeout=httpx.Timeout(60, connect=10), follow_redirects=True)


def fetch_text(client: httpx.Client, url: str) -> str:
    def attempt() -> str:
        body = bytearray()
        with client.stream("GET", url) as reply:
            _accept(reply, url)
            for chunk in reply.iter_bytes():
                body += chunk
                if len(body) > LARGEST_INDEX_BYTES:
                    raise HostError(f"{_shown(url)} is too large to be an index. Check base_url.")
        return body.decode(errors="replace")

    return _patiently(attempt, url)


def fetch_spans(client: httpx.Client, url: str, spans: Sequence[Span]) -> list[bytes]:
    """The bytes of each span, in rising order. A retry asks only for what has not come."""
    parts = {span: bytearray() for span in _joined(spans)}
    wanting = list(parts)

    def attempt() -> None:
        while wanting:
            start, stop = span = wanting[0]
            start += len(parts[span])
            headers = {"Range": f"bytes={start}-{'' if stop is None else stop - 1}"}
            with client.stream("GET", url, headers=headers) as reply:
                _accept(reply, url)
                # A host that ignores the range sends the whole file, and that serves every span at once.
                served, at = ([span], start) if reply.status_code == 206 else (list(wanting), 0)
                _distribute(reply, at, {each: parts[each] for each in served})
            for each in served:
                if each[1] is not None and len(parts[each]) < each[1] - each[0]:
                    raise _AgainError("the reply was cut short")
                wanting.remove(each)

    _patiently(attempt, url)
    return [bytes(part) for part in parts.values()]


def _distribute(reply: httpx.Response, at: int, parts: dict[Span, bytearray]) -> None:
    last = list(parts)[-1][1]
    for chunk in reply.iter_bytes():
        for (start, stop), part in parts.items():
            if (offset := start + len(part) - at) >= 0:
                part += chunk[offset : None if stop is None else max(stop - at, 0)]
            if len(part) > LARGEST_PART_BYTES:
                raise HostError(f"a message of {_shown(str(reply.url))} is too large to be real. Check base_url.")
        at += len(chunk)
        if reply.status_code != 206 and last is not None and at >= last:
            return


def _joined(spans: Sequence[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, stop in sorted(set(spans), key=lambda span: span[0]):
        if joined and joined[-1][1] == start:
            joined[-1] = (joined[-1][0], stop)
        else:
            joined.append((start, stop))
    return joined


def _accept(reply: httpx.Response, url: str) -> None:
    if reply.status_code in _BUSY:
        asked = reply.headers.get("Retry-After", "")
        raise _AgainError(f"it answered {reply.status_code}", float(asked) if asked.isdecimal() else 0)
    # An index may be up before its file is whole.
    if reply.status_code in (*_ABSENT, 416):
        raise AbsentError(f"{_shown(url)} is not there")
    if not reply.is_success:
        raise HostError(f"{_shown(url)} answered {reply.status_code}. Check base_url.")


def _patiently(attempt: Callable[[], Result], url: str) -> Result:
    cause = ""
    for tries, wait_s in enumerate((*WAITS_S, None), 1):
        try:
            return attempt()
        except (_AgainError, httpx.HTTPError) as error:
            cause = str(error) or type(error).__name__
            unreachable = isinstance(error, httpx.ConnectError | httpx.TimeoutException | httpx.ProxyError)
            if wait_s is None or (unreachable and tries >= _CONNECTION_TRIES):
                break
            time.sleep(min(max(wait_s, getattr(error, "wait_s", 0)), _LONGEST_WAIT_S))
    raise HostError(f"{_shown(url)} could not be fetched ({cause}). The next run tries again.")


def _shown(url: str) -> str:
    """Without a password that a mirror's address may hold."""
    return str(httpx.URL(url).copy_with(userinfo=b""))
