"""Telling faults apart: those that pass, those of one asset or input, and those that end all work."""

import errno
import traceback

from data_contracts.errors import MeltemiError
from tasks.runtime.workers import WorkersLostError

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
# Trying again at once does not mend these.
_LASTING = (*_DISK_FULL, errno.EACCES, errno.EPERM, errno.EROFS, errno.EISDIR, errno.ENOTDIR, errno.EEXIST, errno.EFBIG)


def system_error_number(error: BaseException) -> int | None:
    if isinstance(error, OSError):
        return error.errno or errno.EIO
    return system_error_number(error.__cause__) if isinstance(error, MeltemiError) and error.__cause__ else None


def is_passing(error: BaseException) -> bool:
    return system_error_number(error) not in (None, *_LASTING)


def ends_all_work(error: BaseException) -> bool:
    return isinstance(error, WorkersLostError) or system_error_number(error) in _DISK_FULL


def in_words(error: BaseException) -> str:
    """Bad input and the system's refusals in a sentence. Anything else is a defect, and keeps its traceback."""
    if isinstance(error, MeltemiError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'The system'}: {error.strerror or error}. Mend that and run again."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Free some, or use fewer --workers."
    return f"A defect in Meltemi: {error!r}\n{''.join(traceback.format_exception(error)).rstrip()}"
