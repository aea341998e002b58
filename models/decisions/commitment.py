"""Which thermal units run for a forecast, and what that costs once the real net load is known.

The commitment is a mixed-integer program, with the least times up and down of Rajan and Takriti (2005).
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from data_contracts.arrays import Floats, Mask, Times
from data_contracts.errors import MeltemiError

# A plan is proved to cost at most this share more than the best one.
GAP = 1e-3
# HiGHS's cuts nearly always solve these programs, so its heuristics only add time.
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
_OPTIONS = {"mip_rel_gap": GAP} | {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
# scipy warns of each option that it only passes on. Plans are made in threads, where `catch_warnings` is not safe.
warnings.filterwarnings("ignore", "Unrecognized options detected.*mip_heuristic_run")


class Units(NamedTuple):
    """Each array has one value for each unit. Running costs are for one step, and times are in steps."""

    min_mw: Floats
    max_mw: Floats
    cost_per_mw: Floats
    cost_when_on: Floats
    start_cost: Floats
    min_up: Times
    min_down: Times


class Dispatch(NamedTuple):
    """Each array has one value for each step."""

    running_cost: Floats
    unserved_mw: Floats
    surplus_mw: Floats


def commit(units: Units, net_load_mw: Floats, reserve_mw: Floats, before: Mask, firm: int | None = None) -> Mask:
    """Return the cheapest plan that covers the net load and the reserve, as [step, unit] of which units run.

    `before` is the same for the steps up to the plan. Without any, the units start as is best, at no cost.
    Where even all the units that may run fall short, they all run. With `firm`, only so many steps are decided.
    The later ones are looked ahead to with units that may run in part, which is much quicker.

    >>> base, peaker = (4, 10, 1, 0, 0, 1, 1), (1, 5, 3, 0, 0, 2, 1)
    >>> units = Units(*np.array([base, peaker]).T)
    >>> commit(units, np.array([8, 8, 8, 8]), np.array([1, 3, 1, 1]), np.array([[1, 0]], bool)).sum(axis=0)
    array([4, 2])
    """
    steps, count = len(net_load_mw), len(units.max_mw)
    must_run, may_run = _still_bound(units, before, steps)
    needed_mw = np.minimum(net_load_mw + reserve_mw, may_run @ units.max_mw)
    same, earlier = sparse.eye_array(steps * count), sparse.eye_array(steps * count, k=-count)
    was_on = np.zeros((steps, count))
    was_on[0] = before[-1] if len(before) else 1

    def total(of_units: Floats) -> sparse.sparray:
        return sparse.kron(sparse.eye_array(steps), of_units[None])

    def each(of_units: Floats) -> Floats:
        return np.tile(of_units, steps).astype(float)

    up, down = _trailing_sums(units.min_up, steps), _trailing_sums(units.min_down, steps)
    # The variables, each [step, unit]: whether it runs, whether it starts, and its output above the least.
    # A stop is a start less the change in running, so it needs no variable.
    change, first = same - earlier, was_on.ravel() * bool(len(before))
    if not len(before):
        change = sparse.diags_array(1 - was_on.ravel()) @ change
    rows: list[tuple[list[Any], Any, Any]] = [
        ([total(units.min_mw), None, total(np.ones(count))], np.minimum(net_load_mw, needed_mw), np.inf),
        ([total(units.max_mw), None, None], needed_mw - 1e-6, np.inf),
        ([sparse.diags_array(each(units.min_mw - units.max_mw)), None, same], -np.inf, 0),
        ([change, -same, None], -np.inf, first),
        ([-same, up, None], -np.inf, each(np.where(units.min_up > 1, 0, np.inf))),
        ([same - down @ change, down, None], -np.inf, each(np.where(units.min_down > 1, 1, np.inf)) - down @ first),
    ]
    low, high = (np.concatenate([np.broadcast_to(ends[at], row[0].shape[:1]) for row, *ends in rows]) for at in (0, 1))
    # A least time of one step binds nothing, and HiGHS is quicker without its rows.
    matrix, binds = sparse.block_array([row[0] for row in rows], format="csr"), np.isfinite(low) | np.isfinite(high)
    costs = units.cost_when_on + units.cost_per_mw * units.min_mw, units.start_cost, units.cost_per_mw
    zeros = np.zeros(steps * count)
    found = milp(
        np.concatenate([each(cost) for cost in costs]),
        integrality=np.arange(3 * steps * count) < (firm or steps) * count,
        bounds=Bounds(np.r_[must_run.ravel(), zeros, zeros], np.r_[may_run.ravel(), zeros + 1, zeros + np.inf]),
        constraints=LinearConstraint(matrix[binds], low[binds], high[binds]),
        options=dict(_OPTIONS),
    )
    if not found.success:
        raise MeltemiError(f"The units could not be committed: {found.message} Check their limits and costs.")
    return np.asarray(found.x[: steps * count].reshape(steps, count)[:firm] > 0.5)


def commit_in_turn(
    units: Units, issues: Times, steps: Times, net_load_mw: Floats, reserve_mw: Floats
) -> tuple[Times, Mask, Mask]:
    """Follow each issue's plan until the next issue. The arrays are forecast rows, with times counted in steps.

    Return the rows that were followed, and for those, as [row, unit], which units ran and which started.
    A plan looks as far past the next issue as a unit can be bound. After a gap, the units start anew.
    """
    firsts, bound = np.flatnonzero(np.diff(issues, prepend=issues[0] - 1)), max(*units.min_up, *units.min_down)
    used, plans, starts, before, reached = [], [], [], np.zeros((0, len(units.max_mw)), bool), None
    for first, stop in zip(firsts, [*firsts[1:], len(issues)], strict=True):
        followed = int((steps[first:stop] < issues[stop]).sum()) if stop < len(issues) else int(stop - first)
        before = before[-bound:] if steps[first] == reached else before[:0]
        ahead = slice(first, min(first + followed + bound, stop))
        plan = commit(units, net_load_mw[ahead], reserve_mw[ahead], before, followed)
        used.append(np.arange(first, first + followed))
        plans.append(plan)
        starts.append(plan & ~np.vstack([before[-1:] if len(before) else plan[:1], plan])[:-1])
        before, reached = np.vstack([before, plan]), steps[first] + followed
    return np.concatenate(used), np.vstack(plans), np.vstack(starts)


def dispatch(units: Units, running: Mask, net_load_mw: Floats) -> Dispatch:
    """Load the running units from their least output up, the cheapest first.

    >>> units = Units(*np.array([(4, 10, 1, 0, 0, 1, 1), (1, 5, 3, 0, 0, 1, 1)]).T)
    >>> dispatch(units, np.ones((3, 2), bool), np.array([3.0, 12.0, 16.0]))
    Dispatch(running_cost=array([ 7., 16., 25.]), unserved_mw=array([0., 0., 1.]), surplus_mw=array([2., 0., 0.]))
    """
    order, left_mw = np.argsort(units.cost_per_mw), net_load_mw - running @ units.min_mw
    room_mw = (running * (units.max_mw - units.min_mw))[:, order]
    above_mw = np.clip(left_mw[:, None] - (room_mw.cumsum(axis=1) - room_mw), 0, room_mw)
    cost = running @ (units.cost_when_on + units.cost_per_mw * units.min_mw) + above_mw @ units.cost_per_mw[order]
    return Dispatch(cost, np.maximum(left_mw - room_mw.sum(axis=1), 0), np.maximum(-left_mw, 0))


def _still_bound(units: Units, before: Mask, steps: int) -> tuple[Mask, Mask]:
    """Return [step, unit] twice: where a unit must run since it has just started, and where it may run."""
    if not len(before):
        return np.zeros((steps, len(units.max_mw)), bool), np.ones((steps, len(units.max_mw)), bool)
    differs = before[::-1] != before[-1]
    lasted = np.where(differs.any(axis=0), differs.argmax(axis=0), np.inf)
    bound = np.arange(steps)[:, None] + lasted < np.where(before[-1], units.min_up, units.min_down)
    return bound & before[-1], ~bound | before[-1]


def _trailing_sums(lengths: Times, steps: int) -> sparse.sparray:
    """Return the matrix that sums each unit's values over its last so many steps."""
    back = np.arange(steps)[:, None] - np.arange(steps)
    step, earlier, unit = np.nonzero((back >= 0)[..., None] & (back[..., None] < lengths))
    cells = step * len(lengths) + unit, earlier * len(lengths) + unit
    return sparse.csr_array((np.ones(len(unit)), cells), shape=(steps * len(lengths),) * 2)
