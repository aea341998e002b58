"""GRIB 1 and 2, through cfgrib's message layer."""

import struct
from collections import defaultdict
from functools import lru_cache
from pathlib import Path

import eccodes
import numpy as np
from cfgrib.messages import MISSING_VAUE_INDICATOR
from numpy.typing import NDArray

from data_contracts.arrays import Floats, Integers
from data_contracts.errors import MeltemiError
from data_contracts.project.nwp import NwpSource
from tasks.nwp.grib.geometry import GribGrid, grid_of
from tasks.nwp.grib.messages import BrokenMessageError, GribField, fields_in
from tasks.nwp.grib.products import parameter_name, product_of, run_time_s
from tasks.nwp.quantities import WINDS, Quantity, in_our_units, listed
from tasks.nwp.radiation import CLOUDS, FLUXES, cloud_in_our_units, flux_and_window, window_hours
from tasks.nwp.request import WeatherRequest
from tasks.nwp.samples import DecodedFile, Sampler

_Fields = list[tuple[int, int, int, float, Floats]]  # Run time, valid time, member, window and values.
_SIMPLE_PACKING, _NO_BITMAP = b"\0\0", 255
_MOST_NAMED = 12
_WINDOW = 5  # Bytes that hold any value of up to 32 bits, wherever it starts.


def read_grib(path: Path, request: WeatherRequest) -> DecodedFile:
    series: dict[tuple[GribGrid, Quantity, str, bool, bool], _Fields] = defaultdict(list)
    unusable: set[str] = set()
    held: dict[str, None] = {}
    has_wind = False
    fault = broken_run = run = None
    with path.open("rb") as file:
        try:
            for field in fields_in(file):
                product = product_of(field, request.wants_radiation)
                has_wind = has_wind or (not isinstance(product, str) and product.quantity.name in WINDS)
                if not has_wind and len(held) < _MOST_NAMED:
                    held[parameter_name(field)] = None
                if isinstance(product, str):
                    unusable.add(product)
                elif product.quantity.height_m and not request.wants_height(product.quantity.height_m):
                    unusable.add(f"wind at {product.quantity.height_m:g} m")
                else:
                    grid, run = grid_of(field, request.positions, request.stencil_width), run_time_s(field)
                    values = values_around_sites(field, grid) if len(grid.stencil.sites) else grid.stencil.weights
                    hindsight = product.hindsight if request.source.reanalysis is None else request.source.reanalysis
                    series[grid, product.quantity, product.unit, hindsight, product.preliminary].append(
                        (run, run + product.lead_s, product.member, product.window_h, values)
                    )
        except BrokenMessageError as error:
            # Runs that ended before the break are whole.
            fault, broken_run = str(error), run
        except eccodes.CodesInternalError as error:
            raise MeltemiError(f"ecCodes cannot decode a message ({error}). Fetch the file again.") from None

    sampler = Sampler(request)
    for (grid, quantity, unit, hindsight, preliminary), fields in series.items():
        if whole := [field for field in fields if field[0] != broken_run]:
            runs, valid, members, hours, stack = map(np.array, zip(*whole, strict=True))
            sampler.domains[grid.area] = None
            for name, converted in _converted(stack, quantity.name, unit, hours, valid - runs, request.source).items():
                sampler.add(
                    quantity._replace(name=name),
                    grid.stencil,
                    converted,
                    run=runs,
                    valid=valid,
                    member=members,
                    grid_relative=grid.winds_follow_grid,
                    hindsight=hindsight,
                    preliminary=preliminary,
                )
    reading = sampler.reading(fault)
    if any(quantity.name in WINDS for _, quantity, *_ in series):
        reading.notes += request.left_out_notes(sorted(unusable - {""}), can_be_named=False)
    else:
        reading.unusable = sorted(unusable - {""})
        if held and not reading.unusable:
            reading.holds = f"It holds {listed(held)}. Get the u and v components, or the speed, at 10 m or higher."
    return reading


def _converted(
    values: Floats, name: str, unit: str, hours: Floats, lead_s: Integers, source: NwpSource
) -> dict[str, Floats]:
    """Return fields in our units, by quantity. A flux comes with its windows."""
    if name in CLOUDS:
        return {name: cloud_in_our_units(values, name, unit)}
    if name not in FLUXES:
        return {name: np.asarray(in_our_units(values, name, None, source.units, name))}
    if name != "precipitation":
        unit = source.units.radiation or unit
        hours = window_hours(source.radiation_window, lead_s) if source.radiation_window else hours
    return flux_and_window(values, name, unit, hours)


def values_around_sites(field: GribField, grid: GribGrid) -> Floats:
    """Site by point; NaN where the field has no value."""
    packing = field.sections.get(5, b"")
    if packing[9:11] == _SIMPLE_PACKING and 0 < packing[19] <= 32 and field.body[0][5] == _NO_BITMAP:
        return _pick_from_simple_packing(field, grid)
    values = np.atleast_1d(field.message["values"])
    if values.size != grid.size:
        raise _wrong_count(field, grid)
    found = values[grid.stencil.index]
    return np.where(found == MISSING_VAUE_INDICATOR, np.nan, found)


def _pick_from_simple_packing(field: GribField, grid: GribGrid) -> Floats:
    """GRIB 2 template 5.0 gives every value the same width, so the few wanted are read without unpacking the rest."""
    count, _, reference, binary, decimal, bits = struct.unpack_from(">IHfHHB", field.sections[5], 5)
    data = np.frombuffer(field.body[1], dtype=np.uint8, offset=5)
    if count != grid.size or 8 * len(data) < count * bits:
        raise _wrong_count(field, grid)
    octets, shifts = _bit_positions(grid, bits)
    packed = (data.take(octets, mode="clip") @ 256 ** np.arange(_WINDOW - 1, -1, -1) >> shifts) & ((1 << bits) - 1)
    return np.asarray((reference + packed * 2.0 ** _signed(binary)) / 10.0 ** _signed(decimal))


@lru_cache(maxsize=64)
def _bit_positions(grid: GribGrid, bits: int) -> tuple[Integers, NDArray[np.int64]]:
    octet, bit = np.divmod(grid.stencil.index.astype(np.int64) * bits, 8)
    return octet[..., None] + np.arange(_WINDOW), 8 * _WINDOW - bits - bit


def _signed(number: int) -> int:
    return -(number & 0x7FFF) if number & 0x8000 else number


def _wrong_count(field: GribField, grid: GribGrid) -> MeltemiError:
    return MeltemiError(
        f"the header at byte {field.offset:,} contradicts itself: the data do not fill its grid of {grid.size:,} "
        "points. Ask the provider for a corrected file."
    )
