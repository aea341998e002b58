"""Fetching replies and parts of files over HTTP, from hosts that are busy, cut replies short or ignore ranges."""

import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from itertools import takewhile
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TypeVar

import httpx

from data_contracts.errors import MeltemiError
from data_contracts.times import format_time
from tasks.nwp.request import digest
from tasks.store.files import read_record, write_json

# Between the tries of one index or one byte range.
WAITS_S: tuple[float, ...] = (0.5, 1, 2, 4, 8, 15, 30)
_CONNECTION_TRIES = 2
_AT_ONCE = 6
_POLL_S = 0.5
# A slip in a host's Retry-After must not end a feed for good.
_LONGEST_HOLD_S = 86400
_BUSY = (408, 429, 500, 502, 503, 504)
# An index may be up before its file is whole, which gives 416.
_ABSENT = (404, 410, 416)
_OBJECT_STORE_HEADERS = ("x-amz-request-id", "x-amz-cf-id", "x-guploader-uploadid")
LARGEST_TEXT_BYTES, LARGEST_PART_BYTES = 20 * 10**6, 200 * 10**6

Item = TypeVar("Item")
Span = tuple[int, int | None]
# By span, in rising order, the bytes that have come.
Parts = dict[Span, bytearray]


class AbsentError(MeltemiError):
    """The host lacks the file: not yet, or no longer."""


class HostError(MeltemiError):
    """The host did not answer this request as it should."""


class RefusedOrAbsentError(HostError):
    """An object store answered 403, as it also does for a file that it lacks, unless it may be listed."""


class PostponedError(HostError):
    """Nothing more may be asked now: the time is up, or the host wants to be left alone."""


class TransientError(Exception):
    """The same request is worth another try."""


def new_client() -> httpx.Client:
    # Offsets count in the file as it is stored, so it must not be packed on the way.
    headers = {"User-Agent": "meltemi", "Accept-Encoding": "identity"}
    return httpx.Client(headers=headers, timeout=httpx.Timeout(60, connect=10), follow_redirects=True)


@dataclass(frozen=True)
class HttpHost:
    client: httpx.Client
    base_url: str
    # Where the time is kept before which no process may ask the host.
    folder: Path
    # On the monotonic clock.
    deadline: float = math.inf
    # The longest Retry-After that is waited out.
    patience_s: float = 0
    stop: threading.Event = field(default_factory=threading.Event)

    @property
    def left_s(self) -> float:
        return self.deadline - time.monotonic()

    def fetch_text(self, path: str) -> str:
        texts = []

        def attempt() -> None:
            with self._get(path, {}) as reply:
                texts.append(self._text(reply, path))

        self._retry(attempt, path, progress=lambda: 0)
        return texts[-1]

    def fetch_answer(self, path: str, headers: dict[str, str], read: Callable[[httpx.Response, str], None]) -> None:
        """Hand a service's reply of any status to `read`, which raises `TransientError` to have it asked for again."""

        def attempt() -> None:
            # A redirect would take a key among the headers to another host.
            with self.client.stream("GET", self._url(path), headers=headers, follow_redirects=not headers) as reply:
                read(reply, self._text(reply, path))

        self._retry(attempt, path, progress=lambda: 0)

    def is_busy(self, reply: httpx.Response) -> bool:
        """Tell whether a reply asks for another try, and keep to its Retry-After."""
        if reply.status_code in _BUSY:
            self.hold(retry_after_s(reply.headers))
        return reply.status_code in _BUSY

    def hold(self, seconds: float) -> None:
        """Keep every process from asking the host for so long."""
        if seconds > 0 and (until := time.time() + min(seconds, _LONGEST_HOLD_S)) > self._not_before():
            write_json(self._hold_record, until)

    def check_hold(self) -> None:
        """Raise if the host wants to be left alone for longer than can be waited."""
        self._held_s()

    def fill(self, path: str, parts: Parts) -> None:
        """Ask for what each part still lacks. Each has its own tries, and a try that brings bytes is not counted."""
        wanting = list(parts)

        def is_short(span: Span) -> bool:
            return span[1] is not None and len(parts[span]) < span[1] - span[0]

        def attempt(span: Span) -> None:
            served = [span]
            if span[1] is None or is_short(span):
                # Asking for an open span's last byte again avoids a 416 where all of it has come.
                start, stop = span[0] + max(len(parts[span]) - (span[1] is None), 0), span[1]
                with self._get(path, {"Range": f"bytes={start}-{'' if stop is None else stop - 1}"}) as reply:
                    # A host that ignores the range sends the whole file, and that serves every span at once.
                    served, at = (served, start) if reply.status_code == 206 else (list(wanting), 0)
                    self._distribute(reply, path, at, {each: parts[each] for each in served})
            if is_short(span):
                raise TransientError("the reply was cut short")
            for each in takewhile(lambda each: not is_short(each), served):
                wanting.remove(each)

        while wanting:
            self._retry(partial(attempt, wanting[0]), path, progress=parts[wanting[0]].__len__)

    def out_of_time(self) -> PostponedError:
        cure = "What has come is kept, and the next run goes on from there."
        return PostponedError(f"{self.shown()} is too slow: its time was up before the download ended. {cure}")

    def _distribute(self, reply: httpx.Response, path: str, at: int, parts: Parts) -> None:
        last = list(parts)[-1][1]
        for chunk in self._chunks(reply):
            for (start, stop), part in parts.items():
                if (offset := start + len(part) - at) >= 0:
                    part += chunk[offset : None if stop is None else max(stop - at, 0)]
                if len(part) > LARGEST_PART_BYTES:
                    raise HostError(f"a message of {self.shown(path)} is too large to be real. Check base_url.")
            at += len(chunk)
            if reply.status_code != 206 and last is not None and at >= last:
                return

    def _text(self, reply: httpx.Response, path: str) -> str:
        body = bytearray()
        for chunk in self._chunks(reply):
            body.extend(chunk)
            if len(body) > LARGEST_TEXT_BYTES:
                raise HostError(f"{self.shown(path)} is too large to be of this feed. Check base_url.")
        return body.decode(errors="replace")

    def _chunks(self, reply: httpx.Response) -> Iterator[bytes]:
        for chunk in reply.iter_bytes():
            self._wait(0)
            yield chunk

    @contextmanager
    def _get(self, path: str, headers: dict[str, str]) -> Iterator[httpx.Response]:
        with self.client.stream("GET", self._url(path), headers=headers) as reply:
            status = reply.status_code
            if self.is_busy(reply):
                raise TransientError(f"it answered {status}")
            if status in _ABSENT:
                raise AbsentError(f"{self.shown(path)} is not there")
            if status in (401, 403):
                is_store = status == 403 and any(name in reply.headers for name in _OBJECT_STORE_HEADERS)
                cure = "Check base_url and any password in it, and that a proxy or firewall lets this machine through."
                raise (RefusedOrAbsentError if is_store else HostError)(
                    f"{self.shown()} refused access (it answered {status}). {cure}"
                )
            if not reply.is_success:
                raise HostError(f"{self.shown(path)} answered {status}. Check base_url.")
            yield reply

    def _retry(self, attempt: Callable[[], None], path: str, progress: Callable[[], int]) -> None:
        tries = 0
        while True:
            while held_s := self._held_s():
                self._wait(held_s)
            self._wait(0)
            before = progress()
            try:
                return attempt()
            except (TransientError, httpx.HTTPError) as error:
                self._held_s()
                tries = 1 if progress() > before else tries + 1
                unreachable = isinstance(error, httpx.ConnectError | httpx.TimeoutException | httpx.ProxyError)
                most = _CONNECTION_TRIES if unreachable else len(WAITS_S) + 1
                # One request may not wait away the time that other runs need.
                if tries >= most or WAITS_S[tries - 1] > self.left_s / 4:
                    cause = f"({str(error) or type(error).__name__}). The next run tries again."
                    raise HostError(f"{self.shown(path)} could not be fetched {cause}") from None
                self._wait(WAITS_S[tries - 1])

    def _held_s(self) -> float:
        """Return how long the host still wants to be left alone, and raise if that is too long to wait."""
        held_s = (until := self._not_before()) - time.time()
        if held_s > min(self.patience_s, max(self.left_s, 0)):
            minute = format_time(datetime.fromtimestamp(math.ceil(until / 60) * 60, UTC))
            cure = "It is asked again after that."
            raise PostponedError(f"{self.shown()} is busy, and asks for no requests until {minute}. {cure}")
        return max(held_s, 0)

    def _not_before(self) -> float:
        until = read_record(self._hold_record, 0)
        return until if isinstance(until, int | float) and until <= time.time() + _LONGEST_HOLD_S else 0

    @property
    def _hold_record(self) -> Path:
        return self.folder / f"not-before-{digest(self.shown())}.json"

    def _wait(self, seconds: float) -> None:
        if self.stop.wait(seconds) or self.left_s <= 0:
            raise self.out_of_time()

    def _url(self, path: str) -> str:
        return f"{self.base_url.rstrip('/')}{'/' * (not path.startswith('?'))}{path}"

    def shown(self, path: str = "") -> str:
        """Return the address without its query, and without a password that a mirror's may hold."""
        return str(httpx.URL(self._url(path)).copy_with(userinfo=b"", query=None))


