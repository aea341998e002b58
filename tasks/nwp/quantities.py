"""The quantities that are read, the names that they go by, and their units."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpUnits
from tasks.nwp.radiation import SKY_COLUMNS, SKY_NAMES

Values = NDArray[np.floating]

WINDS = ("u", "v", "speed", "direction")
# Screen level is 2 m at most centres and 1.5 m at the Met Office.
SCREEN_HEIGHTS_M = (1.0, 3.0)
# Below the fill value 99, and above any forecast of a cyclone's mean wind.
FASTEST_WIND_MS = 98.0
HOW_TO_NAME = (
    'Name the wind with its height, like columns = { u100 = "east", v100 = "north" } or { speed80 = "ws" } '
    "(--column speed80=ws on the command line)."
)
SCALAR_COLUMNS = {
    "temperature_k": ("temperature",),
    "humidity_pct": ("humidity",),
    # Air density needs the pressure at the ground; that at sea level stands in.
    "pressure_pa": ("pressure", "sea_level_pressure"),
    "pressure_east_pa_km": ("pressure_east",),
    "pressure_north_pa_km": ("pressure_north",),
    **{column: (name,) for name, column in SKY_COLUMNS.items()},
}


class Quantity(NamedTuple):
    name: str
    height_m: float | None = None


_WIND_NAMES = {
    "u": "u|ua|ugrd|uwnd|uwind|windu|ucomponentofwind|uwindcomponent|winducomponent|xwind|eastwardwind|zonalwind"
    "|windspeedu",
    "v": "v|va|vgrd|vwnd|vwind|windv|vcomponentofwind|vwindcomponent|windvcomponent|ywind|northwardwind|meridionalwind"
    "|windspeedv",
    "speed": "speed|windspeed|ws|wspd|si|ff|sfcwind|windspd",
    "direction": "direction|winddirection|windfromdirection|windtodirection|wd|wdir|winddir|dir|dd"
    "|winddirectionfromwhichblowing",
}
_HEIGHT = r"(\d{1,3}(?:\.\d+)?)(?:m|metres?|meters?)?(?:aboveground|agl)?"
_WIND_PATTERNS = {
    name: re.compile(rf"(?:{_HEIGHT})?(?:{words})(?:heightaboveground)?(?:at)?(?:{_HEIGHT})?")
    for name, words in _WIND_NAMES.items()
}
_OTHER_NAMES = {
    "temperature": "temperature temp t2 t2m 2t tas tmp2m temperature2m 2mtemperature airtemperature2m "
    "tmp2maboveground temperaturek 2meterairtemperature 2metretemperature",
    "humidity": "humidity relativehumidity rh rh2 rh2m r2 2r hurs relativehumidity2m 2metrerelativehumidity "
    "rh2maboveground humiditypct",
    "pressure": "pressure sp ps psfc surfacepressure surfaceairpressure pressurface pressuresurface pressurepa "
    "sfcpressure",
    "sea_level_pressure": "sealevelpressure msl mslp slp psl prmsl pmsl pressuremsl pressurereducedmsl "
    "meansealevelpressure airpressureatsealevel airpressureatmeansealevel prmslmeansealevel pressurereducedtomslmsl "
    "mslpressure pressurereducedtomeansealevel",
}
_OTHERS = {word: name for name, words in _OTHER_NAMES.items() for word in words.split()} | SKY_NAMES
_NEAR_SURFACE = {"uas": "u", "vas": "v", "sfcwind": "speed"}

_SPEED_UNITS = {
    1.0: "m/s ms ms-1 m/sec mps meter/second metre/second meters/second metres/second meterspersecond metrespersecond "
    "metersecond-1 metresecond-1 meterssecond-1 msec-1",
    1852 / 3600: "kt kts kn knot knots",
    1 / 3.6: "km/h kmh-1 kmh kph km/hr kmhr-1 kilometer/hour",
    0.44704: "mph mp/h mi/h mile/hour miles/hour mih-1",
    0.3048: "ft/s fts-1",
    0.01: "cm/s cms-1",
}
_TO_MS = {word: factor for factor, words in _SPEED_UNITS.items() for word in words.split()}
_SPEED_IN_NAME = r"m[/_ ]?s(?:-1)?|m/sec|mps|kts?|kn|knots?|km[/_ ]?hr?(?:-1)?|kph|mp/?h|ft/s|bft|beaufort"
_UNIT_IN_NAME = re.compile(
    rf"(.+?)\s*(?:[(\[]([^(\[]+)[)\]]|(?:[_ ,]in)?[_ :,/.-]\s*({_SPEED_IN_NAME}|deg(?:rees?)?|°[CF]?|deg_?[CF])"
    r"|:(d|[CFK]|h?Pa))",
    re.IGNORECASE,
)
_UNIT_WITHIN_NAME = re.compile(
    rf"(?:(?<![^\W_])|(?-i:(?<=[a-z\d])(?=[A-Z])))({_SPEED_IN_NAME})(?![^\W_])", re.IGNORECASE
)
_LIKE_WIND = re.compile(
    r"wind(?!ow|[ _]?(?:farm|park|power|chill|wave|turbine))|wnd|gust|[uv]grd|wspd|wdir"
    r"|^(?:[uv]|w[sd]|speed|dir|direction)[ _]?\d",
    re.IGNORECASE,
)
_MOST_LISTED = 12


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Return a name without case, spaces and punctuation."""
    return re.sub(r"[^a-z0-9.]|(?<!\d)\.|\.(?!\d)", "", name.lower())


