"""The length that a netCDF 3 file should have. The library reads a missing end as zeros, without an error."""

from math import prod
from pathlib import Path

import numpy as np

from data_contracts.errors import MeltemiError
from tasks.nwp.netcdf.variables import Dataset, Variable


def refuse_truncated(dataset: Dataset, path: Path) -> None:
    """By the netCDF classic format specification. Optional padding is not counted, so this is a lower bound."""
    if not dataset.data_model.startswith("NETCDF3"):
        return
    least = 32 + sum(8 + _padded(len(name)) for name in dataset.dimensions) + _attribute_bytes(dataset)
    for name, variable in dataset.variables.items():
        least += 28 + _padded(len(name)) + 4 * variable.ndim + _attribute_bytes(variable)
        least += prod(variable.shape) * variable.dtype.itemsize
    if (size := path.stat().st_size) < least:
        raise MeltemiError(f"it is truncated: {size:,} bytes of at least {least:,}. Fetch the file again.")


def _attribute_bytes(holder: Dataset | Variable) -> int:
    values = {name: holder.getncattr(name) for name in holder.ncattrs()}
    sizes = (len(value) if isinstance(value, str) else np.asarray(value).nbytes for value in values.values())
    return sum(12 + _padded(len(name)) + _padded(size) for name, size in zip(values, sizes, strict=True))


def _padded(length: int) -> int:
    return -(-length // 4) * 4
