"""Requests to an object store, through obstore: tried again while it is away, and worded without any secret."""

import errno
import logging
import os
import random
import re
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from data_contracts.errors import MeltemiError

Result = TypeVar("Result")

# For how long a bucket may fail before its requests do.
PATIENCE_S = 120.0
_LONGEST_WAIT_S = 2.0
_WARN_AFTER_S = 5.0
# A failure this long after the last one begins a new outage.
_SAME_OUTAGE_S = 60.0
_BUSY = (408, 409, 429)
_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
)
_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_VARIABLES = (*_CREDENTIALS, *_ENDPOINTS, "AWS_SECRET_ACCESS_KEY", "AWS_EC2_METADATA_DISABLED")
# By bucket, the first and the last failure since it last answered. All requests share one patience.
_outages: dict[str, tuple[float, float]] = {}


class BucketError(MeltemiError, OSError):
    """A bucket refused a request, or stayed away. It is also an `OSError`, as from a network disk."""


class OutOfReachError(BucketError):
    """A bucket has stayed away for too long. That says nothing of the file that was asked for."""


class ConflictError(BucketError):
    """A conditional write found that another writer had come first."""


def request(bucket: str, send: Callable[[Any], Result], before: Callable[[], None] = lambda: None) -> Result:
    """Return what `send` gets from obstore's client of a bucket, such as "s3://name". `before` precedes each try."""
    from obstore.exceptions import BaseError

    wait_s = 0.05
    while True:
        before()
        try:
            result = send(_client(bucket, tuple(map(os.environ.get, _VARIABLES))))
        except (BaseError, FileNotFoundError) as error:
            if lasting := _lasting_error(bucket, error):
                _outages.pop(bucket, None)
                # The library's own text quotes the server's reply, which can hold a key or a token.
                raise lasting from None
            cause = _reply(error) or "no reply"
        else:
            _outages.pop(bucket, None)
            return result
        _note_failure(bucket, cause)
        time.sleep(wait_s * random.uniform(0.5, 1))
        wait_s = min(2 * wait_s, _LONGEST_WAIT_S)


def still_as(about: dict[str, Any]) -> dict[str, str]:
    """Return the condition for a write that an object is still as a reply described it."""
    return {name: about[name] for name in ("e_tag", "version") if about[name]}


@lru_cache(32)
def _client(url: str, values: tuple[str | None, ...]) -> Any:
    """Return obstore's client. It does not try again by itself, since a lease must be checked between tries."""
    from obstore.exceptions import BaseError
    from obstore.store import from_url

    given = {name: value for name, value in zip(_VARIABLES, values, strict=True) if value}
    # A large file may take long, as long as its bytes keep coming.
    options: Any = {"connect_timeout": "5s", "read_timeout": "30s", "timeout": "6h"}
    settings: dict[str, Any] = {}
    if url.startswith("s3"):
        options["allow_http"] = any(given.get(name, "").startswith("http://") for name in _ENDPOINTS)
        # obstore does not know this variable, and would ask the machine's metadata service for keys.
        if given.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true" and not given.keys() & _CREDENTIALS:
            settings["skip_signature"] = True
        if not all(re.match(r"https?://[^\s/@]+(/\S*)?$", given[name]) for name in given.keys() & _ENDPOINTS):
            raise _error(errno.EPERM, 'AWS_ENDPOINT_URL is no plain address. Write it like "https://host:9000".')
    try:
        return from_url(url, client_options=options, retry_config={"max_retries": 0}, **settings)
    except (BaseError, ValueError):
        raise _error(errno.EPERM, f"The settings for {url} are incomplete. Check its keys and endpoint.") from None


def _lasting_error(bucket: str, error: Exception) -> OSError | None:
    """Return the error to raise, or None if another try may succeed."""
    from obstore import exceptions

    reply = _reply(error)
    status = int(reply[:3] or 0)
    if "NoSuchBucket" in reply:
        return _error(errno.ENOTDIR, f"The bucket {bucket} does not exist. Create it, or correct its name.")
    if isinstance(error, exceptions.AlreadyExistsError | exceptions.PreconditionError):
        return _error(errno.EEXIST, f"Another writer changed a file in {bucket}. Run the command again.", ConflictError)
    if isinstance(error, FileNotFoundError | exceptions.NotFoundError):
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
    if status in (401, 403):
        return _error(errno.EACCES, f"{bucket} refuses access ({reply}). Check the keys, and what they are allowed.")
    if isinstance(error, exceptions.InvalidPathError):
        return _error(errno.EPERM, f"A name in {bucket} has an empty part or a control character. Rename that file.")
    if "redirect without LOCATION" in str(error):
        return _error(errno.EPERM, f"{bucket} is in another region. Set AWS_REGION to the bucket's.")
    if status == 501 or (300 <= status < 500 and status not in _BUSY and "RequestTimeout" not in reply):
        return _error(errno.EPERM, f"{bucket} refuses a request ({reply}). Check its endpoint, region and keys.")
    return None


def _reply(error: Exception) -> str:
    """Return the status and the code of the server's reply, such as "403 AccessDenied"."""
    status, code = re.search(r"status code: (\d{3})", str(error)), re.search(r"<Code>(\w{1,60})</Code>", str(error))
    return " ".join(found[1] for found in (status, code) if found) if status else ""


def _note_failure(bucket: str, cause: str) -> None:
    now = time.monotonic()
    first, last = _outages.get(bucket, (now, now))
    if now - last > _SAME_OUTAGE_S:
        first = last = now
    _outages[bucket] = first, now
    if now - first >= PATIENCE_S:
        cure = "Check its endpoint and the network, and run again; nothing was lost."
        raise _error(
            errno.EIO, f"{bucket} has been out of reach for {now - first:.0f}s ({cause}). {cure}", OutOfReachError
        )
    if last - first < _WARN_AFTER_S <= now - first:
        logging.getLogger("meltemi").warning("%s is out of reach (%s). Trying for %.0fs.", bucket, cause, PATIENCE_S)


def _error(number: int, message: str, kind: type[BucketError] = BucketError) -> BucketError:
    error = kind(message)
    # Set apart from the message, which then reads as it is written.
    error.errno = number
    return error
