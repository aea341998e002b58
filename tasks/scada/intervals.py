"""A delivery's rows as readings: one for each turbine and interval, in MW."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from data_contracts.arrays import Integers
from data_contracts.errors import MeltemiError
from data_contracts.flags import Flag
from data_contracts.project.scada import ScadaSource
from data_contracts.times import format_time
from models.quality.samples import DAY, HOUR, NEVER
from models.quality.stamps import ENOUGH_STAMPS, place, usual_step_s
from tasks.scada.delivery import Delivery

LONGEST_YEARS = 60
LONGEST_SPAN_S = LONGEST_YEARS * 366 * DAY
MOST_INTERVALS = 50_000_000
VALUES = ("power_mw", "wind_speed_ms", "wind_direction_deg", "available_turbines", "available_mw", "setpoint_mw",
          "setpoint_share")  # fmt: skip
_STRAY_AFTER_S, _MOST_STRAYS = 366 * DAY, 3


class UnknownStepError(MeltemiError):
    """The file has too few rows to show its step; later ones may."""


def moment(seconds: int | np.integer) -> str:
    return format_time(datetime.fromtimestamp(0, UTC) + pd.Timedelta(seconds=int(seconds)))


def readings_of(delivery: Delivery, source: ScadaSource, known_step_s: int | None = None) -> pd.DataFrame:
    """`turbine`, `start`, `end`, `flags` and `VALUES`, by turbine and time. Adds to the delivery's notes.

    `known_step_s`, from the asset's other files, settles the step of a file of a few rows.
    """
    rows = _without_strays(delivery).rename(columns={"power": "power_mw"})
    if rows.empty:
        return rows.drop(columns="stamp").assign(start=0, end=0)
    stamps, at = np.unique(rows["stamp"].to_numpy(), return_inverse=True)
    step_s, fixed = _step(delivery, source, stamps, known_step_s)
    placing = place(stamps, source.stamp == "end", step_s, fixed)
    if stamps[-1] - stamps[0] > min(LONGEST_SPAN_S, MOST_INTERVALS * int(placing.step_s.min())):
        raise MeltemiError(
            f"{delivery.path} runs from {moment(stamps[0])} to {moment(stamps[-1])}, over the limit of "
            f"{LONGEST_YEARS} years or {MOST_INTERVALS:,} intervals. Correct its times, or split it."
        )
    if (off := np.abs(placing.stamp_s - stamps) > np.maximum(placing.step_s / 10, 2)).any():
        delivery.notes.append(
            f"{delivery.path}: {off.sum()} stamps, the first at {moment(stamps[off][0])}, are well off the grid of "
            f"{placing.step_s[off][0] / 60:g} min and were moved to it. If the step is another, set `interval`."
        )
    end = (placing.stamp_s + placing.step_s * (source.stamp == "start"))[at]
    rows = rows.drop(columns="stamp").assign(start=end - placing.step_s[at], end=end)
    if source.unit.endswith("h"):
        rows["power_mw"] *= HOUR / placing.step_s[at]
    return _one_each(rows, delivery)


def _without_strays(delivery: Delivery) -> pd.DataFrame:
    """A logger that loses its clock writes a row in 1970."""
    stamps = np.unique(delivery.rows["stamp"].to_numpy())
    groups = np.split(stamps, np.flatnonzero(np.diff(stamps) > _STRAY_AFTER_S) + 1)
    strays = [group for group in groups if len(group) <= _MOST_STRAYS]
    if not strays or len(strays) == len(groups):
        return delivery.rows
    stray = np.concatenate(strays)
    delivery.notes.append(
        f"{delivery.path}: {moment(stray[0])} is over a year from the other times. {len(stray)} such left out."
    )
    return delivery.rows[~delivery.rows["stamp"].isin(stray)]


def _step(delivery: Delivery, source: ScadaSource, stamps: Integers, known_s: int | None) -> tuple[int, bool]:
    """The step, and whether it holds for the whole file."""
    if source.interval:
        return int(source.interval.total_seconds()), True
    own_s = usual_step_s(stamps)
    if known_s and len(stamps) < ENOUGH_STAMPS and (own_s is None or (own_s % known_s == 0 and len(stamps) < 4)):
        return known_s, True
    if own_s is None:
        cure = 'Set interval = "10min", say (--interval on the command line).'
        if len(stamps) < ENOUGH_STAMPS:
            raise UnknownStepError(f"{delivery.path} has too few times to show the length of an interval. {cure}")
        raise MeltemiError(f"{delivery.path}: its times are not a regular step of a day or less apart. {cure}")
    return own_s, False


def _one_each(rows: pd.DataFrame, delivery: Delivery) -> pd.DataFrame:
    """Identical repeats merge. Of conflicting ones the last wins, and is flagged. An empty one never wins."""
    turbine, power = rows["turbine"].cat.codes.to_numpy().astype(np.int64), rows["power_mw"].to_numpy()
    key = turbine * NEVER + rows["end"].to_numpy()
    if not (np.diff(key) > 0).all():
        order = np.lexsort((rows["flags"].to_numpy(), np.isfinite(power), key))
        key, power = key[order], power[order]
        firsts = np.flatnonzero(np.diff(key, prepend=key[0] - 1))
        conflict = np.fmax.reduceat(power, firsts) > np.fmin.reduceat(power, firsts)
        rows = rows.iloc[order[np.append(firsts[1:], len(key)) - 1]]
        rows = rows.assign(flags=rows["flags"].to_numpy() | conflict * np.int64(Flag.DUPLICATE))
        if conflict.any():
            many = bool(conflict.mean() > 0.5)
            what = f"{delivery.path}: {conflict.sum()} times have rows with different values"
            cure = (
                " If rows are turbines or sites, set `turbine` or `where` (--turbine, --where); "
                "if the time of day has a column of its own, name both columns in `time`."
            )
            first = moment(rows["start"].to_numpy()[conflict][0])
            delivery.notes.append(f"{what}, the first from {first}. The last row wins, flagged duplicate.{cure * many}")
    # Where the step changes, one interval may reach into the next.
    same = rows["turbine"].cat.codes.diff().to_numpy() == 0
    start = np.where(same, np.maximum(rows["start"], np.roll(rows["end"], 1)), rows["start"])
    return rows.assign(start=start).reset_index(drop=True)
