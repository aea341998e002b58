"""Radiation, cloud and precipitation: their names and units, and the windows over which centres report them.

A reader hands on each flux as a mean, and beside it the length of its window in hours. Only when a run's steps are
together does `runs/fluxes.py` turn those into the means from one stored step to the next.
"""

import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from data_contracts.arrays import Floats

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
    ("ghi", "W/m2", "6h"): "dswrf sdswrf dswrfsurface downwardshortwaveradiationfluxsurfacemixedintervalsaverage",
    ("ghi", "W/m2", "instant"): "swdown",
    ("ghi", "W/m2", "step"): "ghi ghiwm2 shortwaveradiation globalradiation globalhorizontalirradiance rsds "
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
    ("cloud", "%", "instant"): "cloudcover totalcloudcover totalcloudcoveratmosphere tcdc clct clt "
    "totalcloudcoverentireatmosphere",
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
    **dict.fromkeys(("m", "mofwaterequivalent"), (1000.0, True)),
    "inch": (25.4, True),
}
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


def unit_note(quantity: str, unit: str, label: str) -> str | None:
    """Return a warning if a flux's unit is unknown. The file is still of use for its wind."""
    if _unit_word(unit) in _units(quantity):
        return None
    what, usual = ("precipitation", "mm, m or mm/h") if quantity == "precipitation" else ("radiation", "W/m2 or J/m2")
    return f"{label} is left out, as {unit!r} is no known unit of {what}. Give it in {usual}."


def is_sum(quantity: str, unit: str) -> bool:
    return _units(quantity)[_unit_word(unit)][1]


def usual_window(quantity: str, unit: str, names: tuple[str, ...], hindsight: bool) -> str:
    """Return the window of a flux whose file states none. A name's own holds only for the name's kind of unit."""
    usual_unit, window = convention_of(quantity, *names)
    is_summed = is_sum(quantity, unit)
    if is_summed != is_sum(quantity, usual_unit):
        window = "run" if _unit_word(unit) == "jm2" else "step"
    if not is_summed and "instant" in names[0].lower():
        return "instant"
    # ERA5 keeps ECMWF's names, but sums over the hour before, also where only some hours were asked for.
    return "1h" if hindsight and window == "run" else window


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


def flux_and_window(values: NDArray[Any], quantity: str, unit: str, hours: Floats) -> dict[str, Floats]:
    """Return a flux in W/m² or mm/h, and its windows, by quantity. `hours` goes along the first axis of `values`.

    >>> flux_and_window(np.array([7.2e6]), "ghi", "J m**-2", np.array([4.0]))
    {'ghi': array([500.]), 'ghi_window': array([4.])}
    """
    factor, is_summed = _units(quantity)[_unit_word(unit)]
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
        # A few stray values among shares do not make them percentages.
        percents, shares = ((values > 1.5) & (values <= 100)).sum(), ((values > 0) & (values < 1)).sum()
        is_percent = unit.strip().lower() in ("%", "percent") or percents > shares / 2
        values, most = values / (100 if is_percent else 1), 1.0
    return np.where((values > -0.01) & (values < 1.01 * most), np.clip(values, 0, most), np.nan)


def _units(quantity: str) -> dict[str, tuple[float, bool]]:
    return _PRECIPITATION_UNITS if quantity == "precipitation" else _RADIATION_UNITS


def _unit_word(unit: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", unit).lower().replace("watt", "w"))
