"""Radiation, cloud and precipitation in GRIB: the numbers and levels under which the centres send them."""

from typing import NamedTuple

from tasks.nwp.grib.messages import GribField


class SkyParameter(NamedTuple):
    """A quantity, and its unit in a field that is not accumulated."""

    name: str
    unit: str


_ECMWF, _NCEP, _DWD, _HARMONIE_TABLE = 98, 7, 78, 253
# By centre, or None for any, then discipline, category and number: WMO code table 4.2, and the centres' own.
_GRIB2 = {
    (None, 0, 4, 3): SkyParameter("ghi", "W/m2"),
    (None, 0, 4, 7): SkyParameter("ghi", "W/m2"),
    (None, 0, 4, 9): SkyParameter("top_net", "W/m2"),
    (None, 0, 4, 13): SkyParameter("direct", "W/m2"),
    (None, 0, 4, 14): SkyParameter("diffuse", "W/m2"),
    (None, 0, 5, 3): SkyParameter("thermal", "W/m2"),
    (None, 0, 1, 7): SkyParameter("precipitation", "mm/s"),
    (None, 0, 1, 8): SkyParameter("precipitation", "mm"),
    (None, 0, 1, 52): SkyParameter("precipitation", "mm/s"),
    (None, 0, 1, 69): SkyParameter("cloud_water", "kg/m2"),
    (None, 0, 1, 70): SkyParameter("cloud_ice", "kg/m2"),
    (None, 0, 6, 1): SkyParameter("cloud", "%"),
    (_NCEP, 0, 4, 192): SkyParameter("ghi", "W/m2"),
    (_NCEP, 0, 5, 192): SkyParameter("thermal", "W/m2"),
    (_DWD, 0, 4, 198): SkyParameter("direct", "W/m2"),
    (_DWD, 0, 4, 199): SkyParameter("diffuse", "W/m2"),
    (_ECMWF, 0, 1, 193): SkyParameter("precipitation", "m"),
    (_ECMWF, 0, 6, 192): SkyParameter("cloud", "1"),
}
# By centre, table and number. WMO's tables 0 to 3 count as 2.
_GRIB1 = {
    (None, 2, 117): SkyParameter("ghi", "W/m2"),
    (None, 2, 113): SkyParameter("top_net", "W/m2"),
    (None, 2, 59): SkyParameter("precipitation", "mm/s"),
    (None, 2, 61): SkyParameter("precipitation", "mm"),
    (None, 2, 71): SkyParameter("cloud", "%"),
    (None, _HARMONIE_TABLE, 117): SkyParameter("ghi", "J/m2"),
    (None, _HARMONIE_TABLE, 61): SkyParameter("precipitation", "mm"),
    (None, _HARMONIE_TABLE, 71): SkyParameter("cloud", "1"),
    (_NCEP, 2, 204): SkyParameter("ghi", "W/m2"),
    (_NCEP, 2, 205): SkyParameter("thermal", "W/m2"),
    (_DWD, 201, 22): SkyParameter("direct", "W/m2"),
    (_DWD, 201, 23): SkyParameter("diffuse", "W/m2"),
    (_ECMWF, 128, 169): SkyParameter("ghi", "J/m2"),
    (_ECMWF, 228, 21): SkyParameter("direct", "J/m2"),
    (_ECMWF, 128, 175): SkyParameter("thermal", "J/m2"),
    (_ECMWF, 128, 178): SkyParameter("top_net", "J/m2"),
    (_ECMWF, 128, 228): SkyParameter("precipitation", "m"),
    (_ECMWF, 128, 164): SkyParameter("cloud", "1"),
    (_ECMWF, 128, 78): SkyParameter("cloud_water", "kg/m2"),
    (_ECMWF, 128, 79): SkyParameter("cloud_ice", "kg/m2"),
}
_ECMWF_GRIB1_DISCIPLINE = 192
# The level types that both editions share, and by edition that of a height above ground.
_GROUND, _TOP, _WHOLE_COLUMN, _NO_LEVEL = 1, 8, (10, 200), 255
_ABOVE_GROUND = {1: 105, 2: 103}
# What a rate becomes when it is accumulated.
SUMMED = {"W/m2": "J/m2", "mm/s": "mm"}


def sky_parameter(field: GribField) -> SkyParameter | None:
    """Return what a field holds, if that is of the whole sky. This reads only the header's bytes."""
    product = field.sections[4]
    if field.edition == 1:
        centre = _ECMWF if product[25] == _ECMWF else product[4]
        numbers = 2 if product[3] <= 3 else product[3], product[8]
        return _at_its_level(_GRIB1.get((None, *numbers)) or _GRIB1.get((centre, *numbers)), field)
    centre, discipline = int.from_bytes(field.sections[1][5:7]), field.sections[0][6]
    if discipline == _ECMWF_GRIB1_DISCIPLINE:
        return _GRIB1.get((_ECMWF, product[9], product[10]))
    key = discipline, product[9], product[10]
    return _at_its_level(_GRIB2.get((None, *key)) or _GRIB2.get((centre, *key)), field)


def _at_its_level(found: SkyParameter | None, field: GribField) -> SkyParameter | None:
    """The same numbers also stand for the cloud of one layer, and for the radiation at other levels."""
    product = field.sections[4]
    if found is None or len(product) < (12 if field.edition == 1 else 34):
        return None
    kind, level, upper = (product[9], product[10:12], _NO_LEVEL)
    if field.edition == 2:
        kind, level, upper = product[22], product[24:28], product[28]
    if found.name == "top_net":
        # ECMWF's GRIB 1 puts all single-level fields on the ground.
        return found if kind == _TOP or found.unit == "J/m2" else None
    is_ground = kind == _GROUND or (kind == _ABOVE_GROUND[field.edition] and not any(level))
    return found if (is_ground or kind in _WHOLE_COLUMN) and upper in (_NO_LEVEL, _TOP, _GROUND) else None
