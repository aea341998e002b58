"""What is kept of a file that has been read, by which its next version shows which readings are new."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_contracts.arrays import Integers
from models.quality.samples import DAY
from tasks.scada.delivery import Delivery
from tasks.scada.manifest import MeterFile

# The end of a file must give the same readings as all of it did, over its last day and at least so many steps.
_COMPARED_STEPS = 30
# Three such spans are parsed again, so that whole days are among them.
_SPANS_PARSED, _LEAST_OVERLAP_BYTES = 3, 4096


class NeedsWholeFileError(Exception):
    """The end of a file does not tell what its new rows mean."""


class Digests:
    """Sums of the hashes of a file's readings, by their ends."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.start, self.end = rows["start"].to_numpy(), rows["end"].to_numpy()
        self.last_end = int(self.end.max()) if len(rows) else 0
        self._hashes: NDArray[np.uint64] = pd.util.hash_pandas_object(rows, index=False).to_numpy()

    def of(self, first_end: float, before_end: float) -> int:
        return int(self._hashes[(self.end >= first_end) & (self.end < before_end)].sum())


def record_of(delivery: Delivery, digests: Digests, version: list[int], known: MeterFile) -> MeterFile:
    """Return a file's new record. If only its end was parsed, that is first compared with the `known` record."""
    last_end, bookmark = digests.last_end, delivery.bookmark
    record = MeterFile(version, last_end, digests.of(-np.inf, last_end), last_digest=digests.of(last_end, np.inf))
    if not len(digests.end) and not delivery.is_partial:
        return record
    if delivery.is_partial:
        if not known.bookmark or not _agrees(delivery, digests, known):
            raise NeedsWholeFileError
        record.digest = ((known.digest or 0) + digests.of(known.last_end, last_end)) % 2**64
        record.recent_s, overlap_bytes = known.recent_s, known.bookmark.overlap_bytes
    else:
        record.recent_s = max(DAY, _COMPARED_STEPS * int((digests.end - digests.start)[digests.end.argmax()]))
        overlap_bytes = _overlap_bytes(digests.end, record.recent_s, version[1])
    if bookmark:
        record.bookmark = replace(bookmark, overlap_bytes=overlap_bytes)
        record.recent_digest = digests.of(last_end - record.recent_s, last_end)
        # A size that the file does not have gets it read again, also if the line is never ended.
        record.version = [version[0], bookmark.size] if delivery.has_left_a_line else version
    return record


def first_new_end(delivery: Delivery, digests: Digests, known: MeterFile) -> float:
    """Return the end from which a file's readings are new: all of them, unless it has only grown."""
    if not delivery.is_partial and known.digest != digests.of(-np.inf, known.last_end):
        return -np.inf
    return known.last_end + (known.last_digest == digests.of(known.last_end, known.last_end + 1))


def _agrees(delivery: Delivery, digests: Digests, known: MeterFile) -> bool:
    since_s = known.last_end - known.recent_s
    is_in_order = digests.last_end >= known.last_end and (delivery.first_new_s or np.inf) > since_s
    return is_in_order and digests.of(since_s, known.last_end) == known.recent_digest


def _overlap_bytes(end: Integers, recent_s: int, size: int) -> int:
    """It is a power of two, so that the assets that share a file can share a pass over its end."""
    share = np.mean(end > end.max() - _SPANS_PARSED * recent_s)
    return max(_LEAST_OVERLAP_BYTES, 1 << int(share * size).bit_length())
