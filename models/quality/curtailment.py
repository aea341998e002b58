"""What a limit has cost. Power at a limit only says that at least so much was possible.

Leaving those samples out would teach the models that strong winds give little. So the speed that power implies is
regressed on the wind at hand, with every bound counted as a bound (a Tobit regression, fitted by expectation and
maximisation), and a limited sample gets the power that is expected given its wind and its bound.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from data_contracts.arrays import Floats, Integers, Mask
from models.quality.samples import DAY
from models.weather.generic_curve import generic_share

_WEEK = 7 * DAY
_FITTED_ON_S, _MOST_SAMPLES, _ROUNDS = 5 * _WEEK, 5000, 25
_RISING_MS = np.linspace(1, 15, 57)
# Outside these shares the curve is flat, so power only bounds the speed there too.
_LOWEST_SHARE, _HIGHEST_SHARE = 0.01, 0.9
# Until there is a history, the wind at hand is taken at its word, give or take this much.
_PRIOR_SPEEDS_MS, _PRIOR_ERROR_MS = np.linspace(3, 12, 10), 2.0
_USUAL_SPEED_MS = 7.0
_NODES = (np.arange(16) + 0.5) / 16


def possible_share(end_s: Integers, speed_ms: Floats, share: Floats, limited: Mask) -> Floats:
    """Return `share` with each `limited` sample raised to what was likely possible, by the weeks before its own."""
    possible, weeks = share.copy(), end_s // _WEEK
    speed_ms = np.where(np.isnan(speed_ms), _USUAL_SPEED_MS, speed_ms)
    for week in np.unique(weeks[limited & np.isfinite(share)]):
        first, start = end_s.searchsorted(week * _WEEK - np.array([_FITTED_ON_S, 0]))
        past = first + np.flatnonzero(np.isfinite(share[first:start]))
        past = past[:: 1 + len(past) // _MOST_SAMPLES]
        line, error_ms = _fitted(speed_ms[past], share[past], limited[past])
        now = limited & (weeks == week)
        expected_ms = np.polyval(line, speed_ms[now])
        above = ndtr(np.clip((expected_ms - _implied_ms(share[now])) / error_ms, -6, 6))
        speeds_ms = expected_ms[:, None] - error_ms * ndtri(above[:, None] * _NODES)
        possible[now] = np.maximum(generic_share(np.minimum(speeds_ms, _RISING_MS[-1])).mean(axis=1), share[now])
    return possible


def _implied_ms(share: Floats) -> Floats:
    return np.interp(share, generic_share(_RISING_MS), _RISING_MS)


def _fitted(speed_ms: Floats, share: Floats, limited: Mask) -> tuple[Floats, float]:
    """Return the line from the wind at hand to the implied speed, and the standard deviation around it."""
    # 1 where the implied speed is a lower bound, -1 where it is an upper one, and 0 where it is exact.
    side = np.where(limited | (share >= _HIGHEST_SHARE), 1, np.where(share <= _LOWEST_SHARE, -1, 0))
    implied_ms = _implied_ms(np.clip(share, np.where(limited, 0, _LOWEST_SHARE), _HIGHEST_SHARE))
    inputs = np.vander(np.append(speed_ms, _PRIOR_SPEEDS_MS), 2)
    solver, line, error_ms = np.linalg.pinv(inputs), np.array([1.0, 0.0]), _PRIOR_ERROR_MS
    for _ in range(_ROUNDS):
        expected_ms = np.polyval(line, speed_ms)
        score = np.clip(side * (implied_ms - expected_ms) / error_ms, -6, 6)
        beyond = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / ndtr(-score)
        filled_ms = np.where(side == 0, implied_ms, expected_ms + side * error_ms * beyond)
        unseen = error_ms**2 * (1 + score * beyond - beyond**2)[side != 0].sum()
        line = solver @ np.append(filled_ms, _PRIOR_SPEEDS_MS)
        squares = ((filled_ms - np.polyval(line, speed_ms)) ** 2).sum() + unseen
        error_ms = float(np.sqrt((squares + len(_PRIOR_SPEEDS_MS) * _PRIOR_ERROR_MS**2) / len(inputs)))
    return line, error_ms
