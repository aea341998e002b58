"""Radiation, cloud and precipitation: their names and units, and the windows over which centres report them.

A reader hands on each flux as a mean, and beside it the length of its window in hours. Only when a run's steps are
together does `as_interval_means` turn those into the means from one stored step to the next.
"""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from data_contracts.arrays import Floats, Integers, Mask, Times
from data_contracts.errors import MeltemiError
from models.weather.interval_means import interval_means, steps_before

_Columns = dict[str, NDArray[Any]]

FLUXES = {
    "ghi": "ghi_w_m2",
    "direct": "direct_w_m2",
    "diffuse": "diffuse_w_m2",
    "thermal": "thermal_w_m2",
    "top_net": "top_net_w_m2",
    "precipitation": "precipitation_mm_h",
}
CLOUDS = {"cloud": "cloud_share", "cloud_water": "cloud_water_kg_m2", "cloud_ice": "cloud_ice_kg_m2"}
WINDOWS = {name: f"{name}_window" for name in FLUXES}
# By quantity, the column in which readers hand it on.
SKY_COLUMNS = FLUXES | CLOUDS | {window: window for window in WINDOWS.values()}

# In place of a window's length: the value is of one instant, or is a mean or a sum since the step before.
INSTANT, STEP_MEAN, STEP_SUM = 0, -1, -2
_HOUR_S = 3600

# The quantity, and the unit and window that hold unless the file or the settings say otherwise; then its names.
_NAMES = {
    ("ghi", "J/m2", "run"): "ssrd surfacesolarradiationdownwards acswdnb "
    "integralofsurfacedownwellingshortwavefluxinairwrttime",
    ("ghi", "W/m2", "6h"): "dswrf sdswrf dswrfsurface",
    ("ghi", "W/m2", "instant"): "swdown",
    ("ghi", "W/m2", "step"): "ghi ghiwm2 shortwaveradiation globalradiation globalhorizontalirradiance rsds swgdn "
    "surfacedownwellingshortwavefluxinair downwardshortwaveradiationfluxsurface",
    ("direct", "J/m2", "run"): "fdir",
    ("direct", "W/m2", "run"): "aswdirs",
    ("direct", "W/m2", "step"): "direct directwm2 directradiation bhi surfacedirectdownwellingshortwavefluxinair",
    ("diffuse", "W/m2", "run"): "aswdifds",
    ("diffuse", "W/m2", "step"): "diffuse diffusewm2 diffuseradiation dhi surfacediffusedownwellingshortwavefluxinair",
    ("thermal", "J/m2", "run"): "strd surfacethermalradiationdownwards "
    "integralofsurfacedownwellinglongwavefluxinairwrttime",
    ("thermal", "W/m2", "6h"): "dlwrf sdlwrf dlwrfsurface",
    ("thermal", "W/m2", "step"): "thermal thermalwm2 rlds surfacedownwellinglongwavefluxinair "
    "downwardlongwaveradiationfluxsurface",
    ("top_net", "J/m2", "run"): "tsr topnetsolarradiation",
    ("top_net", "W/m2", "step"): "topnet topnetwm2 toanetdownwardshortwaveflux",
    ("precipitation", "m", "run"): "tp",
    ("precipitation", "mm", "run"): "totprec precipitationamountacc",
    ("precipitation", "mm", "step"): "precipitation",
    ("precipitation", "mm/h", "step"): "precipitationmmh",
    ("precipitation", "mm/s", "step"): "precipitationflux precipitationsurface",
    ("cloud", "1", "instant"): "cloud cloudshare tcc cloudareafraction",
    ("cloud", "%", "instant"): "cloudcover totalcloudcover totalcloudcoveratmosphere tcdc clct clt",
    ("cloud_water", "kg/m2", "instant"): "cloudwater cloudwaterkgm2 tclw tqc atmospheremasscontentofcloudliquidwater",
    ("cloud_ice", "kg/m2", "instant"): "cloudice cloudicekgm2 tciw tqi atmospheremasscontentofcloudice",
}
_CONVENTIONS = {word: convention for convention, words in _NAMES.items() for word in words.split()}
SKY_NAMES = {word: convention[0] for word, convention in _CONVENTIONS.items()}

