"""When a stop costs the least energy."""

import numpy as np

from data_contracts.arrays import Floats, Mask


def best_starts(energy_mwh: Floats, allowed: Mask, length: int, count: int) -> list[int]:
    """The first intervals of the spans with the least energy, best first. Spans do not overlap."""
    spans = np.lib.stride_tricks.sliding_window_view(np.where(allowed, energy_mwh, np.inf), length).sum(axis=1)
    starts: list[int] = []
    while len(starts) < count and np.isfinite(spans.min()):
        starts.append(start := int(spans.argmin()))
        spans[max(start - length + 1, 0) : start + length] = np.inf
    return starts
