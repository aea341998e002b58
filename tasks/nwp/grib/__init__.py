"""GRIB 1 and 2, through cfgrib's message layer."""

from collections import defaultdict
from pathlib import Path

import eccodes
import numpy as np

from data_contracts.errors import MeltemiError
from models.weather.stencil import Floats
from tasks.nwp.grib.geometry import Grid, grid_of
from tasks.nwp.grib.messages import BrokenMessageError, fields_in
from tasks.nwp.grib.products import product_of, run_time_s
from tasks.nwp.grib.values import values_around_sites
from tasks.nwp.quantities import WINDS, Quantity, in_our_units
from tasks.nwp.request import Request
from tasks.nwp.samples import Reading, Sampler

_Fields = list[tuple[int, int, int, Floats]]  # Run time, valid time, member and values.


def read_grib(path: Path, request: Request) -> Reading:
    series: dict[tuple[Grid, Quantity, bool], _Fields] = defaultdict(list)
    unusable: set[str] = set()
    fault = broken_run = run = None
    with path.open("rb") as file:
        try:
            for field in fields_in(file):
                product = product_of(field)
                if isinstance(product, str):
                    unusable.add(product)
                elif product.quantity.height_m and not request.wants_height(product.quantity.height_m):
                    unusable.add(f"wind at {product.quantity.height_m:g} m")
                else:
                    grid, run = grid_of(field, request.positions, request.stencil_width), run_time_s(field)
                    values = values_around_sites(field, grid) if len(grid.stencil.sites) else grid.stencil.weights
                    hindsight = product.hindsight if request.source.reanalysis is None else request.source.reanalysis
                    series[grid, product.quantity, hindsight].append(
                        (run, run + product.lead_s, product.member, values)
                    )
        except BrokenMessageError as error:
            # Runs that ended before the break are whole.
            fault, broken_run = str(error), run
        except eccodes.CodesInternalError as error:
            raise MeltemiError(f"ecCodes cannot decode a message ({error}). Fetch the file again.") from None

    sampler = Sampler(request)
    for (grid, quantity, hindsight), fields in series.items():
        if whole := [field for field in fields if field[0] != broken_run]:
            runs, valid, members, stack = map(np.array, zip(*whole, strict=True))
            sampler.domains[grid.area] = None
            sampler.add(
                quantity,
                grid.stencil,
                in_our_units(stack, quantity.name, None, request.source.units, quantity.name),
                run=runs,
                valid=valid,
                member=members,
                grid_relative=grid.winds_follow_grid,
                hindsight=hindsight,
            )
    reading = sampler.reading(fault)
    if not any(quantity.name in WINDS for _, quantity, _ in series):
        reading.unusable = sorted(unusable - {""})
    return reading