# By unit, as `_unit_word` spells it: the factor to ours, and whether it is a sum. Sums become Wh/m² or mm.
_RADIATION_UNITS = {
    "wm2": (1.0, False),
    "kwm2": (1000.0, False),
    "jm2": (1 / _HOUR_S, True),
    "wsm2": (1 / _HOUR_S, True),
    "wm2s": (1 / _HOUR_S, True),
    "kjm2": (1e3 / _HOUR_S, True),
    "mjm2": (1e6 / _HOUR_S, True),
    "jcm2": (1e4 / _HOUR_S, True),
    "whm2": (1.0, True),
    "kwhm2": (1000.0, True),
}
_PRECIPITATION_UNITS = {
    **dict.fromkeys(("mm", "kgm2"), (1.0, True)),
    **dict.fromkeys(("mmh", "mmh1", "mmhr"), (1.0, False)),
    **dict.fromkeys(("mms", "mms1", "kgm2s", "kgm2s1"), (float(_HOUR_S), False)),
    "m": (1000.0, True),
    "inch": (25.4, True),
}
# Packing rounds each total, so that a difference of two can be this far below zero. More is left for the contract.
_ROUNDING_W_M2, _ROUNDING_MM_H = 100.0, 1.0
_MOST_CLOUD_KG_M2 = 50.0


def convention_of(quantity: str, *names: str) -> tuple[str, str]:
    """Return the usual unit and window of the first name that is known. A member or a model may follow in a name.

    >>> convention_of("ghi", "ssrd_member01"), convention_of("ghi", "Einstrahlung")
    (('J/m2', 'run'), ('W/m2', 'step'))
    """
    for word in (re.sub(r"[^a-z0-9]", "", name.lower()) for name in (*names, quantity)):
        if known := [each for each, named in SKY_NAMES.items() if named == quantity and word.startswith(each)]:
            return _CONVENTIONS[max(known, key=len)][1:]
    raise KeyError(quantity)


def is_sum(quantity: str, unit: str, label: str) -> bool:
    return _unit(quantity, unit, label)[1]


def usual_window(quantity: str, unit: str, names: tuple[str, ...], hindsight: bool) -> str:
    """Return the window of a flux whose file states none. A name's own holds only for the name's kind of unit."""
    usual_unit, window = convention_of(quantity, *names)
    is_summed = is_sum(quantity, unit, names[0])
    if is_summed != is_sum(quantity, usual_unit, names[0]):
        window = "run" if _unit_word(unit) == "jm2" else "step"
    # ERA5 keeps ECMWF's names, but sums from one step to the next.
    return "step" if hindsight and window == "run" else window


def window_hours(window: str, lead_s: ArrayLike) -> Floats:
    """Return the lengths of windows of one kind, by the leads at which they end.

    >>> window_hours("6h", np.array([3, 6, 7]) * 3600).tolist()
    [3.0, 6.0, 1.0]
    """
    lead_s = np.asarray(lead_s, dtype=float)
    if window in ("step", "instant"):
        return np.full(lead_s.shape, float(STEP_MEAN if window == "step" else INSTANT))
    if window == "run":
        return np.where(lead_s > 0, lead_s / _HOUR_S, np.nan)
    return np.asarray(((lead_s - 1) % (int(window.removesuffix("h")) * _HOUR_S) + 1) / _HOUR_S)


def flux_and_window(values: NDArray[Any], quantity: str, unit: str, hours: Floats, label: str) -> dict[str, Floats]:
    """Return a flux in W/m² or mm/h, and its windows, by quantity. `hours` goes along the first axis of `values`.

    >>> flux_and_window(np.array([7.2e6]), "ghi", "J m**-2", np.array([4.0]), "ssrd")
    {'ghi': array([500.]), 'ghi_window': array([4.])}
    """
    factor, is_summed = _unit(quantity, unit, label)
    hours = hours.reshape(-1, *[1] * (values.ndim - 1))
    values = values * factor
    if is_summed:
        values = values / np.where(hours == STEP_MEAN, 1, np.where(hours > 0, hours, np.nan))
        hours = np.where(hours == STEP_MEAN, STEP_SUM, hours)
    is_known = np.isfinite(values + hours)
    return {quantity: np.where(is_known, values, np.nan), WINDOWS[quantity]: np.where(is_known, hours, np.nan)}


