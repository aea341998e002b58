"""The bid with the least expected imbalance cost (Nielsen 2006, section 7)."""

import numpy as np

from models.replay.clock import Times
from models.replay.model import Floats


def best_level(surplus_cost: Floats, shortfall_cost: Floats) -> Floats:
    """One more MWh bid saves the surplus cost if power is above it, and incurs the shortfall cost if below."""
    total = surplus_cost + shortfall_cost
    return np.asarray(np.divide(surplus_cost, total, out=np.full(np.shape(total), 0.5), where=total > 0))


def imbalance_cost(bid_mwh: Floats, produced_mwh: Floats, surplus_cost: Floats, shortfall_cost: Floats) -> Floats:
    return np.maximum((produced_mwh - bid_mwh) * surplus_cost, (bid_mwh - produced_mwh) * shortfall_cost)


def overlaps_h(period_starts: Times, period_s: int, interval_ends: Times, step_s: int) -> Floats:
    """[period, interval]: the hours that they share, so that this matrix turns MW into MWh."""
    last = np.minimum(period_starts[:, None] + period_s, interval_ends)
    return np.asarray(np.maximum(last - np.maximum(period_starts[:, None], interval_ends - step_s), 0) / 3600)