def split_unit(name: str) -> tuple[str, str | None]:
    """Part a column's name from its unit.

    >>> split_unit("ws100 (kt)"), split_unit("ws100_kt")
    (('ws100', 'kt'), ('ws100', 'kt'))
    """
    match = _UNIT_IN_NAME.fullmatch(unicodedata.normalize("NFKC", name).strip())
    if not match or re.fullmatch(_HEIGHT, plain(match[2] or "")):
        return name, None
    return match[1], match[2] or match[3] or match[4]


def speed_unit_within(name: str) -> str | None:
    """Return a unit of speed that stands anywhere in a name.

    >>> speed_unit_within("wind_kmh_hub"), speed_unit_within("HubKnots"), speed_unit_within("streams")
    ('kmh', 'Knots', None)
    """
    return match[1] if (match := _UNIT_WITHIN_NAME.search(name)) else None


def looks_like_wind(name: str) -> bool:
    return bool(_LIKE_WIND.search(name))


def listed(names: Iterable[str]) -> str:
    """Return names for a message: those that look like wind first, and only a count of the last of many."""
    ordered = sorted(dict.fromkeys(names), key=lambda name: not looks_like_wind(name))
    more = len(ordered) - _MOST_LISTED
    return ", ".join(repr(name[:70]) for name in ordered[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)


def quantity_named(name: str) -> Quantity | None:
    """Return what a column, variable or GRIB short name stands for.

    >>> quantity_named("x_wind_10m"), quantity_named("WindSpeed:100")
    (Quantity(name='u', height_m=10.0), Quantity(name='speed', height_m=100.0))
    """
    word = plain(name)
    if word in _OTHERS:
        return Quantity(_OTHERS[word])
    if word in _NEAR_SURFACE:
        return Quantity(_NEAR_SURFACE[word], 10.0)
    for quantity, pattern in _WIND_PATTERNS.items():
        if match := pattern.fullmatch(word):
            return Quantity(quantity, float(height) if (height := match[1] or match[2]) else None)
    return None


def in_our_units(
    values: NDArray[np.floating], quantity: str, unit: str | None, settings: NwpUnits, name: str
) -> NDArray[np.floating]:
    """Convert to m/s, degrees that the wind comes from, kelvin, percent or pascal. The settings outrank `unit`.

    >>> in_our_units(np.array([36.0]), "speed", "km/h", NwpUnits(), "ws10")
    array([10.])
    """
    word = re.sub(r"[\s*^._]", "", (unit or "").lower()).replace("⁻¹", "-1").replace("\u2212", "-")
    if quantity == "direction":
        degrees = np.degrees(values) if word.startswith("rad") else values
        blows_to = settings.direction == "to" if settings.direction else "todirection" in plain(name)
        return np.where(np.abs(degrees) <= 360.5, (degrees + 180 * blows_to) % 360, np.nan)
    if quantity in WINDS:
        if (factor := _TO_MS.get(settings.speed or word or "m/s")) is None:
            raise MeltemiError(f"{name} is in {unit!r}, which is no known unit of speed. Set units.speed.")
        return _within(values * factor, 0 if quantity == "speed" else -FASTEST_WIND_MS, FASTEST_WIND_MS)
    # On earth, kelvin and Celsius cannot be mistaken for each other; nor can Pa, hPa and kPa.
    if quantity == "temperature":
        if settings.temperature == "degF" or (
            not settings.temperature and re.fullmatch(r"(deg\w*|.?[°\ufffd])?f\w*", word)
        ):
            values = (values - 32) / 1.8
        return _within(np.where(values < 98, values + 273.15, values), 180, 335)
    if quantity == "humidity":
        # A share of 1 becomes percent. Specific humidity, in kg/kg, then stays under any relative one.
        return _within(np.where(values <= 1.1, values * 100, values), 3, 110)
    return _within(values * np.select([values < 120, values < 1200], [1000, 100], 1), 40_000, 112_000)


def _within(values: NDArray[np.floating], low: float, high: float) -> NDArray[np.floating]:
    """What no weather can be is a fill value that the file did not declare."""
    return np.where((values >= low) & (values <= high), values, np.nan)


def complete_wind(u: Values, v: Values, speed: Values, direction_deg: Values) -> tuple[Values, Values, Values]:
    """Return u, v and speed from whichever are given. Components outrank a speed, and one alone is no wind."""
    paired, angle = np.isfinite(u + v), np.radians(direction_deg)
    with np.errstate(over="ignore"):
        return (
            np.where(paired, u, -speed * np.sin(angle)),
            np.where(paired, v, -speed * np.cos(angle)),
            np.where(paired, np.hypot(u, v), speed),
        )