def cloud_in_our_units(values: NDArray[Any], quantity: str, unit: str) -> Floats:
    """Convert to a share of 1, or to kg/m². What no cloud can be is a fill value that the file did not declare."""
    if quantity != "cloud":
        values, most = values / (1000 if _unit_word(unit) == "gm2" else 1), _MOST_CLOUD_KG_M2
    elif _unit_word(unit).startswith("okta"):
        values, most = values / 8, 1.0
    else:
        is_percent = unit.strip().lower() in ("%", "percent") or ((values > 1.5) & (values <= 100)).any()
        values, most = values / (100 if is_percent else 1), 1.0
    return np.where((values > -0.01) & (values < 1.01 * most), np.clip(values, 0, most), np.nan)


def as_interval_means(columns: Mapping[str, NDArray[Any]], kept: Mask) -> _Columns:
    """Return the `kept` rows of whole runs, with each flux as its mean since the kept row before, or the run's start.

    Rows are in the order of run and valid time, both in seconds.
    """
    run_s, valid = columns["run_time"], columns["valid_time"]
    # A reanalysis is one series, though it is filed by day.
    hindsight = columns["reanalysis"] == 1 if "reanalysis" in columns else np.zeros(len(valid), bool)
    run = np.where(hindsight, -1, np.unique(run_s, return_inverse=True)[1])
    starts = _interval_starts(run[kept], run_s[kept], valid[kept])
    found = {name: values[kept] for name, values in columns.items() if name not in WINDOWS.values()}
    for quantity, name in FLUXES.items():
        if name in columns and WINDOWS[quantity] in columns:
            has = np.isfinite(columns[name] + columns[WINDOWS[quantity]])
            rows = (each[has] for each in (run, run_s, valid, columns[name], columns[WINDOWS[quantity]]))
            means = interval_means(*_windows(*rows), (run[kept], starts, valid[kept]))
            rounding = _ROUNDING_MM_H if quantity == "precipitation" else _ROUNDING_W_M2
            found[name] = np.where((means < 0) & (means > -rounding), 0, means).astype(np.float32)
    if (diffuse := found.pop(FLUXES["diffuse"], None)) is not None:
        ghi, direct = (found.get(FLUXES[name], diffuse * np.nan) for name in ("ghi", "direct"))
        found[FLUXES["ghi"]] = np.where(np.isnan(ghi), direct + diffuse, ghi)
        found[FLUXES["direct"]] = np.where(np.isnan(direct), np.maximum(ghi - diffuse, 0), direct)
    return found


def stored_windows(columns: Mapping[str, NDArray[Any]]) -> _Columns:
    """Return the windows of stored rows, so that they can be joined with rows that have just been read."""
    run_s, valid = columns["run_time"], columns["valid_time"]
    hours = (valid - _interval_starts(run_s, run_s, valid)) / _HOUR_S
    return {
        WINDOWS[quantity]: np.where(np.isfinite(columns[name]), np.where(hours > 0, hours, STEP_MEAN), np.nan)
        for quantity, name in FLUXES.items()
        if name in columns
    }


def _interval_starts(run: Integers, run_s: Times, valid: Times) -> Times:
    first = np.where(run == -1, valid - steps_before(run, valid), run_s)
    return np.where(np.diff(run, prepend=-2) == 0, np.roll(valid, 1), first)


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


def _unit(quantity: str, unit: str, label: str) -> tuple[float, bool]:
    is_rain = quantity == "precipitation"
    if (found := (_PRECIPITATION_UNITS if is_rain else _RADIATION_UNITS).get(_unit_word(unit))) is None:
        what, usual = ("precipitation", "mm, m or mm/h") if is_rain else ("radiation", "W/m2 or J/m2")
        raise MeltemiError(f"{label} is in {unit!r}, which is no known unit of {what}. Give it in {usual}.")
    return found


def _unit_word(unit: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", unit).lower().replace("watt", "w"))
