"""The columns of the stored tables. Every time is a timezone-aware UTC timestamp.

Measurements: one row per asset and forecast-step interval.

    end                  the interval's end
    power_mw             its mean; NaN in a gap. Flagged values stay
    flags                the final `Flag` bits
    known_at             when the row could first be used
    flagged_at           when it was known to be unfit to learn from; NaT if never
    invalid_at           when it was known not to show wind or demand at all (not for `HELD_DOWN`); NaT if never
    wind_speed_ms, wind_direction_deg, temperature_c, available_mw, setpoint_mw, turbine_<name>_mw      optional
    curtailed_mw         optional: an estimate of what a set-point or the export limit has cost
    iced_mw              optional: how much of the planned capacity ice was known to take, at the time

Weather: one row per source, site, run and valid time, with instantaneous values at the source's own steps.

    run_time, valid_time
    known_at                                 when the run could first be used
    invalid_at                               optional: `known_at`, where a contract has rejected the run
    speed_<h>m, u_<h>m, v_<h>m               at the site, per height; earth-relative; u and v absent with no direction
    point<k>_speed_<h>m, point<k>_u_<h>m, point<k>_v_<h>m      optional: the grid points around it
    member<k>_speed_<h>m                     optional: ensemble members
    temperature_k, humidity_pct, pressure_pa, pressure_east_pa_km, pressure_north_pa_km      optional
    cloud_share, cloud_water_kg_m2, cloud_ice_kg_m2      optional, at sites that need radiation
    ghi_w_m2, direct_w_m2, thermal_w_m2, top_net_w_m2, precipitation_mm_h      likewise, but each is the mean since
                                             the run's previous valid time, or in its first row over one step.
                                             Radiation is on a level plane
    reanalysis                               optional: 1 where the values were made with hindsight
"""

import re
from collections.abc import Iterable
from typing import Literal, get_args

TIME = "datetime64[us, UTC]"

Kind = Literal["farm", "solar", "region", "load", "system"]

# The weather columns that hold a mean over a step, and not a value at its end.
STEP_MEANS = ("ghi_w_m2", "direct_w_m2", "thermal_w_m2", "top_net_w_m2", "precipitation_mm_h")

# In order of precedence: a row gets the first that applies.
Status = Literal["fallback", "cold_start", "no_nwp", "stale_nwp", "no_scada", "full"]
STATUSES: tuple[Status, ...] = get_args(Status)

# A vendor's forecasts are stored like a weather source, under a name that no project file can give to one.
VENDOR_SOURCE = "(vendor)"
VENDOR_MODEL = "vendor"
PUBLISHED_MODEL = "combined"
# The stage of the replay that holds `combined` before anything holds it down.
POSSIBLE_STAGE = "possible"
# The stage that holds the wind that is published for a farm.
WIND_STAGE = "wind"
# How each note on a stop, an outage or a limit begins.
HELD_DOWN_NOTE = "held down"
STOPPED_NOTE = f"{HELD_DOWN_NOTE}: stopped"
ICING_RISK_NOTE = "icing risk"
REFERENCE_MODELS = ("persistence", "climatology", "new_reference")

# The forecast table. The quantiles of power stand between the two, and those of the wind come last.
FORECAST_HEAD = ("asset", "kind", "model", "issue_time", "valid_start", "valid_end", "lead_hours", "mean")
FORECAST_TAIL = (
    "status",
    "notes",
    "scada_age_hours",
    "published_at",
    "nwp_run",
    "risk_index",
    "settings",
    "meltemi_version",
    "possible_mw",
    "nwp_wind_ms",
    "wind_ms",
)


def quantile_column(level: float) -> str:
    """Return the name of a level's column.

    >>> quantile_column(0.025)
    'q2_5'
    """
    return f"q{level * 100:g}".replace(".", "_")


def quantile_levels(columns: Iterable[str]) -> dict[str, float]:
    """Return the quantile columns among `columns` with their levels, lowest first.

    >>> quantile_levels(["mean", "q50", "q2_5"])
    {'q2_5': 0.025, 'q50': 0.5}
    """
    found = {c: round(float(c[1:].replace("_", ".")) / 100, 8) for c in columns if re.fullmatch(r"q\d+(_\d+)?", c)}
    return dict(sorted(found.items(), key=lambda item: item[1]))


def wind_levels(columns: Iterable[str]) -> dict[str, float]:
    """Return the columns of the wind's quantiles with their levels, lowest first.

    >>> wind_levels(["q50", "wind_ms", "wind_q50", "wind_q2_5"])
    {'wind_q2_5': 0.025, 'wind_q50': 0.5}
    """
    levels = quantile_levels(name.removeprefix("wind_") for name in columns if name.startswith("wind_"))
    return {f"wind_{name}": level for name, level in levels.items()}


def wind_column(quantity: str, height_m: float, prefix: str = "") -> str:
    """Return the name of a column of stored wind.

    >>> wind_column("u", 100, "point3_")
    'point3_u_100m'
    """
    return f"{prefix}{quantity}_{height_m:g}m"


def wind_heights(columns: Iterable[str], quantity: str = "speed", prefix: str = "") -> list[float]:
    """Return the heights at which `columns` hold a quantity, lowest first.

    >>> wind_heights(["speed_100m", "u_80m", "speed_10m"])
    [10.0, 100.0]
    """
    pattern = re.compile(rf"{prefix}{quantity}_([\d.]+)m")
    return sorted(float(match[1]) for column in columns if (match := pattern.fullmatch(column)))
