"""What a system's thermal units would have cost, had they been committed by each issue in turn."""

from collections.abc import Mapping
from datetime import timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_contracts.errors import MeltemiError
from data_contracts.project import Project
from data_contracts.project.section import format_duration
from data_contracts.times import format_time
from models.decisions.commitment import Units, commit_in_turn, dispatch


class Plan(NamedTuple):
    """What the units are committed for, with one value for each forecast row."""

    net_load_mw: np.ndarray
    reserve_mw: np.ndarray


def operating_results(
    project: Project,
    system: str,
    rows: pd.DataFrame,
    real_mw: np.ndarray,
    generation_mw: np.ndarray,
    plans: Mapping[str, Plan],
) -> pd.DataFrame:
    """Return each plan's totals over the measured intervals. `rows` are in the order of issue and interval.

    `real_mw` is the measured net load of each row, and `generation_mw` its measured wind and sun.
    """
    # Pages read reserve too, and need not wait for this import.
    import dask

    step = rows["valid_end"].iloc[-1] - rows["valid_start"].iloc[-1]
    if (rows["valid_end"] - rows["valid_start"] != step).any():
        raise MeltemiError(f"Not all these issues have a step of {format_duration(step)}. Choose some with --start.")
    units, step_h = _units(project, system, step), step / timedelta(hours=1)
    if real_mw[peak := np.nanargmax(real_mw)] > units.max_mw.sum():
        raise MeltemiError(
            f"The units of {system} cannot meet its load: together they give {units.max_mw.sum():g} MW, and the net "
            f"load was {real_mw[peak]:.1f} MW up to {format_time(rows['valid_end'].iloc[peak])}. List all of them "
            f"under systems.{system}.units, with any link to another grid, and check their max_mw. "
            "If that reading is false, leave it out with --start or --end."
        )
    issues, steps = (
        ((rows[name] - rows["issue_time"].iloc[0]) // step).to_numpy() for name in ("issue_time", "valid_start")
    )
    # HiGHS lets go of Python's lock, so threads use all the cores.
    jobs = [dask.delayed(partial(commit_in_turn, units, issues, steps, *plan))() for plan in plans.values()]
    results = {}
    for name, (used, running, starts) in zip(plans, dask.compute(*jobs, scheduler="threads"), strict=True):
        known = np.isfinite(real_mw[used])
        outcome = dispatch(units, running[known], real_mw[used][known])
        results[name] = {
            "cost": outcome.running_cost.sum() + (starts[known] @ units.start_cost).sum(),
            "unserved_mwh": step_h * outcome.unserved_mw.sum(),
            # In a blackout the units' least output is above the whole load, and the rest of that surplus is no wind.
            "spilled_mwh": step_h * np.fmin(outcome.surplus_mw, np.maximum(generation_mw[used][known], 0)).sum(),
            "starts": starts[known].sum(),
            "dispatched_hours": step_h * known.sum(),
        }
    return pd.DataFrame.from_dict(results, orient="index")


def _units(project: Project, system: str, step: timedelta) -> Units:
    listed, step_h = project.systems[system].units.values(), step / timedelta(hours=1)
    return Units(
        min_mw=np.array([unit.min_mw for unit in listed]),
        max_mw=np.array([unit.max_mw for unit in listed]),
        cost_per_mw=np.array([unit.cost_per_mwh * step_h for unit in listed]),
        cost_when_on=np.array([unit.cost_per_hour * step_h for unit in listed]),
        start_cost=np.array([unit.start_cost for unit in listed]),
        min_up=np.array([max(-(-unit.min_up // step), 1) for unit in listed]),
        min_down=np.array([max(-(-unit.min_down // step), 1) for unit in listed]),
    )
