"""Attributes and values of netCDF variables."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

import numpy as np

from models.weather.stencil import Floats, Ints

# netCDF4's classes are generic over value types that are only known once a file is open.
Dataset = Any
Variable = Any

_BLOCK_VALUES = 4_000_000


def text(holder: Any, name: str) -> str:
    return str(holder.getncattr(name)).strip() if name in holder.ncattrs() else ""


def numbers(values: Any) -> Floats:
    """Fill values and those outside `valid_range` become NaN."""
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def companions(dataset: Dataset, variable: Variable) -> Iterator[Variable]:
    """The variables that could be coordinates of this one: those that it names first."""
    named = [*variable.dimensions, *text(variable, "coordinates").split()]
    for name in dict.fromkeys([*named, *dataset.variables]):
        other = dataset.variables.get(name)
        if other is not None and other is not variable and set(other.dimensions) <= set(variable.dimensions):
            yield other


def spread_over(values: Any, dimensions: tuple[str, ...], sizes: Mapping[str, int]) -> Any:
    """`values` along some of the dimensions in `sizes`, as one flat value for each combination of them all."""
    ordered = np.transpose(values, [dimensions.index(name) for name in sizes if name in dimensions])
    shape = [size if name in dimensions else 1 for name, size in sizes.items()]
    return np.broadcast_to(ordered.reshape(shape), tuple(sizes.values())).ravel()


def gather(variable: Variable, points: Mapping[str, Ints]) -> Floats:
    """The values at `points` (site by point, for each horizontal dimension), after all other dimensions.

    Only the box around the points is read, in blocks of bounded size.
    """
    others = {name: size for name, size in zip(variable.dimensions, variable.shape, strict=True) if name not in points}
    shape = next(iter(points.values())).shape if points else ()
    found = np.empty((*others.values(), *shape))
    if not found.size:
        return found
    box = {name: slice(int(index.min()), int(index.max()) + 1) for name, index in points.items()}
    room = max(_BLOCK_VALUES // prod(part.stop - part.start for part in box.values()), 1)
    cuts: list[list[slice]] = []
    for size in reversed(others.values()):
        cuts.insert(0, [slice(start, start + room) for start in range(0, size, room)])
        room = max(room // size, 1)
    order = [variable.dimensions.index(name) for name in (*others, *points)]
    within = tuple(index - box[name].start for name, index in points.items())
    for cut in product(*cuts):
        parts = dict(zip(others, cut, strict=True)) | box
        block = np.ma.asarray(variable[tuple(parts[name] for name in variable.dimensions)]).transpose(order)
        found[cut] = numbers(block[(..., *within)])  # type: ignore[arg-type]
    return found
