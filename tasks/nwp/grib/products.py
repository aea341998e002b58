"""What a GRIB field is: its quantity, height, times and ensemble member."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from data_contracts.errors import MeltemiError
from tasks.nwp.grib.messages import GribField
from tasks.nwp.grib.sky import SUMMED, SkyParameter, sky_parameter
from tasks.nwp.quantities import SCREEN_HEIGHTS_M, WINDS, Quantity, quantity_named
from tasks.nwp.radiation import CLOUDS, INSTANT, SKY_COLUMNS, is_sum
from tasks.nwp.samples import NO_MEMBER

# WMO code table 4.2, by discipline, category and number. Discipline 192 holds ECMWF's GRIB 1 parameters.
_GRIB2 = {
    (0, 2, 0): Quantity("direction"),
    (0, 2, 1): Quantity("speed"),
    (0, 2, 2): Quantity("u"),
    (0, 2, 3): Quantity("v"),
    (0, 0, 0): Quantity("temperature"),
    (0, 1, 1): Quantity("humidity"),
    (0, 3, 0): Quantity("pressure"),
    (0, 3, 1): Quantity("sea_level_pressure"),
    (192, 228, 239): Quantity("u", 200),
    (192, 228, 240): Quantity("v", 200),
    (192, 228, 246): Quantity("u", 100),
    (192, 228, 247): Quantity("v", 100),
    (192, 228, 249): Quantity("speed", 100),
}
# Numbers from 192 on mean something else at each centre. 74 is the Met Office.
_LOCAL_GRIB2 = {
    (74, 0, 2, 192): Quantity("u"),
    (74, 0, 2, 193): Quantity("v"),
    (74, 0, 2, 194): Quantity("direction"),
    (74, 0, 2, 195): Quantity("speed"),
}
# GRIB 1 code table 2. The HARMONIE centres' table 253 keeps these numbers.
_GRIB1 = {31: "direction", 32: "speed", 33: "u", 34: "v", 11: "temperature", 1: "pressure", 2: "sea_level_pressure"}
_WMO_TABLES = (0, 1, 2, 3, 253)

# Level types: GRIB 2 code table 4.5, GRIB 1 code table 3.
_GROUND, _SEA_LEVEL, _ABOVE_GROUND, _NO_LEVEL = 1, 101, 103, 255
_GRIB1_LEVELS = {1: _GROUND, 102: _SEA_LEVEL, 105: _ABOVE_GROUND, 125: _ABOVE_GROUND}
_CENTIMETRES = 125

# Code table 4.0: a value at one time, of a lone forecast or of a member; and a summary of an ensemble.
_SINGLE, _MEMBERS, _DERIVED = 0, (1, 60), 2
# The same three over a window, and the processes of code table 4.10 and of GRIB 1's table 5 that are of use there.
_WINDOWED = {8: _SINGLE, 11: 1, 61: 60, 12: _DERIVED}
_AVERAGE, _ACCUMULATION = 0, 1
_GRIB1_PROCESSES = {3: _AVERAGE, 4: _ACCUMULATION}
_ERROR_ESTIMATES = (6, 7)  # Code table 4.3. They carry the number of the quantity whose error they are.
_GRIB1_INSTANTS = (0, 1, 10)
_UNIT_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200}
_UNITS = {1: _UNIT_SECONDS | {13: 900, 14: 1800, 254: 1}, 2: _UNIT_SECONDS | {13: 1, 14: 900, 15: 1800}}
_REANALYSIS_STATUS = (3, 8, 9, 10, 11)  # Code table 1.3.
_REANALYSIS_CLASSES = ("ea", "e2", "e4", "e5", "e6", "ei", "ep", "er", "l5", "rr", "ur")
_REMEMBERED = 20_000
_HOUR_S = 3600


@dataclass(frozen=True)
class Product:
    quantity: Quantity
    lead_s: int
    member: int
    hindsight: bool
    # Another field of the same quantity and time replaces this one.
    preliminary: bool
    # Of radiation, cloud and precipitation: the unit, and the length of the window that ends at the lead.
    unit: str = ""
    window_h: float = INSTANT


# A run repeats the product sections of the one before, and asking ecCodes costs more than a small field's data.
_products: dict[bytes, Product | str] = {}
_names: dict[bytes, str] = {}


def product_of(field: GribField, with_sky: bool) -> Product | str:
    """The product, or a few words on why a wind is of no use; empty for anything else."""
    sections, sky = field.sections, sky_parameter(field)
    if sky and not with_sky:
        return ""
    if field.edition == 2:
        if not sky and _grib2_quantity(field) is None:
            return ""
        key = sections[0][6:8] + sections[1][5:12] + sections[1][19:] + sections.get(2, b"") + sections[4]
    else:
        key = sections[4][:12] + sections[4][17:24] + sections[4][25:26] + sections[4][28:]
    if (product := _products.get(key)) is None:
        if len(_products) > _REMEMBERED:
            _products.clear()
        product = _products[key] = (_grib2_product if field.edition == 2 else _grib1_product)(field, sky)
    return product


def parameter_name(field: GribField) -> str:
    """Return ecCodes' name for a field's parameter, or else its numbers."""
    sections = field.sections
    numbers = sections[0][6:7] + sections[4][9:11] if field.edition == 2 else sections[4][3:9:5]
    key = numbers + (
        sections[1][5:7] + sections[4][22:28] if field.edition == 2 else sections[4][4:5] + sections[4][9:12]
    )
    if key not in _names:
        name = field.message.get("name", "unknown")
        _names[key] = f"parameter {'/'.join(map(str, numbers))}" if name == "unknown" else name
    return _names[key]


def run_time_s(field: GribField) -> int:
    if field.edition == 2:
        year, rest = int.from_bytes(field.sections[1][12:14]), field.sections[1][14:19]
    else:
        year, rest = (field.sections[4][24] - 1) * 100 + field.sections[4][12], field.sections[4][13:17] + b"\0"
    try:
        month, day, hour, minute, second = rest
        return int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
    except ValueError:
        raise MeltemiError(f"the message at byte {field.offset:,} has an impossible date. Ask its provider.") from None


def _grib2_quantity(field: GribField) -> Quantity | None:
    discipline, (category, number) = field.sections[0][6], field.sections[4][9:11]
    centre = int.from_bytes(field.sections[1][5:7])
    return _GRIB2.get((discipline, category, number)) or _LOCAL_GRIB2.get((centre, discipline, category, number))


def _grib2_product(field: GribField, sky: SkyParameter | None) -> Product | str:
    get = field.message.get
    if (quantity := Quantity(sky.name) if sky else _grib2_quantity(field)) is None:
        return ""
    template, window = get("productDefinitionTemplateNumber:int"), None
    if sky and template in _WINDOWED:
        if get("numberOfTimeRange:int") != 1:
            return ""
        length_s = _seconds(field, get("lengthOfTimeRange:int"), get("indicatorOfUnitForTimeRange:int"))
        template, window = _WINDOWED[template], (get("typeOfStatisticalProcessing:int"), length_s)
    is_mean = template == _DERIVED and get("derivedForecast:int") in (0, 1)
    if (template not in (_SINGLE, *_MEMBERS) and not is_mean) or get("typeOfGeneratingProcess:int") in _ERROR_ESTIMATES:
        return "statistics of wind" * (quantity.name in WINDS)
    level_type = get("typeOfFirstFixedSurface:int")
    same_level = get("scaledValueOfSecondFixedSurface:int") in (0, get("scaledValueOfFirstFixedSurface:int"), 2**31 - 1)
    if get("typeOfSecondFixedSurface:int") != _NO_LEVEL and level_type == _ABOVE_GROUND and not same_level:
        return "wind in layers" * (quantity.name in WINDS)
    scale = get("scaleFactorOfFirstFixedSurface:int")
    level = get("scaledValueOfFirstFixedSurface:int") / 10.0 ** (scale if abs(scale) < 10 else 0)
    member = get("perturbationNumber:int") if template in _MEMBERS else NO_MEMBER
    lead = get("forecastTime:int"), get("indicatorOfUnitOfTimeRange:int")
    product = _product(field, quantity, level_type, level, lead, member)
    return _sky_product(field, product, sky, window) if sky and isinstance(product, Product) else product


def _grib1_product(field: GribField, sky: SkyParameter | None) -> Product | str:
    table, number, level_type = (field.sections[4][octet] for octet in (3, 8, 9))
    if not sky and table in _WMO_TABLES and number not in _GRIB1:
        return ""
    get = field.message.get
    if sky or table in _WMO_TABLES:
        quantity: Quantity | None = Quantity(sky.name if sky else _GRIB1[number])
    else:
        quantity = quantity_named(name := get("shortName", "")) or (Quantity("temperature") if name == "t" else None)
        quantity = Quantity("temperature", 2) if name == "2t" else quantity
    if quantity is None or (quantity.name in SKY_COLUMNS and not sky):
        return ""
    kind, indicator, window = get("marsType", ""), get("timeRangeIndicator:int"), None
    if sky and indicator in _GRIB1_PROCESSES:
        unit, start, end = field.sections[4][17:20]
        window = _GRIB1_PROCESSES[indicator], _seconds(field, end - start, unit)
    if (indicator not in _GRIB1_INSTANTS and not window) or kind in ("es", "ep", "efi", "ses"):
        return "statistics of wind" * (quantity.name in WINDS)
    level = int.from_bytes(field.sections[4][10:12]) / (100 if level_type == _CENTIMETRES else 1)
    in_ensemble = kind in ("cf", "pf") or (kind != "em" and get("numberOfForecastsInEnsemble:int", 0) > 0)
    member = get("perturbationNumber:int", 0) if in_ensemble else NO_MEMBER
    count = int.from_bytes(field.sections[4][18 : 20 if indicator == 10 else 19]) * (indicator != 1)
    product = _product(field, quantity, _GRIB1_LEVELS.get(level_type), level, (count, field.sections[4][17]), member)
    return _sky_product(field, product, sky, window) if sky and isinstance(product, Product) else product


def _sky_product(
    field: GribField, product: Product, sky: SkyParameter, window: tuple[int, int] | None
) -> Product | str:
    """Move a product to the end of its `window`, which is a statistical process and a length in seconds."""
    process, length_s = window or (None, 0)
    if process not in (None, _AVERAGE, _ACCUMULATION) or length_s < 0:
        return ""
    product = replace(product, lead_s=product.lead_s + length_s, unit=sky.unit)
    # GFS has both an instant and a mean of cloud and of precipitation.
    if sky.name in CLOUDS:
        return "" if process == _ACCUMULATION else replace(product, preliminary=product.preliminary or bool(window))
    unit = SUMMED.get(sky.unit, sky.unit) if process == _ACCUMULATION else sky.unit
    if not window and not is_sum(sky.name, unit):
        return replace(product, preliminary=True)
    dataset = field.message.get("marsClass", "")
    # ECMWF's GRIB 1 gives a sum only its end. ERA5-Land's sums run from the start, whatever its steps say.
    if not window or dataset == "l5":
        length_s = min(product.lead_s, _HOUR_S) if dataset == "ea" else product.lead_s
    return replace(product, unit=unit, window_h=length_s / _HOUR_S if length_s else math.nan)


def _product(
    field: GribField, quantity: Quantity, level_type: int | None, level: float, lead: tuple[int, int], member: int
) -> Product | str:
    get: Any = field.message.get
    height_m = level if level_type == _ABOVE_GROUND and level else quantity.height_m
    if quantity.name in WINDS:
        if height_m is None:
            return f"wind on {get('typeOfLevel', 'unknown')} levels"
        quantity = Quantity(quantity.name, round(height_m, 2))
    elif quantity.name in ("temperature", "humidity"):
        if height_m is None or not SCREEN_HEIGHTS_M[0] <= height_m <= SCREEN_HEIGHTS_M[1]:
            return ""
        quantity = Quantity(quantity.name)
    elif quantity.name == "pressure":
        # HIRLAM and HARMONIE write sea level as 0 m above the sea (GRIB 1 type 103), the ground as 0 m above it.
        if level_type == _SEA_LEVEL or (field.edition == 1 and field.sections[4][9:12] == b"\x67\0\0"):
            quantity = Quantity("sea_level_pressure")
        elif level_type != _GROUND and (level_type != _ABOVE_GROUND or level):
            return ""
    hindsight = get("marsClass", "") in _REANALYSIS_CLASSES or (
        field.edition == 2 and field.sections[1][19] in _REANALYSIS_STATUS
    )
    preliminary = hindsight and get("experimentVersionNumber", "") == "0005"
    return Product(quantity, _seconds(field, *lead), member, hindsight, preliminary)


def _seconds(field: GribField, count: int, unit: int) -> int:
    if count and unit not in _UNITS[field.edition]:
        raise MeltemiError(f"the message at byte {field.offset:,} counts its step in months or longer. Leave it out.")
    return count * _UNITS[field.edition].get(unit, 0)