def in_threads(
    host: HttpHost, fetch: Callable[[HttpHost, Item], object], items: Sequence[Item], pause: Callable[[], None]
) -> Generator[Item, None, None]:
    """Yield each item when it has been fetched, until the first error or the deadline.

    No time-out bounds a host that drips its headers, or the look-up of a name. So nothing waits for these threads,
    not even the interpreter's exit, as it would for a pool's.
    """
    host = replace(host, stop=threading.Event())
    ended = SimpleQueue[Item | Exception]()

    def work(item: Item) -> None:
        try:
            fetch(host, item)
            ended.put(item)
        except Exception as error:
            ended.put(error)

    started = 0
    try:
        for done in range(len(items)):
            for item in items[started : done + _AT_ONCE]:
                threading.Thread(target=work, args=(item,), daemon=True).start()
                started += 1
            while ended.empty() and host.left_s > 0:
                pause()
                with suppress(Empty):
                    ended.put(ended.get(timeout=max(min(_POLL_S, host.left_s), 0)))
            if isinstance(outcome := host.out_of_time() if ended.empty() else ended.get(), Exception):
                raise outcome
            yield outcome
    finally:
        host.stop.set()


def retry_after_s(headers: httpx.Headers) -> float:
    """Return the wait that a reply asks for. A date counts from the host's own clock, which may differ from ours."""
    asked = headers.get("Retry-After", "")
    try:
        wait_s = float(asked)
    except ValueError:
        wait_s = (_http_time(asked) or 0) - (_http_time(headers.get("Date", "")) or time.time())
    return min(wait_s, _LONGEST_HOLD_S) if wait_s > 0 else 0


def joined(spans: Sequence[Span]) -> list[Span]:
    """Return the spans in rising order, with those that touch made one."""
    found: list[Span] = []
    for start, stop in sorted(set(spans), key=lambda span: span[0]):
        if found and found[-1][1] == start:
            found[-1] = (found[-1][0], stop)
        else:
            found.append((start, stop))
    return found


def _http_time(text: str) -> float | None:
    try:
        when = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()
