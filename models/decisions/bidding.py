"""The bid with the least expected imbalance cost (Nielsen 2006, section 7)."""

import numpy as np

from data_contracts.arrays import Floats, Times

# As shares of the two costs' sum: how far apart they lastingly are in a usual market, and how far on a single day.
_USUAL_SKEW, _USUAL_DAILY_SKEW = 0.25, 1.0
# The second guess counts as so many days.
_PRIOR_DAYS = 7


def expected_costs(daily_costs: Floats, days: Floats) -> Floats:
    """Return the surplus and shortfall cost to expect, from their means as [day, 2] and the share of each day known.

    Their difference is shrunk toward zero by its standard error, so a few days or one spike hardly move a bid, and a
    steady difference counts almost in full. Prices within a day go together, so days are the samples.
    """
    surplus, shortfall = np.average(daily_costs, axis=0, weights=days)
    if not (total := surplus + shortfall):
        return np.zeros(2)
    skew, count = (surplus - shortfall) / total, days.sum()
    squares = days @ ((daily_costs[:, 0] - daily_costs[:, 1]) / total - skew) ** 2
    variance = (squares + _PRIOR_DAYS * _USUAL_DAILY_SKEW**2) / (count + _PRIOR_DAYS) / count
    skew *= _USUAL_SKEW**2 / (_USUAL_SKEW**2 + variance)
    return np.array([total * (1 + skew) / 2, total * (1 - skew) / 2])


def best_level(surplus_cost: Floats, shortfall_cost: Floats) -> Floats:
    """One more MWh bid saves the surplus cost if power is above it, and incurs the shortfall cost if below."""
    total = surplus_cost + shortfall_cost
    return np.asarray(np.divide(surplus_cost, total, out=np.full(np.shape(total), 0.5), where=total > 0))


def imbalance_cost(bid_mwh: Floats, produced_mwh: Floats, surplus_cost: Floats, shortfall_cost: Floats) -> Floats:
    return np.maximum((produced_mwh - bid_mwh) * surplus_cost, (bid_mwh - produced_mwh) * shortfall_cost)


def overlaps_h(period_starts: Times, period_s: int, interval_ends: Times, step_s: int | Times) -> Floats:
    """[period, interval]: the hours that they share, so that this matrix turns MW into MWh."""
    last = np.minimum(period_starts[:, None] + period_s, interval_ends)
    return np.asarray(np.maximum(last - np.maximum(period_starts[:, None], interval_ends - step_s), 0) / 3600)
