"""A GRIB field's values at a few points."""

import struct
from functools import lru_cache

import numpy as np
from cfgrib.messages import MISSING_VAUE_INDICATOR
from numpy.typing import NDArray

from data_contracts.errors import MeltemiError
from models.weather.stencil import Floats, Ints
from tasks.nwp.grib.geometry import Grid
from tasks.nwp.grib.messages import GribField

_SIMPLE_PACKING, _NO_BITMAP = b"\0\0", 255
_WINDOW = 5  # Bytes that hold any value of up to 32 bits, wherever it starts.


def values_around_sites(field: GribField, grid: Grid) -> Floats:
    """Site by point; NaN where the field has no value."""
    packing = field.sections.get(5, b"")
    if packing[9:11] == _SIMPLE_PACKING and 0 < packing[19] <= 32 and field.body[0][5] == _NO_BITMAP:
        return _pick_from_simple_packing(field, grid)
    values = np.atleast_1d(field.message["values"])
    if values.size != grid.size:
        raise _wrong_count(field, grid)
    found = values[grid.stencil.index]
    return np.where(found == MISSING_VAUE_INDICATOR, np.nan, found)


def _pick_from_simple_packing(field: GribField, grid: Grid) -> Floats:
    """GRIB 2 template 5.0 gives every value the same width, so the few wanted are read without unpacking the rest."""
    count, _, reference, binary, decimal, bits = struct.unpack_from(">IHfHHB", field.sections[5], 5)
    data = np.frombuffer(field.body[1], dtype=np.uint8, offset=5)
    if count != grid.size or 8 * len(data) < count * bits:
        raise _wrong_count(field, grid)
    octets, shifts = _bit_positions(grid, bits)
    packed = (data.take(octets, mode="clip") @ 256 ** np.arange(_WINDOW - 1, -1, -1) >> shifts) & ((1 << bits) - 1)
    return np.asarray((reference + packed * 2.0 ** _signed(binary)) / 10.0 ** _signed(decimal))


@lru_cache(maxsize=64)
def _bit_positions(grid: Grid, bits: int) -> tuple[Ints, NDArray[np.int64]]:
    octet, bit = np.divmod(grid.stencil.index.astype(np.int64) * bits, 8)
    return octet[..., None] + np.arange(_WINDOW), 8 * _WINDOW - bits - bit


def _signed(number: int) -> int:
    return -(number & 0x7FFF) if number & 0x8000 else number


def _wrong_count(field: GribField, grid: Grid) -> MeltemiError:
    return MeltemiError(
        f"the header at byte {field.offset:,} contradicts itself: the data do not fill its grid of {grid.size:,} "
        "points. Ask the provider for a corrected file."
    )
