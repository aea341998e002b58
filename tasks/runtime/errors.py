"""Telling errors apart: transient ones, those of one asset or input, and those that end all work."""

import errno
import traceback

from data_contracts.errors import MeltemiError
from tasks.store.bucket import BucketError
from tasks.store.leases import LeaseLostError

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
# Trying again at once does not mend these.
_LASTING = (*_DISK_FULL, errno.EACCES, errno.EPERM, errno.EROFS, errno.EISDIR, errno.ENOTDIR, errno.EEXIST, errno.EFBIG)


class WorkersLostError(MeltemiError):
    """The cluster is gone, so no later piece of work will fare better."""


class StoppedError(MeltemiError):
    """The flow run has ended while one of its threads was still at work."""


class TimeLimitError(MeltemiError, TimeoutError):
    """A piece of work passed `operations.time_limit`. Prefect shows its task as timed out."""


def is_transient(error: BaseException) -> bool:
    """Tell whether trying again at once may help.

    >>> is_transient(OSError(errno.EIO, "Input/output error")), is_transient(PermissionError(errno.EACCES, "Denied"))
    (True, False)
    """
    return _system_error_number(error) not in (None, *_LASTING)


def ends_all_work(error: BaseException) -> bool:
    return (
        isinstance(error, WorkersLostError | StoppedError | LeaseLostError) or _system_error_number(error) in _DISK_FULL
    )


def describe(error: BaseException) -> str:
    """Put bad input and the system's refusals in a sentence. Anything else is a defect, and keeps its traceback."""
    if isinstance(error, MeltemiError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'The system'}: {error.strerror or error}. Mend that and run again."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Free some, or use fewer --workers."
    return f"A defect in Meltemi: {error!r}\n{''.join(traceback.format_exception(error)).rstrip()}"


def _system_error_number(error: BaseException) -> int | None:
    if isinstance(error, MeltemiError) and not isinstance(error, BucketError):
        return _system_error_number(error.__cause__) if error.__cause__ else None
    return (error.errno or errno.EIO) if isinstance(error, OSError) else None
