"""Turning a site's whole runs of radiation and precipitation into the means from one stored step to the next."""

from functools import partial

import numpy as np

from data_contracts.arrays import Floats, Integers, Mask, Times
from data_contracts.suites.weather import MOST_RADIATION_W_M2
from models.solar import sun
from models.weather.interval_means import gaps_closed, interval_means, steps_before
from tasks.nwp.dataset import Columns
from tasks.nwp.radiation import FLUXES, INSTANT, STEP_MEAN, STEP_SUM, WINDOWS
from tasks.nwp.request import Position

_HOUR_S = 3600
_REANALYSIS = -1
_FOLLOW_THE_SUN = ("ghi", "direct", "diffuse", "top_net")
# Packing rounds each total, so that a difference of two can be this far below zero.
_ROUNDING_W_M2, _ROUNDING_MM_H = 100.0, 1.0
# A total of many hours is packed finely. If it falls by this share of its rise, and by this many Wh/m², it is no total.
_FINE_BEYOND_H, _MOST_FALL_SHARE, _MOST_FALL_WH_M2 = 6, 0.2, 0.02
_MOST_MM_H = 300.0


def as_interval_means(columns: Columns, kept: Mask, position: Position | None) -> Columns:
    """Return the `kept` rows of whole runs, with each flux as its mean since the kept row before.

    Rows are in the order of run and valid time, both in seconds.

    >>> times = {"run_time": np.zeros(2, int), "valid_time": np.array([3, 6]) * 3600}
    >>> since_start = {"ghi_w_m2": np.array([100.0, 200.0]), "ghi_window": np.array([3.0, 6.0])}
    >>> as_interval_means(times | since_start, np.ones(2, bool), None)["ghi_w_m2"].tolist()
    [100.0, 300.0]
    """
    run, run_s, valid = _run_numbers(columns), columns["run_time"], columns["valid_time"]
    wanted = run[kept], _interval_starts(run[kept], run_s[kept], valid[kept]), valid[kept]
    found = {name: values[kept] for name, values in columns.items() if name not in WINDOWS.values()}
    for quantity, name in FLUXES.items():
        if name in columns and (hours := columns.get(WINDOWS[quantity])) is not None:
            has = np.isfinite(columns[name] + hours)
            windows = _windows(*(each[has] for each in (run, run_s, valid, columns[name], hours)))
            usual = partial(_clear_sky_w_m2, position) if position and quantity in _FOLLOW_THE_SUN else None
            means = interval_means(*windows, wanted, usual)
            is_rounding = (means < 0) & (means > -(_ROUNDING_MM_H if quantity == "precipitation" else _ROUNDING_W_M2))
            if quantity != "precipitation" and is_rounding.any():
                is_long = np.isin(wanted[0], run[hours > _FINE_BEYOND_H])
                is_rounding &= ~(is_long & _falls_back(wanted[0], means * (wanted[2] - wanted[1]) / _HOUR_S))
            found[name] = np.where(is_rounding, 0, means).astype(np.float32)
    if (diffuse := found.pop(FLUXES["diffuse"], None)) is not None:
        ghi, direct = (found.get(FLUXES[name], diffuse * np.nan) for name in ("ghi", "direct"))
        found[FLUXES["ghi"]] = np.where(np.isnan(ghi), direct + diffuse, ghi)
        found[FLUXES["direct"]] = np.where(np.isnan(direct), np.maximum(ghi - diffuse, 0), direct)
    return found


def without_implausible(columns: Columns) -> tuple[Columns, list[str]]:
    """Empty a flux in the runs in which it is out of range, and name those that were.

    The global radiation is left to the contract, which rejects the run. No lesser flux is worth a whole run.
    """
    emptied, run_s = {}, columns["run_time"]
    for name in (name for quantity, name in FLUXES.items() if quantity != "ghi" and name in columns):
        most = _MOST_MM_H if name == FLUXES["precipitation"] else MOST_RADIATION_W_M2
        if (wrong := (columns[name] < 0) | (columns[name] > most)).any():
            emptied[name] = np.where(np.isin(run_s, run_s[wrong]), np.float32("nan"), columns[name])
    return columns | emptied, list(emptied)


def with_gaps_closed(columns: Columns) -> Columns:
    """Fill in the temperature, wind and cloud at the steps that only the radiation has."""
    run, left = np.unique(columns["run_time"], return_inverse=True)[1], {*FLUXES.values(), "reanalysis"}
    instants = {name: values for name, values in columns.items() if values.dtype.kind == "f" and name not in left}
    return columns | {name: gaps_closed(run, columns["valid_time"], values) for name, values in instants.items()}


def stored_windows(columns: Columns) -> Columns:
    """Return the windows of stored rows, so that they can be joined with rows that have just been read."""
    run_s, valid = columns["run_time"], columns["valid_time"]
    hours = (valid - _interval_starts(run_s, run_s, valid)) / _HOUR_S
    return {
        WINDOWS[quantity]: np.where(np.isfinite(columns[name]), np.where(hours > 0, hours, STEP_MEAN), np.nan)
        for quantity, name in FLUXES.items()
        if name in columns
    }


def _clear_sky_w_m2(position: Position, starts: Times, ends: Times) -> Floats:
    """It is never quite zero, so that a night is shared out evenly."""
    return sun.sun_between(sun.Position(*position), starts, ends).clear_ghi_w_m2 + 1e-3


def _run_numbers(columns: Columns) -> Integers:
    """A reanalysis is one series, though it is filed by day."""
    numbers = np.unique(columns["run_time"], return_inverse=True)[1]
    return np.where(columns["reanalysis"] == 1, _REANALYSIS, numbers) if "reanalysis" in columns else numbers


def _interval_starts(run: Integers, run_s: Times, valid: Times) -> Times:
    """A run's first row stands for one step, as its second does, but for no time before the run."""
    step = steps_before(run, valid)
    first = np.where(run == _REANALYSIS, valid - step, np.where(step > 0, np.maximum(valid - step, run_s), run_s))
    return np.where(np.diff(run, prepend=-2) == 0, np.roll(valid, 1), first)


def _falls_back(run: Integers, energy_wh_m2: Floats) -> Mask:
    """Tell for each row whether its run's total falls too far, as hourly values do that are taken for totals."""
    number, energy = np.unique(run, return_inverse=True)[1], np.nan_to_num(energy_wh_m2)
    rise, fall = (np.bincount(number, np.maximum(sign * energy, 0)) for sign in (1, -1))
    return np.asarray((fall > np.maximum(_MOST_FALL_SHARE * rise, _MOST_FALL_WH_M2))[number])


def _windows(
    run: Integers, run_s: Times, valid: Times, values: Floats, hours: Floats
) -> tuple[Integers, tuple[Times, Times], Floats]:
    """Return the run, the start and end, and the mean of each value's window."""
    values, length = values.astype(float), np.round(hours.astype(float) * _HOUR_S).astype(np.int64)
    step = steps_before(run, valid)
    step = np.where(step > 0, step, valid - run_s)
    is_step_sum, is_instant = length == STEP_SUM * _HOUR_S, length == INSTANT
    # Between two instants, the trapezoid rule.
    gap = np.where(np.diff(run, prepend=-2) == 0, valid - np.roll(valid, 1), 0)
    length = np.select([is_instant, length < 0], [gap, step], length)
    means = np.select(
        [is_instant, is_step_sum], [(values + np.roll(values, 1)) / 2, values * _HOUR_S / np.maximum(step, 1)], values
    )
    has = length > 0
    return run[has], ((valid - length)[has], valid[has]), means[has]
